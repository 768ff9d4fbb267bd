"""What test_release.py observes of gr-otfs, and the program that stored release 0.1.0's answers.

The files in this folder were written by running this with commit ffd90ae installed:

    python tests/release/record.py CHECKOUT_OF_FFD90AE

They stand for what users have. When a test of them fails, mend the code and leave them alone.
"""

import argparse
import dataclasses
import inspect
import json
import pkgutil
import re
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import yaml
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.cli import main as cli
from gnuradio.otfs.sim.sweep import Sweep

STORED = Path(__file__).parent
FULL_SCALE = 32767  # of the .ci16 recordings

LINKS = {
    "default": {},
    "narrow": {
        "M": 64,
        "N": 8,
        "pilot_rows": 24,
        "modulation": "16qam",
        "code": "5,7",
        "puncture": "3/4",
        "samples_per_symbol": 3,
        "rolloff": 0.35,
        "amplitude": 0.2,
    },
}
FILE_CONTENT = b"Stored by gr-otfs 0.1.0.\n" * 3
FILE_FLAGS = ["--M", "64", "--N", "8", "--pilot-rows", "24", "--modulation", "16qam"]
RESULT_FLAGS = ["--ebn0", "2", "--algorithm", "ep", "--paths", "3", "--seed", "5"]
RESULT_FRAMES = 10

# Each is noisy enough for thousands of bit errors, so that rounding moves only a small share.
SEEDED = {
    "di-s-mmse": {"ebn0_db": 3, "algorithm": "di-s-mmse"},
    "ep": {"ebn0_db": 3, "algorithm": "ep", "paths": 8},
    "fractional": {"ebn0_db": 3, "algorithm": "ep", "fractional_doppler": True},
    "uncoded": {"ebn0_db": 8, "algorithm": "lmmse", "code": None, "modulation": "16qam"},
    "bound": {"ebn0_db": 1, "algorithm": "mfb"},
}

# What programs import by its path, below gnuradio.otfs.
BY_PATH = [
    "blocks.framed:FrameBlock",
    "blocks.spool:SpoolBlock",
    "dsp.channel.models:Channel",
    "dsp.channel.models:Fading",
    "dsp.channel.paths:ChannelState",
    "dsp.channel.paths:channel_state",
    "dsp.channel.stream:ChannelStream",
    "dsp.config:Config",
    "dsp.equalizers.estimator:Detection",
    "dsp.equalizers.estimator:Estimator",
    "dsp.equalizers.frames:received_frames",
    "dsp.equalizers.operator:linear_system",
    "dsp.equalizers.operator:matched",
    "dsp.equalizers.operator:residuals",
    "dsp.equalizers.turbo:TurboEqualizer",
    "dsp.jit:kernel",
    "dsp.link.link:Link",
    "dsp.modem:demodulate",
    "dsp.modem:encode",
    "dsp.modem:map_bits",
    "dsp.modem:modulate",
    "sim.sweep:Sweep",
]
METHODS = {
    ":Config": "noise_var",
    ":Link": "fit noise_var",
    ":Estimator": "estimate detect prior_moments demap",
    ":demapper": "set_noise_var",
    ":multipath_channel": "set_ebn0_db set_noise_var set_speed_kmh",
    ":turbo_equalizer": "set_iterations",
    ":transmitter": "send finish",
    ":framer": "send finish",
    ":receiver": "set_iterations summary",
    ":link_equalizer": "set_iterations",
    ":deframer": "summary",
    "blocks.framed:FrameBlock": "process",
    "blocks.spool:SpoolBlock": "refill spool",
    "dsp.channel.stream:ChannelStream": "process",
    "dsp.equalizers.turbo:TurboEqualizer": "equalize set_iterations",
    "sim.sweep:Sweep": "run",
}


def find(name):
    """What "module:name" stands for below gnuradio.otfs. A flat name has no module."""
    return pkgutil.resolve_name(f"gnuradio.otfs.{name}".replace(".:", ":"))


