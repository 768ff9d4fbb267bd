"""Interferers, and streams of packets that meet them, for tests and figures. No GNU Radio is needed.

An interferer is a function of (count, oversampling, rng) that gives so many samples. Powers are in
dB over a signal of unit power, while the interferer is on. Frequencies are in cycles a symbol, and
are drawn anywhere in the signal's band where none is given.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft

from ..dsp.arrays import Doubles, Gains

Interferer = Callable[[int, int, np.random.Generator], Gains]
_BAND_EDGE = 0.625  # at the usual roll-off


def noise(count: int, rng: np.random.Generator) -> Gains:
    """White Gaussian noise of unit power."""
    return rng.standard_normal(2 * count).view(np.complex128) * 0.5**0.5


def _size(db: float) -> float:
    return float(10 ** (db / 20))


def _carrier(frequencies: Doubles, oversampling: int, rng: np.random.Generator) -> Gains:
    return np.exp(2j * np.pi * (np.cumsum(frequencies) / oversampling + rng.random()))


def _anywhere(rng: np.random.Generator) -> float:
    return rng.uniform(-_BAND_EDGE, _BAND_EDGE)


def tones(
    count: int,
    oversampling: int,
    rng: np.random.Generator,
    db: float,
    number: int = 1,
    frequency: float | None = None,
    drift: float = 0,
) -> Gains:
    """Carriers of `db` each, whose frequency rises by `drift` a symbol and wraps around the band."""
    rise = drift * np.arange(count) / oversampling
    samples = np.zeros(count, np.complex128)
    for _ in range(number):
        start = _anywhere(rng) if frequency is None else frequency
        swept = (start + rise + _BAND_EDGE) % (2 * _BAND_EDGE) - _BAND_EDGE
        samples += _size(db) * _carrier(swept if drift else start + rise, oversampling, rng)
    return samples


def narrowband(
    count: int, oversampling: int, rng: np.random.Generator, db: float, width: float = 0.025
) -> Gains:
    """Gaussian noise `width` wide. The default is 2% of the band that the signal takes."""
    size = scipy.fft.next_fast_len(count)
    inside = np.abs(scipy.fft.fftfreq(size, 1 / oversampling) - _anywhere(rng)) < width / 2
    return (
        scipy.fft.ifft(noise(size, rng) * inside)[:count] * size * _size(db) / inside.sum() ** 0.5
    )


def fm(
    count: int, oversampling: int, rng: np.random.Generator, db: float, deviation: float = 0.005
) -> Gains:
    """A carrier swung by two notes: at 1 M symbols a second, 1 and 2.7 kHz by ±5 kHz."""
    time = np.arange(count) / oversampling + rng.uniform(0, 1e4)
    audio = (np.sin(2 * np.pi * 1e-3 * time) + np.sin(2 * np.pi * 2.7e-3 * time)) / 2
    return _size(db) * _carrier(_anywhere(rng) + deviation * audio, oversampling, rng)


def hopping(
    count: int, oversampling: int, rng: np.random.Generator, db: float, symbols: int = 625
) -> Gains:
    """A carrier that takes a new frequency every so many symbols."""
    dwell = symbols * oversampling
    hops = rng.uniform(-_BAND_EDGE, _BAND_EDGE, count // dwell + 1)
    return _size(db) * _carrier(np.repeat(hops, dwell)[:count], oversampling, rng)


def white(count: int, oversampling: int, rng: np.random.Generator, db: float) -> Gains:
    """Noise over the whole sampled band."""
    return _size(db) * noise(count, rng)


def keyed(
    count: int,
    oversampling: int,
    rng: np.random.Generator,
    source: Interferer,
    symbols: float,
    duty: float,
) -> Gains:
    """`source` for a share `duty` of the time: `symbols` long, once anywhere in each period."""
    length = round(symbols * oversampling)
    period = round(length / duty)
    starts = rng.integers(0, period - length + 1, (count // period + 2, 1))
    on = (np.arange(period) >= starts) & (np.arange(period) < starts + length)
    return source(count, oversampling, rng) * on.ravel()[rng.integers(period) :][:count]


def together(
    count: int, oversampling: int, rng: np.random.Generator, sources: tuple[Interferer, ...]
) -> Gains:
    """Several at once."""
    return np.sum([source(count, oversampling, rng) for source in sources], axis=0)  # type: ignore[no-any-return]


def bursts(db: float, symbols: float, duty: float = 0.05) -> Interferer:
    """Bursts of white noise."""
    return partial(keyed, source=partial(white, db=db), symbols=symbols, duty=duty)


INTERFERERS: dict[str, Interferer] = {
    "a tone at +20 dBc": partial(tones, db=20),
    "three tones at +10 dBc": partial(tones, db=10, number=3),
    "2% of the band at +10 dBc": partial(narrowband, db=10),
    "bursts of 10 symbols at +30 dBc, 5% of the time": bursts(30, 10),
    "bursts of 200 symbols at +30 dBc, 5% of the time": bursts(30, 200),
    "bursts of 1000 symbols at +30 dBc, 5% of the time": bursts(30, 1000),
    "single samples at +30 dBc, 5% of the time": bursts(30, 0.5),
    "bursts of 100 symbols at +10 dBc, 10% of the time": bursts(10, 100, 0.1),
    "a tone at +40 dBc": partial(tones, db=40),
    "a tone at +20 dBc next to DC": partial(tones, db=20, frequency=0.0007),
    "a tone at +20 dBc at the band's edge": partial(tones, db=20, frequency=0.5),
    "eight tones at +10 dBc": partial(tones, db=10, number=8),
    "a drifting tone at +20 dBc": partial(tones, db=20, drift=1e-6),
    "a tone at +10 dBc that sweeps the band in 5 frames": partial(tones, db=10, drift=6e-5),
    "a tone at +20 dBc keyed every 1000 symbols": partial(
        keyed, source=partial(tones, db=20), symbols=1000, duty=0.5
    ),
    "a tone at +10 dBc that hops every 625 symbols": partial(hopping, db=10),
    "FM at +20 dBc": partial(fm, db=20),
    "10% of the band at +10 dBc": partial(narrowband, db=10, width=0.125),
    "a tone, 2% of the band and bursts at once": partial(
        together, sources=(partial(tones, db=20), partial(narrowband, db=10), bursts(30, 100))
    ),
}
