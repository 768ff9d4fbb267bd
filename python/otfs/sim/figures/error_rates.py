"""The paper's BER figures."""

import numpy as np

from ..plots import curve, panels
from ..results import Point
from .solvers import draw_sparsity_by_iteration
from .study import Claim, Drawing, Study, gap, in_db, needed_db

# Read off the paper's figure, to about 10%, at 4, 6, ... 14 dB.
PUBLISHED = {
    "uncoded, iteration 1": (6.8e-2, 4.1e-2, 2.3e-2, 1.1e-2, 4.8e-3, 2.0e-3),
    "uncoded, iteration 5": (4.8e-2, 2.1e-2, 7.8e-3, 2.1e-3, 4.9e-4, 1.3e-4),
    "MPA": (5.2e-2, 2.2e-2, 1.0e-2, 3.6e-3, 1.1e-3, 3.4e-4),
    "coded, iteration 1": (5.3e-2, 2.0e-2, 6.2e-3, 1.7e-3, 4.0e-4, 9.3e-5),
    "coded, iteration 5": (3.8e-2, 1.1e-2, 2.9e-3, 6.5e-4, 1.4e-4, 2.3e-5),
}
_PUBLISHED_DB = range(4, 15, 2)
# I-MMSE inverts a dense matrix at each iteration, so it and its rival run on a quarter of the grid.
_SMALL = {"M": 32, "N": 16, "paths": 8}
_RANGES = {"5,7": (4, 6.5, 8, 9.5), None: (4, 7.5, 9, 10.5)}
_LEVELS = {"5,7": 1e-4, None: 1e-3}
_KINDS = {"5,7": "coded", None: "uncoded"}


def ber_p4(study: Study) -> Drawing:
    """BER at P=4 against LMMSE, MPA, SPA, the matched-filter bound and OFDM."""
    figure, (left, right) = panels("Uncoded, P=4", "Coded, P=4", height=5.2)

    def run(algorithm: str, code: str | None, quick: int = 160, **more: int) -> list[Point]:
        return study.curve(
            range(4, 15 if code else 17, 2), quick, algorithm=algorithm, code=code, **more
        )

    plain, coded = run("di-s-mmse", None, 800), run("di-s-mmse", "5,7", 800)
    mpa, spa, coded_spa = run("mpa", None), run("spa", None), run("spa", "5,7")
    ep, bound = run("ep", "5,7", 800, iterations=8), run("mfb", "5,7", 800)
    ours = {
        "uncoded, iteration 1": (left, "DI-S-MMSE, iteration 1 = LMMSE", plain, 1),
        "uncoded, iteration 5": (left, "DI-S-MMSE, iteration 5", plain, 0),
        "MPA": (left, "MPA", mpa, 0),
        "coded, iteration 1": (right, "DI-S-MMSE, iteration 1", coded, 1),
        "coded, iteration 5": (right, "DI-S-MMSE, iteration 5", coded, 0),
    }
    claims = []
    for name, (axes, label, points, iteration) in ours.items():
        curve(axes, points, label, iteration)
        axes.plot(
            _PUBLISHED_DB, PUBLISHED[name], "x", color=axes.lines[-1].get_color(), markersize=8
        )
        ahead = [
            x - needed_db(points, ber, iteration)
            for x, ber in zip(_PUBLISHED_DB, PUBLISHED[name], strict=True)
        ]
        known = [x for x in ahead if np.isfinite(x)] or [np.nan]
        claims.append(
            Claim(
                f"{name}: lead on the published curve",
                "0 dB",
                in_db(min(known), max(known)),
            )
        )
    curve(left, spa, "SPA", color="C3", linestyle="--")
    curve(right, coded_spa, "SPA", color="C3", linestyle="--")
    curve(right, ep, "EP, iteration 8", color="C4")
    curve(right, run("ofdm", "5,7", 800), "CP-OFDM, known channel", color="C5", linestyle=":")
    curve(left, run("mfb", None, 800), "matched-filter bound", color="k", marker="")
    curve(right, bound, "matched-filter bound", color="k", marker="")
    for axes in left, right:
        axes.plot([], [], "x", color="gray", label="published")

    paired, coded_paired = run("di-s-mmse", None), run("di-s-mmse", "5,7")  # the rivals' own frames
    return figure, [
        *claims,
        Claim("uncoded gain on LMMSE at 1e-3", "4 dB", gap(plain, plain, 1e-3, (1, 0))),
        Claim("uncoded gain on MPA at 1e-3", "1.3 dB", gap(mpa, paired, 1e-3)),
        Claim("uncoded loss to SPA at 1e-3", "small", gap(paired, spa, 1e-3)),
        Claim("coded loss to SPA at 1e-4", "small", gap(coded_paired, coded_spa, 1e-4)),
        Claim("gain from coding at 1e-4", "2 dB", gap(plain, coded, 1e-4)),
        Claim("coded DI-S-MMSE from the bound at 1e-4", "", gap(coded, bound, 1e-4)),
        Claim("coded EP from the bound at 1e-4", "", gap(ep, bound, 1e-4)),
    ]


