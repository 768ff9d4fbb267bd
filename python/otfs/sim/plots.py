"""Drawing error-rate curves. No window is opened, and pyplot's state is left alone."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .files import replacing
from .results import Point, varied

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
    """BER against Eb/N0 with its confidence band. Points with no errors are left out."""
    rates = sorted(
        (p.settings["ebn0_db"], *p.rates(iteration).values()) for p in points if p.bit_errors
    )
    x, ber, low, high = np.array(rates).reshape(-1, 7).T[:4]
    (line,) = axes.plot(x, ber, label=label, **{"marker": "o", "markersize": 4} | style)
    axes.fill_between(
        x, np.maximum(low, ber / 10), high, color=line.get_color(), alpha=0.1, linewidth=0
    )
    axes.set(xlabel=EBN0, ylabel="BER", yscale="log")


def sweep_figure(points: list[Point]) -> Figure:
    """One curve for each setting, or for each iteration if there is one setting."""
    figure, (axes,) = panels("Bit error rate, with 95% intervals")
    names, groups = varied(points), dict[str, list[Point]]()
    for point in points:
        label = ", ".join(
            f"{name}={point.settings[name]}" for name in names if name in point.settings
        )
        groups.setdefault(label, []).append(point)
    for label, group in groups.items():
        for iteration in [0] if names else range(1, group[0].iterations + 1):
            curve(axes, group, label or f"iteration {iteration}", iteration)
    return figure


def save(figure: Figure, path: Path) -> None:
    """Add legends, and write the format that the file's suffix names."""
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0] and not axes.get_legend():
            axes.legend(fontsize=8)
    with replacing(path) as draft:
        figure.savefig(draft)