def arguments(function):
    """The arguments, in order, as "name", "name=" if optional, or "**name"."""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(p.kind, "") + p.name + ("" if p.default is p.empty else "=")
        for p in inspect.signature(function).parameters.values()
    ]


def flags(command):
    """A command's flags, and the names of its positional arguments."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda parser, _: parser):
        parser = cli.parse([command])
    actions = parser._subparsers._group_actions[0].choices[command]._actions
    return [name for action in actions for name in action.option_strings or [action.dest]]


def grc_blocks(folder):
    """By block id: each parameter's choices, and the ports that a .grc file refers to."""
    found = {}
    for path in sorted(folder.glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        found[block["id"]] = {
            "parameters": {p["id"]: p.get("options", []) for p in block["parameters"]},
            "inputs": [_port(port) for port in block.get("inputs", [])],
            "outputs": [_port(port) for port in block.get("outputs", [])],
        }
    return found


def _port(port):
    name = port["id"] if port["domain"] == "message" else port["dtype"]
    return f"{port['domain']} {name}"


def pdus_for(link):
    """A PDU of two frames, and a short one."""
    return [bytes(n % 251 for n in range(link.max_payload + 9)), b"hello"]


def transmitted(link):
    """The samples of one burst with `pdus_for(link)`."""
    tb = gr.top_block()
    tx = otfs.transmitter(link)
    sink = blocks.vector_sink_c()
    tb.connect(tx, sink)
    for pdu in pdus_for(link):
        tx.send(pdu)
    tx.finish()
    tb.run()
    return np.array(sink.data(), np.complex64)


def seeded_error_rates(settings):
    """The bit error rate after the first iteration and after the last."""
    (point,) = Sweep([settings | {"seed": 1}], frames=20).run()
    return [point.rates(1)["ber"], point.rates()["ber"]]


def _interface(checkout):
    names = [f":{name}" for name in otfs.__all__] + BY_PATH
    names += [f"{owner}.{method}" for owner in METHODS for method in METHODS[owner].split()]
    algorithms = find("dsp.equalizers.turbo:ALGORITHMS")
    return {
        "signatures": {name: arguments(find(name)) for name in names},
        "algorithms": {name: arguments(kind) for name, kind in algorithms.items()},
        "defaults": {
            name: dataclasses.asdict(find(name)()) for name in (":Config", ":Link", ":Channel")
        },
        "flags": {command: flags(command) for command in cli.COMMANDS},
        "grc": grc_blocks(checkout / "grc"),
        "seeded": {name: seeded_error_rates(settings) for name, settings in SEEDED.items()},
    }


def _store(checkout):
    text = json.dumps(_interface(checkout), indent=1)
    one_line_lists = re.sub(r"\[[^][]*\]", lambda match: " ".join(match[0].split()), text)
    (STORED / "interface.json").write_text(one_line_lists + "\n")

    for name, settings in LINKS.items():
        parts = transmitted(otfs.Link(**settings)).view(np.float32)
        np.round(parts * FULL_SCALE).astype("<i2").tofile(STORED / f"{name}.ci16")

    sent = STORED / "note.txt"
    sent.write_bytes(FILE_CONTENT)
    recording = ["--recording", str(STORED / "transfer.sigmf-meta"), "--force"]
    cli.main(["tx", str(sent), *recording, *FILE_FLAGS])
    sent.unlink()
    output = ["--output", str(STORED / "result.json"), "--workers", "1"]
    cli.main(["ber", *RESULT_FLAGS, "--frames", str(RESULT_FRAMES), *output])

    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    manual = "".join(page.read_text() for page in pages)
    fenced = re.findall(r"^```(?:python|sh|console)\n.*?^```\n", manual, re.MULTILINE | re.DOTALL)
    (STORED / "manual.txt").write_text("\n".join(part for part in fenced if "otfs" in part))
    for pattern in "grc/*.grc", "headless/*_loopback.py", "headless/own_estimator.py":
        for example in checkout.glob(f"examples/{pattern}"):
            shutil.copy(example, STORED / "examples")


if __name__ == "__main__":
    _store(Path(sys.argv[1]))
