"""The GRC definitions, through GRC's own compiler."""

import dataclasses
import inspect
import runpy

import pytest
import yaml
from gnuradio import otfs
from gnuradio.otfs.dsp.equalizers.turbo import ALGORITHMS, TurboEqualizer

from support import ROOT, run

DEFINITIONS = {
    path.name[5:-10]: yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/otfs_*.block.yml")
}
GRC_ONLY = {
    "cfg",
    "link",
    "model",
    "views",
    "soft_outputs",
    "gains",
    "delays",
    "dopplers",
    "profile",
}
PYTHON_ONLY = {"check", "channel_estimator"}
TYPES = {"${ type.item }": {"interleaver": "byte", "deinterleaver": "float"}}


def flowgraph(folder, chosen, variables=()):
    """Write a .grc in which each block has every port that needs it connected."""
    blocks, connections = [], []

    def add(name, kind, **parameters):
        states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
        blocks.append({"name": name, "id": kind, "parameters": parameters, "states": states})
        return name

    for name, value in dict(variables).items():
        add(name, "variable", value=str(value))
    for name, (kind, parameters) in chosen.items():
        add(name, f"otfs_{kind}", **parameters)
        for side, stock in ("inputs", "blocks_null_source"), ("outputs", "blocks_null_sink"):
            for index, port in enumerate(DEFINITIONS[kind].get(side, [])):
                other = f"{name}_{side}_{index}"
                if port["domain"] == "stream" and not port.get("optional"):
                    ends = (
                        [
                            add(
                                other,
                                stock,
                                type=TYPES.get(port["dtype"], {}).get(kind, port["dtype"]),
                            ),
                            "0",
                        ],
                        [name, str(index)],
                    )
                    connections.append(ends[0] + ends[1] if side == "inputs" else ends[1] + ends[0])
                elif side == "inputs":
                    connections.append(
                        [
                            add(
                                other,
                                "blocks_message_strobe",
                                msg="pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(9, 0))",
                            ),
                            "strobe",
                            name,
                            port["id"],
                        ]
                    )
    options = {"parameters": {"id": "made", "generate_options": "no_gui"}, "states": {}}
    text = {
        "options": options,
        "blocks": blocks,
        "connections": connections,
        "metadata": {"file_format": 1},
    }
    (folder / "made.grc").write_text(yaml.safe_dump(text))
    return folder / "made.grc"


def build(folder, environment, chosen, variables=()):
    run("grcc", "-o", folder, flowgraph(folder, chosen, variables), **environment)
    return runpy.run_path(folder / "made.py")["made"]()


def public(name):
    return getattr(otfs, name.title() if name in ("config", "link") else name)


def test_every_public_block_is_defined_and_documented():
    blocks = {name for name in otfs.__all__ if name.islower() and inspect.isclass(public(name))}
    assert set(DEFINITIONS) == blocks - {"pdu_callback"} | {"config", "link"}
    for name, definition in DEFINITIONS.items():
        assert (definition["id"], definition["category"]) == (f"otfs_{name}", "[OTFS]")
        assert definition["documentation"]
        assert definition.get("asserts") or definition["value"]


@pytest.mark.parametrize("name", sorted(DEFINITIONS))
def test_defaults_equal_pythons_and_no_argument_is_left_out(name):
    owners = [public(name)]
    owners += {
        "multipath_channel": [otfs.Channel],
        "turbo_equalizer": [TurboEqualizer, *ALGORITHMS.values()],
    }.get(name, [])
    shown = {p["id"]: p for p in DEFINITIONS[name]["parameters"]}
    for owner in owners:
        for key, parameter in inspect.signature(owner).parameters.items():
            if parameter.default is not parameter.empty and key not in GRC_ONLY | PYTHON_ONLY:
                text = shown[key]["default"]
                literal = shown[key]["dtype"] == "enum" or key == "code"
                assert (text if literal else eval(text)) == parameter.default, key


def test_every_block_builds_from_its_defaults(tmp_path, grc_environment):
    tb = build(tmp_path, grc_environment, {f"my_{name}": (name, {}) for name in DEFINITIONS})
    assert all(type(getattr(tb, f"my_{name}")) is public(name) for name in DEFINITIONS)
    assert (tb.my_config, tb.my_link) == (otfs.Config(), otfs.Link())


def test_every_choice_builds(tmp_path, grc_environment):
    chosen = {
        f"eq{i}": ("turbo_equalizer", {"algorithm": name, "cfg": "otfs.Config(8, 8)"})
        for i, name in enumerate(ALGORITHMS)
    }
    chosen |= {
        "uncoded": ("config", {"code": ""}),
        "fast": ("link", {"puncture": '"3/4"', "modulation": "16qam"}),
    }
    tb = build(tmp_path, grc_environment, chosen)
    assert [
        type(getattr(tb, f"eq{i}").equalizer.estimator) for i in range(len(ALGORITHMS))
    ] == list(ALGORITHMS.values())
    assert tb.uncoded == otfs.Config(code=None)
    assert tb.fast == dataclasses.replace(otfs.Link(), puncture="3/4", modulation="16qam")


