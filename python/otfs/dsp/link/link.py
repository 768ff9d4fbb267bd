"""The settings that a transmitter and a receiver must share."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..channel.profiles import doppler_hz
from ..config import Config
from ..sync.frontend import MAX_CLOCK_OFFSET

HEADER_BYTES, CRC_BYTES = 12, 4
PREAMBLE, FILTER_SPAN = 16, 12  # symbols
MAX_M, MAX_N = 1024, 128
M_STEP = 16
_LEAST_PAYLOAD = 16
_MAX_OFFSET = 0.125  # cycles a symbol
_MAX_SWEEP = 1 / 28  # cycles a symbol, within a frame: half a turn over the lag of a pilot's repeat
_LEAST_FITTED_N = 16  # Fewer pilots are harder to detect.
_DOPPLER_A_BLOCK = 0.384  # Pilots sample the channel once a block, so 0.5 would alias.


@dataclass(frozen=True)
class Link:
    """A packet radio's frame: an M × N grid whose last delay rows are pilots.

    Args:
        M: delay bins, a multiple of 16. Fewer follow faster fading, at more overhead.
        N: Doppler bins.
        pilot_rows: delay rows given to pilots; three for each symbol of delay spread.
        modulation, code, puncture: as in `Config`.
        samples_per_symbol: the radio's sample rate over the symbol rate.
        rolloff: of the root-raised-cosine pulse.
        amplitude: the transmitter's RMS level. Full scale is 1, and peaks are held within it.

    >>> Link().max_payload
    375
    """

    M: int = 128
    N: int = 32
    pilot_rows: int = 30
    modulation: str = "qpsk"
    code: str | None = "171,133"
    puncture: str | None = None
    samples_per_symbol: int = 2
    rolloff: float = 0.25
    amplitude: float = 0.25

    def __post_init__(self) -> None:
        tidy: dict[str, Any] = {
            "M": checks.whole("M", self.M, 48, MAX_M),
            "N": checks.whole("N", self.N, 8, MAX_N),
            "pilot_rows": checks.whole("pilot_rows", self.pilot_rows, 24, self.M // 2),
            "samples_per_symbol": checks.whole(
                "samples_per_symbol", self.samples_per_symbol, 2, 32
            ),
            "rolloff": checks.number("rolloff", self.rolloff, 0.2, 1),
            "amplitude": checks.number("amplitude", self.amplitude, 1e-4, 0.5),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if self.M % M_STEP:
            raise ValueError(f"M must be a multiple of {M_STEP}, not {self.M}")
        if self.max_payload < _LEAST_PAYLOAD:
            raise ValueError(
                f"a frame must hold {_LEAST_PAYLOAD} bytes beside its header: enlarge M or N"
            )

    def __str__(self) -> str:
        """Short enough for the face of a GRC block."""
        return f"{self.M}×{self.N} {self.modulation}"

    @classmethod
    def fit(
        cls,
        carrier: float,
        speed_kmh: float,
        delay_spread: float,
        sample_rate: float,
        drift: float = 0,
        ppm: float = 0,
        **settings: Any,
    ) -> "Link":
        """A link that covers a channel and a pair of radios.

        Args:
            carrier, sample_rate: in Hz.
            speed_kmh: the highest relative speed.
            delay_spread: seconds from the first path to the last.
            drift: how fast the received frequency may move, in Hz a second.
            ppm: by how many parts in a million the two radios' oscillators may differ.
            settings: other fields, such as `modulation` or `samples_per_symbol`.

        >>> Link.fit(carrier=5.9e9, speed_kmh=500, delay_spread=5e-6, sample_rate=2e6).M
        128
        """
        oversampling = cls(**settings).samples_per_symbol
        symbol_rate = checks.positive("sample_rate", sample_rate) / oversampling
        shift = doppler_hz(
            checks.positive("carrier", carrier), checks.number("speed_kmh", speed_kmh, 0)
        )
        _check_oscillators(carrier, checks.number("ppm", ppm, 0), symbol_rate, oversampling)
        delay = math.ceil(checks.number("delay_spread", delay_spread, 0) * symbol_rate - 1e-9)
        pilot_rows = max(3 * delay, cls.pilot_rows)
        longest = int(_DOPPLER_A_BLOCK * symbol_rate / max(shift, 1e-9)) // 16 * 16
        M = min(longest, 32 * math.ceil(pilot_rows / 4), MAX_M)
        if 2 * pilot_rows > M:
            pilot_rows = max(3 * delay, 24)
        if 2 * pilot_rows > M:
            fix = "raise" if 3 * delay <= 24 else "lower"
            raise ValueError(
                f"no frame covers a delay spread of {delay} symbols with a Doppler shift of "
                f"{shift / symbol_rate:.2g} cycles a symbol: {fix} the sample rate, or lower the carrier"
            )
        N = min(max(4096 // M, _LEAST_FITTED_N), cls.N)
        if checks.number("drift", drift, 0):
            M, N = _shortened(M, N, 2 * pilot_rows, drift / symbol_rate**2)
        return cls(**{"M": M, "N": N, "pilot_rows": pilot_rows} | settings)

    @functools.cached_property
    def config(self) -> Config:
        """The data rows as a frame of their own, for the encoder, interleaver and mapper."""
        return Config(
            self.M - self.pilot_rows, self.N, 0, self.modulation, self.code, self.puncture
        )

    @property
    def max_payload(self) -> int:
        """Bytes of a PDU in one frame."""
        return self.config.info_bits // 8 - HEADER_BYTES - CRC_BYTES

    @property
    def max_pdu(self) -> int:
        """Bytes in the longest PDU, which the header's fields limit."""
        return min((1 << 24) - 1, self.max_payload << 16)

    @property
    def max_delay(self) -> int:
        """Symbols from the first path to the last."""
        return self.pilot_rows // 3

    @property
    def max_doppler(self) -> float:
        """The largest Doppler shift, in cycles a symbol."""
        return _DOPPLER_A_BLOCK / self.M

    @property
    def max_offset(self) -> float:
        """The largest frequency offset between the radios, in cycles a symbol."""
        return _MAX_OFFSET

    @property
    def max_drift(self) -> float:
        """The most by which that offset may change with each symbol."""
        return _MAX_SWEEP / (self.M * self.N)

    @property
    def postamble(self) -> int:
        """Known symbols after the last pilot: enough to push a lone frame through a receiver."""
        return 2 * self.max_delay + 28

    @property
    def frame_symbols(self) -> int:
        """Symbol periods from one frame to the next in a burst."""
        return PREAMBLE + self.pilot_rows + self.M * self.N + self.postamble

    @property
    def frame_samples(self) -> int:
        """Samples from one frame to the next in a burst."""
        return self.frame_symbols * self.samples_per_symbol

    @property
    def tail_samples(self) -> int:
        """Samples that the pulse adds to each burst."""
        return FILTER_SPAN * self.samples_per_symbol

    def noise_var(self, esn0_db: float) -> float:
        """The noise variance of a sample at this Es/N0, over a channel of unit gain."""
        return self.amplitude**2 * self.samples_per_symbol * 10 ** (-esn0_db / 10)

    def esn0_db(self, ebn0_db: float) -> float:
        """Es/N0 at this Eb/N0, for full frames, with all overhead counted in Eb."""
        return ebn0_db + 10 * math.log10(8 * self.max_payload / self.frame_symbols)


