"""The blocks that tag each frame with its channel: estimated from the pilot, or given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp.arrays import Array
from ..dsp.channel.paths import channel_state
from ..dsp.config import Config
from ..dsp.equalizers.tracking import estimate_channels
from ..dsp.estimation import measures
from ..dsp.estimation.embedded import Method, make_estimator
from .base import SAMPLE, checked_config
from .framed import FrameBlock
from .tags import CSI_KEY, csi_value, estimate_value, is_csi, pdu

_RESPONSE = pmt.intern("response")


class ChannelTagger(FrameBlock):
    """Passes frames of M·N symbols on, with a new channel-state tag in place of any that they had."""

    def __init__(self, cfg: Config) -> None:
        self.cfg = cfg
        super().__init__((SAMPLE, cfg.symbols), (SAMPLE, cfg.symbols))
        self._reads_tags = True
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def tag_values(self, frames: Array) -> Sequence[Any]:
        """The value of each frame's tag."""
        raise NotImplementedError

    def passes_on(self, tag: Any) -> bool:
        return not is_csi(tag)

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        for f, value in enumerate(self.tag_values(frames)):
            self.add_item_tag(0, self.nitems_written(0) + f * self._length, CSI_KEY, value)
        self._copy_tags(self.frame_tags(len(frames)), 0, self._length)
        return [frames]


class channel_estimator(ChannelTagger):
    """M·N symbols to the same symbols, tagged with the channel that their pilot shows.

    Message port `response` gives each frame's delay-Doppler response, as a PDU that the Qt raster
    sink takes: magnitudes for delays from 0 to the greater of `cp` and `pilot_delay`, in rows of N
    Doppler bins from −N/2 up.

    Args:
        cfg: a frame with a pilot.
        method: "fit" takes any delay and Doppler shift, and its estimate is refined by
            `turbo_equalizer`. "threshold" is the textbook's, for paths on the grid. Or a subclass of
            `otfs.ChannelEstimator`.
        options: `threshold` and `noise_var`, for the threshold method.
    """

    def __init__(self, cfg: Config, method: Method = "fit", **options: Any) -> None:
        self.estimator = make_estimator(checked_config(cfg), method, **options)
        super().__init__(cfg)
        self.message_port_register_out(_RESPONSE)
        self._delays = np.arange(max(cfg.cp, cfg.pilot_delay) + 1)
        self._dopplers = np.arange(cfg.N) - cfg.N // 2
        estimate_channels(self.estimator, cfg.with_pilot(np.ones((1, cfg.data_symbols), SAMPLE)))

    def tag_values(self, frames: Array) -> Sequence[Any]:
        estimates = estimate_channels(self.estimator, frames)
        for f, (state, *_) in enumerate(estimates if self.has_listeners(_RESPONSE) else ()):
            response = measures.response(state, self.cfg.symbols, self._delays, self._dopplers)
            fields = {"frame": self.frame_count + f, "noise_var": float(state.noise_var)}
            self.message_port_pub(_RESPONSE, pdu(response, **fields))
        return [estimate_value(estimate) for estimate in estimates]


class fixed_channel(ChannelTagger):
    """M·N symbols to the same symbols, tagged with a channel that you know. It changes no symbol.

    Args:
        cfg: the frame.
        gains, delays, dopplers, noise_var: as in `csi_tag`.
        continuous: each path's phase runs on from frame to frame, as a real Doppler shift's does.
            Otherwise it starts again in each frame, as in `multipath_channel`.
    """

    def __init__(
        self,
        cfg: Config,
        gains: Sequence[complex] = (1,),
        delays: Sequence[float] = (0,),
        dopplers: Sequence[float] = (0,),
        noise_var: float = 0.01,
        continuous: bool = False,
    ) -> None:
        self.set_channel(gains, delays, dopplers, noise_var)
        self._continuous = continuous
        super().__init__(checked_config(cfg))

    def set_channel(self, gains: Any, delays: Any, dopplers: Any, noise_var: float) -> None:
        """Set the channel while running."""
        self.state = channel_state(gains, delays, dopplers, noise_var)

    def tag_values(self, frames: Array) -> Sequence[Any]:
        state = self.state
        if not self._continuous:
            return [csi_value(state)] * len(frames)
        starts = self.cfg.samples * (self.frame_count + np.arange(len(frames)))
        return [csi_value(state.later(int(start) / self.cfg.symbols)) for start in starts]
