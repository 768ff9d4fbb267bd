"""Drawing error-rate curves. No window is opened, and pyplot's state is left alone."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .files import replacing
from .results import Point

EBN0 = "Eb/N0, dB"


def panels(*titles: str, height: float = 4.4) -> tuple[Figure, list[Any]]:
    """A figure with a row of titled, gridded axes."""
    figure = Figure((max(5.6 * len(titles), 7), height), dpi=100, constrained_layout=True)
    row = list(figure.subplots(1, len(titles), squeeze=False)[0])
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title, fontsize=11)
        axes.grid(True, alpha=0.3)
    return figure, row


def curve(axes: Any, points: list[Point], label: str, iteration: int = 0, **style: Any) -> None:
    """BER against Eb/N0."""
    band_curve(axes, [(p.settings["ebn0_db"], p) for p in points], label, iteration, **style)
    axes.set(xlabel=EBN0, ylabel="BER", yscale="log")


def band_curve(
    axes: Any, placed: list[tuple[float, Point]], label: str, iteration: int, **style: Any
) -> None:
    """Each point's BER at its x, with the confidence band. Points with no errors are left out."""
    rates = sorted((x, *p.rates(iteration).values()) for x, p in placed if p.bit_errors)
    x, ber, low, high = np.array(rates).reshape(-1, 7).T[:4]
    (line,) = axes.plot(x, ber, label=label, **{"marker": "o", "markersize": 4} | style)
    span = np.maximum(low, ber / 10), high
    if len(x) == 1 or style.get("linestyle") == "":
        axes.vlines(x, *span, color=line.get_color(), alpha=0.4)
    else:
        axes.fill_between(x, *span, color=line.get_color(), alpha=0.1, linewidth=0)


def save(figure: Figure, path: Path) -> None:
    """Add legends, and write the format that the file's suffix names."""
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0] and not axes.get_legend():
            axes.legend(fontsize=8)
    with replacing(path) as draft:
        figure.savefig(draft)