def test_every_callback_reaches_the_running_block(tmp_path, grc_environment, caplog):
    cases = {
        "demapper": ("demapper", {"noise_var": "knob"}, lambda block: block.noise_var),
        "by_ratio": (
            "multipath_channel",
            {"ebn0_db": "knob"},
            lambda block: 7 * block.noise_var / otfs.Config().noise_var(7),
        ),
        "by_variance": (
            "multipath_channel",
            {"model": "listed", "noise_var": "knob"},
            lambda block: block.noise_var,
        ),
        "by_speed": (
            "multipath_channel",
            {"model": "profile", "speed_kmh": "knob"},
            lambda block: block.channel.speed_kmh,
        ),
        "told": ("fixed_channel", {"noise_var": "knob"}, lambda block: block.state.noise_var),
        "turbo": (
            "turbo_equalizer",
            {"iterations": "knob"},
            lambda block: block.equalizer.iterations,
        ),
        "whole": (
            "receiver",
            {"iterations": "knob"},
            lambda block: block.equalizer.turbo.iterations,
        ),
        "stage": (
            "link_equalizer",
            {"iterations": "knob"},
            lambda block: block.equalizer.turbo.iterations,
        ),
        "by_delay": ("framer", {"max_latency": "knob"}, lambda block: block._max_latency),
        "by_rate": ("transmitter", {"sample_rate": "knob"}, lambda block: block._airtime.rate),
        "finder": ("frame_detector", {"sample_rate": "knob"}, lambda block: block._clock._asked[0]),
        "burst": ("add_preamble", {"amplitude": "knob / 10"}, lambda block: 10 * block.amplitude),
        "found": ("synchronizer", {"sample_rate": "knob"}, lambda block: block._clock._asked[0]),
        "paced": ("pacer", {"sample_rate": "knob"}, lambda block: block.sample_rate),
        "quiet": ("link", {"amplitude": "knob / 100"}, lambda link: 100 * link.amplitude),
        "sender": ("transmitter", {"link": "quiet"}, lambda block: 100 * block.link.amplitude),
        "shaper": ("burst_modulator", {"link": "quiet"}, lambda block: 100 * block.link.amplitude),
        "fixed": ("config", {"cp": "knob"}, lambda cfg: cfg.cp + 5),
    }
    with_callbacks = {
        name for name, definition in DEFINITIONS.items() if "callbacks" in definition["templates"]
    }
    assert with_callbacks == {kind for kind, _, _ in cases.values()}
    tb = build(
        tmp_path, grc_environment, {name: case[:2] for name, case in cases.items()}, {"knob": 2}
    )
    tb.start()
    tb.set_knob(7)
    values = {name: read(getattr(tb, name)) for name, (_, _, read) in cases.items()}
    tb.stop()
    tb.wait()
    assert values == pytest.approx(dict.fromkeys(cases, 7))
    assert "cp cannot change while the flowgraph runs, and stays 2" in caplog.text


def test_impossible_parameters_turn_blocks_red_with_the_cause(tmp_path, grc_environment):
    cases = {
        "longer than the 2048 samples": ("config", {"cp": "5000"}),
        "octal generators": ("config", {"code": "9,9"}),
        "multiple of 16": ("link", {"M": "100"}),
        "ID of an OTFS Config": ("mapper", {"cfg": "3"}),
        "1 to 100 iterations": ("turbo_equalizer", {"iterations": "0"}),
        "at most 4096 symbols": (
            "turbo_equalizer",
            {"algorithm": "i-mmse", "cfg": "otfs.Config(M=512)"},
        ),
        "distinct delay-Doppler cells": ("multipath_channel", {"paths": "500"}),
        "needs a gain, a delay": ("multipath_channel", {"model": "listed", "gains": "[1, 1]"}),
        "aliases": ("multipath_channel", {"model": "profile", "sample_rate": "100"}),
        "Pilot to Embedded": ("channel_estimator", {"cfg": "otfs.Config()"}),
        "lower pilot_delay": ("config", {"pilot": '"embedded"', "pilot_delay": "40"}),
        "above zero": ("receiver", {"sample_rate": "-1"}),
    }
    path = flowgraph(tmp_path, {f"block{i}": case for i, case in enumerate(cases.values())})
    said = run("grcc", "-o", tmp_path, path, status=1, **grc_environment)
    assert [cause for cause in cases if cause not in said] == []


def test_a_users_detector_is_chosen_with_its_options(tmp_path, grc_environment, monkeypatch):
    (tmp_path / "grc_detector.py").write_text(
        "from gnuradio.otfs.dsp.equalizers.turbo import ALGORITHMS\n"
        "class Mine(ALGORITHMS['ep']): pass\n"
    )
    monkeypatch.chdir(tmp_path)
    own = {"algorithm": "own", "detector": "grc_detector:Mine"}
    kinds = "turbo_equalizer", "receiver", "link_equalizer"
    chosen = {f"my_{k}": (k, own | {"detector_options": "{'damping': 0.25}"}) for k in kinds}
    tb = build(tmp_path, grc_environment, chosen)
    on_the_link = tb.my_receiver.equalizer.turbo, tb.my_link_equalizer.equalizer.turbo
    for turbo in tb.my_turbo_equalizer.equalizer, *on_the_link:
        assert (type(turbo.estimator).__name__, turbo.estimator.damping) == ("Mine", 0.25)
