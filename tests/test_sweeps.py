"""`gr_otfs ber` as a researcher uses it: ranges, settings that do not apply, own detectors, plots."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.cli.main import main, parse
from gnuradio.otfs.sim import scope, store
from gnuradio.otfs.sim.results import Point
from gnuradio.otfs.sim.sweep import Sweep, combinations
from gnuradio.otfs.sim.sweep_plot import sweep_figure
from matplotlib.backends.backend_agg import FigureCanvasAgg

SMALL = "--M 16 --N 16 --workers 1 --frames 4 --ebn0 2"
DETECTOR = """
import numpy as np
from gnuradio import otfs

class Mine(otfs.Estimator):
    def __init__(self, cfg, sign=1, fault=None):
        super().__init__(cfg)
        self.sign, self.fault = sign, fault

    def estimate(self, frames, mean, variance):
        from helper import SIGN
        if self.fault and len(frames) > 1:
            raise ValueError("my own fault")
        return SIGN * self.sign * frames.to_grid(frames.samples), frames.noise[:, None]

class Child(Mine):
    def __init__(self, cfg, scale, frames=1, **options):
        super().__init__(cfg, **options)
"""
MINE = f"{SMALL} --algorithm mine:Mine --gains 1 --ebn0 20 --code none"  # BER is 0, or 1 if negated


@pytest.fixture(autouse=True)
def in_a_folder_with_a_detector(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("mine.py").write_text(DETECTOR)
    Path("helper.py").write_text("SIGN = 1")
    yield
    forget_modules()


def forget_modules():
    for name in "mine", "helper":
        sys.modules.pop(name, None)


@pytest.fixture
def ber(capsys):
    """Runs the command as a new process would, and gives its points."""

    def run(flags):
        forget_modules()
        capsys.readouterr()
        assert main(["ber", *flags.split(), "--json"]) == 0
        run.said = capsys.readouterr()
        return json.loads(run.said.out)["points"]

    return run


def stored(key="points"):
    return json.loads(Path("r.json").read_text())[key]


@pytest.mark.parametrize(
    ("flags", "name", "values"),
    [
        ("--ebn0 0:2:20", "ebn0", list(range(0, 21, 2))),
        ("--ebn0 0,5,10", "ebn0", [0, 5, 10]),
        ("--ebn0 0, 5, 10", "ebn0", [0, 5, 10]),
        ("--ebn0 -4:3:3 -1e1 7,8:9", "ebn0", [-4, -1, 2, -10, 7, 8, 9]),
        ("--damping 0.1:0.1:0.3", "damping", [0.1, 0.2, 0.3]),
        ("--delay-spread 100n:100n:300n", "delay_spread", [1e-7, 2e-7, 3e-7]),
        ("--carrier 1G:1G:2G", "carrier", [10**9, 2 * 10**9]),
        ("--algorithm ep,mine:Mine", "algorithm", ["ep", "mine:Mine"]),
        ("--code 5,7 none", "code", ["5,7", None]),
        ("--delays 0,3 1,2", "delays", [[0, 3], [1, 2]]),
    ],
)
def test_ranges_and_lists(flags, name, values):
    assert vars(parse(["ber", *flags.split()]))[name] == values


@pytest.mark.parametrize("text", ["0:20:2", "0:0:5", "5:1:0", "0:1:2:3", "0:1n:1"])
def test_a_range_that_cannot_be_meant_is_refused(text, capsys):
    with pytest.raises(SystemExit):
        parse(["ber", "--ebn0", text])
    assert "START:STEP:STOP" in capsys.readouterr().err


UNUSED = [
    ({}, "speed_kmh", [30, 500], "without a profile"),
    ({"profile": "EVA"}, "paths", [2, 4], "with a profile"),
    ({"profile": "eva"}, "delay_spread", [1e-7, 1e-6], "TDL"),
    ({"gains": [1]}, "max_doppler", [0, 3], "listed paths"),
    ({"code": None}, "interleaver", ["random", "block"], "without a code"),
    ({}, "interleaver_rows", [2, 4], "random interleaver"),
    ({}, "pilot_power_db", [10, 20], "without a pilot"),
    ({"algorithm": "lmmse"}, "zeta", [2, 4], "by lmmse"),
    ({"algorithm": "lmmse"}, "iterations", [2, 4], "one pass"),
    ({"algorithm": "ofdm"}, "guard", ["frame", "zeros"], "by ofdm"),
]


@pytest.mark.parametrize(("settings", "name", "values", "why"), UNUSED)
def test_a_setting_that_does_not_apply_is_named_and_not_swept(settings, name, values, why, caplog):
    run = {"M": 16, "N": 16, "algorithm": "mfb", "ebn0_db": 2} | settings
    assert combinations({key: [value] for key, value in run.items()} | {name: values}) == [run]
    (warning,) = caplog.messages
    assert warning.startswith(f"{name} is ignored")
    assert why in warning
    first, second = Sweep([run | {name: value} for value in values], frames=4).run()
    assert caplog.messages.count(warning) == 2
    assert first.bit_errors > 0
    assert np.array_equal(first.sums, second.sums), "the setting does have an effect"


def test_a_setting_is_swept_where_it_applies(ber, caplog):
    points = ber(f"{SMALL} --algorithm mfb --profile none EVA --speed-kmh 30 500 --rolloff 0.3")
    assert [point["settings"].get("speed_kmh") for point in points] == [None, 30, 500]
    assert "--speed-kmh is ignored without a profile." in caplog.messages
    assert "--rolloff is ignored without the link." in caplog.messages
    assert scope.ignored({"link": True, "cp": 3, "zeta": 1, "damping": 1}) == {
        "cp": "on the link",
        "zeta": "by ep",
    }


def test_every_name_that_is_declared_ignored_is_a_setting():
    settings = parse(["ber"]).settings
    owners = otfs.Config, otfs.Channel, *map(scope.estimator_for, ("lmmse", "mpa", "mfb", "ofdm"))
    names = {name for owner in owners for rule in owner.ignores for name in rule.names.split()}
    assert names <= set(settings)


def test_a_users_detector_takes_flags_in_worker_processes_too(ber):
    points = ber(f"{MINE} --sign 1 -1 --workers 2")
    assert [point["ber"] for point in points] == [0, 1]


def test_required_and_inherited_options_and_a_path(ber, caplog, monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    (point,) = ber(f"{MINE} --algorithm ../mine.py:Child --scale 2 --sign -1")
    assert point["ber"] == 1
    assert "--frames is not passed to ../mine.py:Child" in caplog.text


@pytest.mark.parametrize(
    ("first_line", "flags", "cause", "traceback"),
    [
        ("", "--fault yes", "my own fault", True),
        ("import absent", "", "No module named 'absent'", True),
        ("", "--algorithm mine:Nine", "mine.py has no class Nine", False),
        ("", "--algorithm nine:Mine", "there is no module nine", False),
        ("", "--algorithm mine:Mine old/mine.py:Mine", "has the same name", False),
        ("", "--fault yes --workers 2", "my own fault", True),
        ("", "--algorithm mine:Child", "needs more options", False),
    ],
)
def test_a_users_fault_is_shown_where_it_lies(first_line, flags, cause, traceback, capsys):
    Path("mine.py").write_text(first_line + DETECTOR)
    assert main(["ber", *MINE.split(), *flags.split()]) == 1
    said = capsys.readouterr().err
    assert cause in said.splitlines()[-1]
    assert ('mine.py", line' in said) == traceback


@pytest.mark.parametrize(
    ("method", "spoil", "cause"),
    [
        (
            "estimate",
            lambda x, v: (x[:, :9], v),
            r"estimates of the shape \(2, 9\), not .*\(2, 256\)",
        ),
        ("estimate", lambda x, v: (x[:1], v[:1]), "estimates of the shape"),
        ("estimate", lambda x, v: (x, v[:, 0]), r"variances of the shape \(2,\)"),
        ("estimate", lambda x, v: x, "not a pair"),
        ("estimate", lambda x, v: (x * np.nan, v), "NaN in 512 of its 512 estimates"),
        ("estimate", lambda x, v: (x, v * np.nan), "NaN in .* variances"),
        ("detect", lambda found: found._replace(llrs=found.llrs[:, :9]), "LLRs of the shape"),
        ("detect", lambda found: found._replace(llrs=found.llrs[:1]), "LLRs of the shape"),
        ("detect", lambda found: found._replace(llrs=found.llrs * np.nan), "NaN in .* LLRs"),
        ("detect", lambda found: found._replace(memory={"n": 3}), r"memory\['n'\]"),
        ("detect", lambda found: found.llrs, "not a Detection"),
        ("detect", lambda found: found._replace(llrs=np.inf * found.llrs.astype(float)), None),
    ],
)
def test_what_a_detector_returns_is_checked(method, spoil, cause):
    class Faulty(otfs.Estimator):
        def estimate(self, frames, mean, variance):
            right = frames.to_grid(frames.samples), frames.noise[:, None]
            return spoil(*right) if method == "estimate" else right

        def detect(self, frames, priors, last):
            right = super().detect(frames, priors, last)
            return spoil(right) if method == "detect" else right

    modem = otfs.Modem(otfs.Config(16, 16), Faulty)
    bits = np.ones((2, modem.cfg.info_bits), np.uint8)
    heard = otfs.Channel(gains=[1]).apply(modem.cfg, modem.transmit(bits), 20, seed=0)
    if cause is None:
        assert np.array_equal(modem.receive(*heard).bits, bits)
        return
    with pytest.raises(ValueError, match=rf"Faulty\.{method} \(.*test_sweeps.py, line .*{cause}"):
        modem.receive(*heard)


@pytest.mark.parametrize(
    ("file", "old", "new"), [("mine.py", "return SIGN", "return -SIGN"), ("helper.py", "1", "-1")]
)
def test_an_edited_detector_is_run_anew_and_its_old_point_is_kept(ber, file, old, new, caplog):
    flags, text = f"{MINE} --output r.json --force", Path(file).read_text()
    before = ber(flags)
    assert ber(flags) == before
    assert "Resuming after 4 frames" in ber.said.err
    Path(file).write_text(text.replace(old, new))
    assert [point["ber"] for point in before + ber(flags) + stored()] == [0, 1, 1]
    assert "The code has changed" in caplog.text
    assert stored("superseded") == before
    Path(file).write_text(text)
    assert ber(flags) == before
    assert "Resuming" in ber.said.err


def test_the_journal_of_ctrl_c_is_for_the_same_code_only(ber, monkeypatch):
    def interrupted(self, workers, save):
        whole_run(self, workers, save)
        raise KeyboardInterrupt

    whole_run = Sweep.run
    monkeypatch.setattr("gnuradio.otfs.cli.ber.cache_root", Path.cwd)
    for sign, flags, resumed, expected in (
        (1, "", True, 0),
        (1, "--fresh", False, 0),
        (-1, "", False, 1),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(Sweep, "run", interrupted)
            assert main(["ber", *MINE.split()]) == 130
        Path("helper.py").write_text(f"SIGN = {sign}")
        assert ber(f"{MINE} {flags}")[0]["ber"] == expected
        assert ("Resuming" in ber.said.err) == resumed
        assert not list(Path().glob("ber-*"))


def test_a_file_loses_no_point_to_another_run(ber):
    flags = f"{SMALL} --algorithm mfb --output r.json --csv r.csv --plot r.png --force"
    first = ber(f"{flags} --ebn0 0 2")
    second = ber(f"{flags} --ebn0 4")
    assert stored() == first + second
    assert len(Path("r.csv").read_text().splitlines()) == 1 + 3 * 5
    ber(f"{flags} --ebn0 4 --paths 4 --speed-kmh 9")  # a default, and a setting with no effect
    assert "Resuming" in ber.said.err
    assert len(stored()) == 3
    ber(f"{flags} --ebn0 0 --fresh --frames 2")
    assert [point["frames"] for point in stored()] == [4, 4, 2]
    assert stored("superseded") == first[:1]
    assert ber("--show r.json --plot again.svg") == stored()
    assert main(["ber", "--show", "r.json", "--csv", "r.json", "--force"]) == 1


def test_two_runs_at_once_share_a_file():
    points = [made(ebn0_db=level) for level in (1, 2)]
    files = [store.ResultFile(Path("r.json"), [point]) for point in points]
    for file in 2 * files:
        file.save()
    assert [point["ebn0_db"] for point in stored()] == [1, 2]
    assert "superseded" not in Path("r.json").read_text()


def test_showing_a_file_runs_none_of_the_code_that_it_names(ber):
    ber(f"{MINE} --output r.json")
    Path("mine.py").write_text("raise SystemExit")
    assert ber("--show r.json --plot r.png") == stored()


def made(errors=10, **settings):
    point = Point({"ebn0_db": 5} | settings, 1000, 1)
    point.add(np.array([errors]), 1)
    return point


def curves(points, against=None):
    (axes,) = sweep_figure(points, against).axes
    return axes, {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def test_the_plot_is_against_what_is_swept():
    points = [
        made(speed // 10 + level, profile="EVA", speed_kmh=speed, ebn0_db=level)
        for speed in (300, 100, 200)
        for level in (1, 2)
    ]
    axes, lines = curves(points)
    assert axes.get_xlabel() == "Speed, km/h"
    assert lines["Eb/N0 2 dB"] == [[100, 0.012], [200, 0.022], [300, 0.032]]
    assert curves(points, "ebn0_db")[1]["speed_kmh=100"] == [[1, 0.011], [2, 0.012]]
    axes, _ = curves([made(modulation=name) for name in ("qpsk", "16qam")])
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["qpsk", "16qam"]


def test_a_run_without_the_swept_setting_is_level_and_earlier_code_is_apart():
    points = [*(made(algorithm="di-s-mmse", zeta=n) for n in (1, 2, 3)), made(7, algorithm="ep")]
    points[0].source = "other"
    assert curves(points)[1] == {
        "di-s-mmse, earlier code": [[1, 0.01]],
        "di-s-mmse": [[2, 0.01], [3, 0.01]],
        "ep": [[0, 0.007], [1, 0.007]],
    }


def test_many_curves_differ_and_the_legend_hides_none():
    axes, _ = curves([made(seed=n, ebn0_db=level) for n in range(25) for level in (1, 2)])
    assert len({line.get_marker() for line in axes.lines[:11]}) == 11
    assert len({(line.get_marker(), line.get_color()) for line in axes.lines}) == 25
    FigureCanvasAgg(axes.figure).draw()
    legend = axes.get_legend().get_window_extent()
    assert axes.bbox.x1 <= legend.x0 < legend.x1 <= axes.figure.bbox.x1
    assert legend.y0 >= 0
