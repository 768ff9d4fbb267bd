"""The simulator against closed forms, and its promises on seeds, files and interruption."""

import csv
import json
import re
import signal

import numpy as np
import pytest
import scipy.integrate
from gnuradio import otfs
from gnuradio.otfs.cli.figure import FIGURES
from gnuradio.otfs.cli.main import main
from gnuradio.otfs.sim.figures.error_rates import PUBLISHED
from gnuradio.otfs.sim.figures.study import crossing, curve_through, in_db
from gnuradio.otfs.sim.results import Point
from gnuradio.otfs.sim.sweep import Sweep
from scipy.stats import binomtest, gamma, norm

from support import in_background, wait_for

SMALL = {"M": 16, "N": 16, "cp": 10}
QUICK = ["ber", "--algorithm", "ep", "--M", "16", "--N", "16", "--ebn0", "3", "6", "--seed", "1"]


def point(frames, **settings):
    return Sweep([settings], frames).run()[0]


def points(capsys, *flags):
    assert main([*map(str, flags), "--json"]) == 0
    return json.loads(capsys.readouterr().out)["points"]


def bound(ebn0_db):
    """Uncoded QPSK with four-fold Rayleigh diversity."""
    n0 = otfs.Config(code=None, **SMALL).noise_var(ebn0_db)
    return scipy.integrate.quad(
        lambda g: norm.sf((g / n0) ** 0.5) * gamma.pdf(g, 4, scale=0.25), 0, 9, points=[n0, 10 * n0]
    )[0]


@pytest.mark.parametrize(("ebn0_db", "importance"), [(4, False), (4, True), (20, True)])
def test_the_matched_filter_bound_meets_its_closed_form(ebn0_db, importance):
    rates = point(
        3000, algorithm="mfb", code=None, ebn0_db=ebn0_db, importance=importance, **SMALL
    ).rates()
    assert rates["ber_low"] < bound(ebn0_db) < rates["ber_high"] < 1.4 * rates["ber_low"]


def test_intervals_cover_although_errors_come_in_fades():
    rng, n0, covered, naive = (
        np.random.default_rng(0),
        otfs.Config(code=None, **SMALL).noise_var(10),
        0,
        0,
    )
    true = bound(10)
    for _ in range(200):
        made = Point({}, 4096, 1)
        for errors in rng.binomial(4096, norm.sf((rng.gamma(4, 0.25, (100, 1)) / n0) ** 0.5)):
            made.add(errors, 1)
        rates, spread = made.rates(), 1.96 * made.bit_errors**0.5  # as if bits were independent
        covered += rates["ber_low"] < true < rates["ber_high"]
        naive += abs(made.bit_errors - 409600 * true) < spread
    assert naive < 100 < 185 < covered
    assert (rates["fer_low"], rates["fer_high"]) == pytest.approx(
        binomtest(made.frame_errors, 100).proportion_ci()
    )


def test_lmmse_meets_its_closed_form():
    rng, n0, expected = np.random.default_rng(0), otfs.Config(code=None).noise_var(12), []
    for _ in range(3000):
        (gains, delays, dopplers, _), (t, f) = otfs.Channel().draw(rng), rng.random((2, 1000, 1))
        power = np.abs(np.exp(2j * np.pi * (dopplers * t - delays * f)) @ gains) ** 2
        expected.append(norm.sf((1 / np.mean(n0 / (power + n0)) - 1) ** 0.5))
    measured = point(1000, algorithm="lmmse", code=None, ebn0_db=12, importance=True).rates()["ber"]
    assert measured == pytest.approx(np.mean(expected), rel=0.12)


@pytest.mark.parametrize(("kind", "code"), [("coded", "5,7"), ("uncoded", None)])
def test_published_rows_are_met_and_the_bound_is_not_passed(kind, code):
    ours, floor = (
        point(400, algorithm=a, code=code, ebn0_db=10, importance=True)
        for a in ("di-s-mmse", "mfb")
    )
    for iteration in 1, 5:
        at_8, at_10 = PUBLISHED[f"{kind}, iteration {iteration}"][2:4]
        assert floor.rates()["ber"] < ours.rates(iteration)["ber"] < at_10 * (at_8 / at_10) ** 0.15


def test_ofdm_on_a_still_channel_meets_rayleighs_closed_form():
    snr = 1 / otfs.Config(code=None, guard="block", **SMALL).noise_var(10) / 2
    rates = point(2000, algorithm="ofdm", code=None, ebn0_db=10, max_doppler=0, **SMALL).rates()
    assert rates["ber"] == pytest.approx(0.5 - 0.5 * (snr / (1 + snr)) ** 0.5, rel=0.08)