def _check_oscillators(carrier: float, ppm: float, symbol_rate: float, oversampling: int) -> None:
    """No choice of frame widens these limits."""
    if ppm > 1e6 * MAX_CLOCK_OFFSET:
        raise ValueError(
            f"the receiver follows a clock that is off by up to {1e6 * MAX_CLOCK_OFFSET:.0f} ppm, not "
            f"{ppm:g}: calibrate the radios"
        )
    offset = carrier * ppm * 1e-6
    if offset > _MAX_OFFSET * symbol_rate:
        raise ValueError(
            f"{ppm:g} ppm is a frequency offset of {offset:.0f} Hz, beyond {_MAX_OFFSET:.1%} of the "
            f"symbol rate: raise the sample rate to {math.ceil(offset / _MAX_OFFSET * oversampling)} "
            "Hz, or calibrate the radios"
        )


def _shortened(M: int, N: int, least_M: int, drift: float) -> tuple[int, int]:
    """A grid that follows this drift, with a factor of two in hand if it can. N gives way first."""
    symbols = _MAX_SWEEP / (2 * drift)
    N = int(min(max(symbols / M, _LEAST_FITTED_N), N))
    M = min(max(int(symbols / N / M_STEP), math.ceil(least_M / M_STEP)) * M_STEP, M)
    if drift * M * N > _MAX_SWEEP:
        raise ValueError(
            f"no frame follows a drift of {drift:.2g} cycles a symbol with each symbol, where the "
            f"limit is {_MAX_SWEEP / (M * N):.2g}: raise the sample rate, or retune as it drifts"
        )
    return M, N
