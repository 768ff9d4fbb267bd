"""Importance sampling over the total gain of the paper's random channel.

With P Rayleigh paths, G = Σ|h|² has the law Gamma(P, 1/P) and is independent of the gains'
direction. Errors come from small G, so G is drawn from a mixture of that law and two that are scaled
down, and each frame is weighted by the ratio of the densities.
"""

import numpy as np

from ..dsp.config import Config

_SHARES, _TILTS = np.array([0.1, 0.3, 0.6]), np.array([0.0, 0.5, 1.0])
MAX_WEIGHT = 1 / _SHARES[0]


def draw_gain(
    cfg: Config, paths: int, noise_var: float, rng: np.random.Generator
) -> tuple[float, float]:
    """A total gain and its frame's weight."""
    # The BER falls roughly as exp(−distance·G/N0), and times the density that is a Gamma law again.
    distance = min(1.5 / (2**cfg.constellation.bits - 1), 1) * (3 if cfg.code else 1)
    scales = (1 + distance / (noise_var * paths)) ** -_TILTS
    gain = rng.gamma(paths, rng.choice(scales, p=_SHARES) / paths)
    ratios = np.exp(np.minimum(paths * (gain - gain / scales - np.log(scales)), 700))
    return gain, 1 / float(_SHARES @ ratios)
