"""The picture of any sweep: BER against the setting that is swept, with a curve for each of the rest."""

import itertools
import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .plots import EBN0, band_curve, panels
from .results import Point, differences, earlier_code
from .trials import Settings

_MARKERS = "os^Dv<>PXph"  # Eleven shapes and ten colours make 110 pairs.
_DASHES = "-", "--", "-.", ":"
_UNITS = {
    "ebn0_db": EBN0,
    "speed_kmh": "Speed, km/h",
    "sample_rate": "Sample rate, Hz",
    "carrier": "Carrier, Hz",
    "delay_spread": "Delay spread, s",
    "max_delay": "Longest delay, samples",
    "max_doppler": "Largest Doppler shift, bins",
    "frequency_offset": "Frequency offset, cycles a symbol",
}
_LOG_SPAN = 100  # Values that differ by this factor get a logarithmic axis.
_LEGEND_ROWS = 20
_TITLE = "Bit error rate, with 95% intervals"


def sweep_figure(points: list[Point], against: str | None = None) -> Figure:
    """Plot against the setting `against`, by default the one with the most numbers."""
    against = against or _most_swept(differences(points))
    rows = differences(points, also=against)
    values = _values(rows, against)
    numeric = all(map(_is_number, values))
    places = {str(value): value if numeric else n for n, value in enumerate(values)}
    figure, (axes,) = panels(_title(points, against))

    curves: dict[str, list[tuple[Any, Point]]] = {}
    for point, row, note in zip(points, rows, earlier_code(points), strict=True):
        words = [_word(name, x) for name, x in row.items() if name != against]
        place = places[str(row[against])] if against in row else None
        curves.setdefault(", ".join(filter(None, [*words, note])), []).append((place, point))

    styles = _styles()
    for label, curve in curves.items():
        passes = min(point.iterations for _, point in curve)
        for iteration in range(1, passes + 1) if len(curves) == 1 and passes > 1 else [0]:
            name = f"iteration {iteration}" if iteration else label
            _draw(
                axes, curve, name, iteration, next(styles) | ({} if numeric else {"linestyle": ""})
            )

    axes.set(xlabel=_UNITS.get(against, against), ylabel="BER", yscale="log")
    if not any(point.bit_errors for point in points):
        axes.set_ylim(1e-6, 1)
    _fit_x_axis(axes, places, numeric, logarithmic=against != "ebn0_db")
    _legend_beside(figure, axes)
    return figure


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _values(rows: list[Settings], name: str) -> list[Any]:
    return list({str(row[name]): row[name] for row in rows if name in row}.values())


def _most_swept(rows: list[Settings]) -> str:
    """Numbers come before words, and Eb/N0 wins a tie. Seeds are repeats, not an axis."""

    def rank(name: str) -> tuple[bool, int]:
        values = _values(rows, name)
        return len(values) > 1 and name != "seed" and all(map(_is_number, values)), len(values)

    return max(["ebn0_db", *(name for row in rows for name in row)], key=rank)


def _word(name: str, value: Any) -> str:
    if name == "algorithm":
        return str(value)
    return f"Eb/N0 {value} dB" if name == "ebn0_db" else f"{name}={value}"


def _title(points: list[Point], against: str) -> str:
    title = _TITLE
    levels = {point.settings["ebn0_db"] for point in points}
    if against != "ebn0_db" and len(levels) == 1:
        title += f", at Eb/N0 {levels.pop()} dB"
    if clean := sum(not point.bit_errors for point in points):
        title += f"\nLeft out: {clean} of {len(points)} points, which have no errors"
    return title


def _styles() -> Iterator[dict[str, Any]]:
    """Markers are hollow, so that curves which coincide can both be seen."""
    for n in itertools.count():
        yield {
            "color": f"C{n % 10}",
            "marker": _MARKERS[n % len(_MARKERS)],
            "linestyle": _DASHES[n // 10 % len(_DASHES)],
            "markersize": 6,
            "fillstyle": "none",
        }


def _draw(
    axes: Any, curve: list[tuple[Any, Point]], label: str, iteration: int, style: dict[str, Any]
) -> None:
    """A run to which the axis' setting does not apply is a level line."""
    if placed := [(place, point) for place, point in curve if place is not None]:
        band_curve(axes, placed, label, iteration, **style)
    for place, point in curve:
        if place is None and point.bit_errors:
            ber = point.rates(iteration)["ber"]
            axes.axhline(ber, color=style["color"], linestyle="--", label=label)


def _fit_x_axis(axes: Any, places: dict[str, Any], numeric: bool, logarithmic: bool) -> None:
    """Span every swept value, those with no errors too."""
    low, high = min(places.values()), max(places.values())
    if not numeric:
        axes.set(xticks=list(places.values()), xticklabels=list(places), xlim=(-0.5, high + 0.5))
        return
    if logarithmic and 0 < _LOG_SPAN * low <= high:
        axes.set_xscale("log")
    elif all(isinstance(place, int) for place in places.values()):
        axes.locator_params("x", integer=True)
    axes.update_datalim([(low, 1), (high, 1)], updatey=False)
    axes.autoscale_view()


def _legend_beside(figure: Figure, axes: Any) -> None:
    """The figure grows by the legend's width, so the legend hides nothing and squeezes nothing."""
    if count := len(axes.get_legend_handles_labels()[0]):
        columns = math.ceil(count / _LEGEND_ROWS)
        legend = axes.legend(fontsize=8, ncol=columns, loc="upper left", bbox_to_anchor=(1, 1))
        width = legend.get_window_extent(FigureCanvasAgg(figure).get_renderer()).width
        figure.set_figwidth(figure.get_figwidth() + width / figure.dpi)
