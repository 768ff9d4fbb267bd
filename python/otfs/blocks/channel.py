"""The time-varying multipath channel block."""

from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.channel.models import Channel, Fading, generators, noise_var_at
from ..dsp.channel.stream import ChannelStream
from ..dsp.config import Config
from .base import ITEMS_A_CALL, SAMPLE, Block, checked_config
from .tags import CSI_KEY, csi_value


class multipath_channel(Block):
    """Convolves the stream with time-varying paths and adds noise.

    Args:
        cfg: the frame; each one's first sample gets a channel-state tag. With None the block takes
            any stream and sets no tags: Doppler shifts are then in cycles a sample, and `ebn0_db`
            is the SNR of a signal of unit power.
        ebn0_db: Eb/N0 at unit symbol energy; infinity gives no noise.
        noise_var: E|z|², instead of `ebn0_db`.
        seed: the same seed gives the same paths and noise.
        model: the fields of `Channel`: by default the paper's four random paths.
    """

    def __init__(
        self,
        cfg: Config | None,
        ebn0_db: float = 10,
        noise_var: float | None = None,
        seed: int = 0,
        **model: Any,
    ) -> None:
        self.cfg = cfg if cfg is None else checked_config(cfg)
        self.channel, self._seed = Channel(**model), checks.whole("seed", seed)
        self._stream = self._new_stream(0.0)
        self._stream.process(*np.zeros((2, 1), SAMPLE))  # compiles before samples flow
        super().__init__([SAMPLE], [SAMPLE])
        self.ask_for_buffers(1, ITEMS_A_CALL // 2)
        self.set_ebn0_db(ebn0_db)
        if noise_var is not None:
            self.set_noise_var(noise_var)

    @property
    def noise_var(self) -> float:
        """E|z|² as it is now set."""
        return self._stream.noise_var

    def set_ebn0_db(self, ebn0_db: float) -> None:
        """Set the noise by Eb/N0, from the next frame on."""
        self.set_noise_var(noise_var_at(ebn0_db, self.cfg))

    def set_noise_var(self, noise_var: float) -> None:
        """Set E|z|², from the next frame on."""
        self._stream.noise_var = checks.number("noise_var", noise_var, 0)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """Set a profile's speed, from the next frame on."""
        self._stream.fading.set_speed(speed_kmh)
        self.channel = self._stream.fading.channel

    def begin_stream(self) -> None:
        self._stream = self._new_stream(self.noise_var)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        starts = self._stream.process(inputs[0][:count], outputs[0][:count])
        for index, state in starts if self.cfg else ():
            self.add_item_tag(0, self.nitems_written(0) + index, CSI_KEY, csi_value(state))
        self.consume(0, count)
        return count

    def _new_stream(self, noise_var: float) -> ChannelStream:
        paths, noise = generators(self._seed)
        return ChannelStream(Fading(self.channel, self.cfg, paths), noise_var, noise)
