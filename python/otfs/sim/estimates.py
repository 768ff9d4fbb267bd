"""How far a channel estimate is from the truth."""

import numpy as np

from ..dsp.channel.batch import Channels, frame_taps
from ..dsp.channel.paths import sinc_pulse
from ..dsp.channel.state import State
from ..dsp.config import Config


def squared_error(cfg: Config, estimate: State, truth: State) -> float:
    """Σ_d |ĝ_d[n] − g_d[n]|², averaged over the frame: ‖Ĥ − H‖²/MN. The models' mean gain is 1."""
    length = cfg.samples - cfg.lead
    channels = Channels.of([estimate, truth], cfg.symbols, sinc_pulse())
    errors: dict[int, np.ndarray] = {}
    for f, sign in enumerate((1, -1)):
        delays, taps, margin = frame_taps(channels, f, length, 0.0)
        for delay, tap in zip(delays.tolist(), taps[:, :, margin : margin + length], strict=True):
            errors[delay] = errors.get(delay, 0) + sign * tap
    return sum(float(np.vdot(error, error)) for error in errors.values()) / length
