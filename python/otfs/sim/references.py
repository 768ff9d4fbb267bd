"""Yardsticks that are not OTFS receivers: the matched-filter bound and CP-OFDM."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.channel.paths import ChannelState, channel_state
from ..dsp.equalizers.estimator import Estimator
from ..dsp.equalizers.frames import Frames
from ..dsp.ignored import Ignored


def one_path(state: ChannelState) -> ChannelState:
    """All of a channel's power on a single path, which leaves no interference."""
    _, cell = np.unique(
        np.column_stack([state.delays, state.dopplers]), axis=0, return_inverse=True
    )
    gains = np.zeros(cell.max() + 1, complex)
    np.add.at(gains, cell.ravel(), state.gains)
    return channel_state(np.linalg.norm(gains), 0, 0)


class MatchedFilterBound(Estimator):
    """`mfb`: the receiver of a frame that went over `one_path`."""

    ignores = (Ignored("channel_estimator refine", "by mfb, which is told the channel"),)

    def estimate(self, frames: Frames, mean: Array, variance: Array) -> tuple[Array, Array]:
        return frames.to_grid(frames.samples), frames.noise[:, None]


@dataclass(frozen=True)
class Ofdm:
    """`ofdm`: the settings of CP-OFDM, which is sent in place of OTFS.

    Args:
        subcarriers: across the symbol rate, so fewer lie further apart. By default M, or 64 on the link.
        prefix: of each OFDM symbol, in symbol periods. By default cp, or on the link one more than
            the channel's echoes last.
    """

    subcarriers: int | None = None
    prefix: int | None = None

    ignores = (
        Ignored("guard", "by ofdm, which has a prefix on each symbol"),
        Ignored("cp", "by ofdm when prefix is given", lambda s: s.prefix is not None),
        Ignored("iterations early_stop", "by ofdm, which makes one pass", lambda s: not s.link),
        Ignored("channel_estimator", "by ofdm, which has its own"),
        Ignored("frequency_offset", "by ofdm, which is told the offset"),
    )

    def __post_init__(self) -> None:
        for name, least in ("subcarriers", 1), ("prefix", 0):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.whole(name, getattr(self, name), least))


REFERENCES: dict[str, Callable[..., Any]] = {"mfb": MatchedFilterBound, "ofdm": Ofdm}