def test_the_link_is_swept_too(capsys):
    flags = (
        "--link",
        "--ebn0",
        2,
        9,
        "--frames",
        20,
        "--unit-gain",
        "--fractional-delay",
        "--frequency-offset",
        0.02,
    )
    lost, clean = points(capsys, "ber", *flags, "--workers", 1)
    assert (lost["fer"], clean["fer"]) == (1, 0)


def test_a_seed_gives_the_same_numbers_on_any_workers(capsys):
    distributed = pytest.importorskip("distributed")
    flags = *QUICK, "--frames", 150, "--frame-errors", 70, "--importance"
    alone, several = (points(capsys, *flags, "--workers", count) for count in (1, 3))
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **options
    ) as cluster:
        assert alone == several == points(capsys, *flags, "--scheduler", cluster.scheduler_address)
    assert alone[0]["frame_errors"] == 70 < alone[0]["frames"] < 150
    assert alone != points(capsys, *flags, "--workers", 1, "--seed", 2)


def test_ctrl_c_loses_nothing_and_a_rerun_resumes(tmp_path, capsys):
    flags = *QUICK[:-4], 3, "--output", tmp_path / "r.json"
    with in_background("-m", "gnuradio.otfs", *flags, "--frames", "1e9", "--workers", 2) as process:
        wait_for(
            lambda: (
                (tmp_path / "r.json").exists() and "ber_low" in (tmp_path / "r.json").read_text()
            )
        )
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0].splitlines()[-1] == "gr_otfs: interrupted"
    done = json.loads((tmp_path / "r.json").read_text())["points"][0]["frames"]
    assert points(capsys, *flags, "--frames", done + 7, "--workers", 1)[0]["frames"] == done + 7


def test_a_run_in_two_parts_equals_a_run_in_one(tmp_path, capsys):
    flags = *QUICK, "--workers", 1
    points(capsys, *flags, "--frames", 33, "--output", tmp_path / "r.json")
    assert points(capsys, *flags, "--frames", 70, "--output", tmp_path / "r.json") == points(
        capsys, *flags, "--frames", 70
    )


def test_files_are_written_and_never_replaced_unasked(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = [
        *QUICK,
        "--frames",
        "20",
        "--workers",
        "1",
        "--algorithm",
        "ep",
        "di-s-mmse",
        "--zeta",
        "2",
        "4",
    ]
    files = ["--output", "r.json", "--csv", "r.csv", "--plot", "r.png"]
    assert main(flags + files) == 0
    result, rows = (
        json.loads((tmp_path / "r.json").read_text()),
        list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines())),
    )
    assert (result["version"], len(result["points"]), len(rows)) == (1, 6, 30)
    assert float(rows[4]["ber"]) == result["points"][0]["ber"] > 0
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    for clash in files[2:4], files[4:], ["--output", "r.csv"]:
        assert main(flags + clash) == 1
        assert "--force" in capsys.readouterr().err
    assert json.loads((tmp_path / "r.json").read_text()) == result


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--algorithm spa --paths 8", "P=8 is infeasible"),
        ("--algorithm spa --fractional-doppler", "off the grid are infeasible"),
        ("--algorithm zf", "must be one of"),
        ("--algorithm nowhere:Mine", "PYTHONPATH"),
        ("--importance --profile EVA", "Rayleigh"),
        ("--frames 0", "frames must be"),
        ("--M many", "M must be"),
    ],
)
def test_impossible_runs_name_their_cause(flags, cause, capsys):
    assert main(["ber", *flags.split()]) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_is_drawn(name, tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.otfs.sim.trials._LARGEST_BATCH", 1)
    monkeypatch.setattr("gnuradio.otfs.sim.figures.radio._GROUP", 2)
    monkeypatch.setattr("gnuradio.otfs.sim.figures.interference._BURSTS", 1)
    monkeypatch.setattr("gnuradio.otfs.sim.figures.error_rates._SMALL", SMALL | {"paths": 8})
    assert (
        main(["figure", name, "--effort", "0.001", "--workers", "1", "--folder", str(tmp_path)])
        == 0
    )
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    claims = json.loads((tmp_path / f"{name}.json").read_text())["claims"]
    assert claims
    for claim in claims:
        assert re.search(r"\d", claim["measured"]), claim
        assert not re.search(r"\b(nan|inf)\b", claim["measured"]), claim
        if name == "patterns":
            assert claim["measured"] == claim["stated"]
        if name == "gmres":
            assert float(claim["measured"]) == pytest.approx(float(claim["stated"]), rel=0.15)


@pytest.mark.parametrize("start_db", [0, 3, 9])
def test_a_curve_is_drawn_far_enough_to_show_its_crossing(start_db):
    x, rates = curve_through(0.01, lambda db: 10 ** (2.3 - db), start_db)
    assert in_db(crossing(x, rates, 0.01)) == "4.30 dB"


def test_a_curve_with_a_floor_claims_no_figure():
    assert "not reached" in in_db(crossing(*curve_through(0.01, lambda db: 0.5, 0), 0.01))