def _against_exact(
    study: Study, axes: object, **model: bool
) -> dict[str | None, tuple[list[Point], list[Point]]]:
    """Draw DI-S-MMSE and I-MMSE on the same frames, coded and uncoded."""
    pairs = {}
    for color, (code, span) in enumerate(_RANGES.items()):
        sparse, exact = (
            study.curve(span, 60, algorithm=a, code=code, **_SMALL | model)
            for a in ("di-s-mmse", "i-mmse")
        )
        for iteration, shade in (1, f"C{color + 2}"), (5, f"C{color}"):
            label = f"{_KINDS[code]}, iteration {iteration}"
            curve(axes, exact, f"I-MMSE, {label}", iteration, color=shade, marker="")
            curve(
                axes,
                sparse,
                f"DI-S-MMSE, {label}",
                iteration,
                color=shade,
                marker="s",
                linestyle=":",
            )
        pairs[code] = sparse, exact
    return pairs


def ber_p8(study: Study) -> Drawing:
    """BER at P=8 against I-MMSE."""
    figure, (left, right) = panels(
        "P=8 on 32 × 16, against the exact inverse", "Coded, P=8 on 64 × 32"
    )
    claims = []
    for code, pair in _against_exact(study, left).items():
        claims += [
            Claim(
                f"{_KINDS[code]} loss to I-MMSE at iteration 1, 2e-02",
                "0 dB",
                gap(*pair, 2e-2, (1, 1)),
            ),
            Claim(
                f"{_KINDS[code]} loss to I-MMSE at {_LEVELS[code]:.0e}",
                "0.2 dB",
                gap(*pair, _LEVELS[code]),
            ),
        ]
    curves = {
        label: study.curve((4, 6, 8, 10), 120, paths=8, algorithm=algorithm, iterations=iterations)
        for label, algorithm, iterations in [
            ("DI-S-MMSE, iteration 5", "di-s-mmse", 5),
            ("EP, iteration 8", "ep", 8),
            ("matched-filter bound", "mfb", 1),
        ]
    }
    for label, points in curves.items():
        curve(right, points, label)
    *receivers, bound = curves
    return figure, claims + [
        Claim(f"coded {name} from the bound at 1e-4", "", gap(curves[name], curves[bound], 1e-4))
        for name in receivers
    ]


def fractional(study: Study) -> Drawing:
    """BER and the sparsity of L with fractional Doppler."""
    figure, (left, middle, right) = panels(
        "Fractional Doppler, P=8 on 32 × 16",
        "Coded, P=8 on 64 × 32",
        "Columns of L with degree ≤ P/2",
    )
    pairs = _against_exact(study, left, fractional_doppler=True)
    claims = [
        Claim(
            f"{_KINDS[code]} loss to I-MMSE at {_LEVELS[code]:.0e}",
            stated,
            gap(*pairs[code], _LEVELS[code]),
        )
        for code, stated in [("5,7", "0.3 dB"), (None, "0.8 dB")]
    ]
    for color, algorithm in enumerate(("di-s-mmse", "ep")):
        whole, jakes = (
            study.curve((6, 8, 10), 120, paths=8, algorithm=algorithm, fractional_doppler=off_grid)
            for off_grid in (False, True)
        )
        curve(middle, whole, f"{algorithm}, integer", color=f"C{color}")
        curve(middle, jakes, f"{algorithm}, fractional", color=f"C{color}", linestyle="--")
        claims.append(
            Claim(
                f"coded {algorithm}: loss to integer Doppler at 1e-4", "", gap(jakes, whole, 1e-4)
            )
        )
    shares = draw_sparsity_by_iteration(study, right, [4], quick=4, fractional_doppler=True)
    for code, stated in ("5,7", "96%"), (None, "62%"):
        what = f"{_KINDS[code]}, 10 dB, iteration 2: degree ≤ P/2"
        claims.append(Claim(what, stated, f"{shares[code, 10][0, 4]:.0%}"))
    return figure, claims
