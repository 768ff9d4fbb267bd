"""The usual channel estimator of the paper's chain."""

import numpy as np

from ...arrays import Doubles, Floats, Gains, Mask, Samples, copy_to_split, get, norm2
from ...channel.batch import Channels, frame_taps
from ...channel.paths import sinc_pulse
from ...channel.state import State
from ...equalizers.frames import Frames, Layout
from ...equalizers.operator import residuals
from ...jit import kernel
from ...lanes import LANES, conj, load_split, padded, spread, total
from ..base import ChannelEstimate, ChannelEstimator, Received
from .echoes import LEAST_NOISE, Echoes, ImpulsePilots, mean_power
from .pursuit import Search, fit_tones

_POWER_SCATTER = (
    0.05  # Chance moves a frame's power, against its paths', by up to about this share.
)
_NOISE_STEPS = 3
_LARGEST_FALL = 10  # in one step
_HIDDEN = 0.3  # Noise under this share of the data's leak cannot be told from none.


class ToneFit(ChannelEstimator):
    """Each tap as a few tones of any Doppler shift, and the noise as what they leave.

    A fractional delay comes out as paths on neighbouring taps, so the radio's pulse need not be
    known. Cells that data reaches are weighted down, not left out, so a path somewhat beyond the
    pilot's spreads is found too.
    """

    def __init__(self, pilots: ImpulsePilots) -> None:
        super().__init__(pilots)
        self._cfg = pilots.cfg
        pilot = self._pilot = pilots.embedded
        echoes = self._echoes = Echoes(pilots)
        self._sent_power = pilot.energy_of_rows().sum() / pilots.cfg.symbols
        self._layout = Layout.of(pilots.cfg)
        self._search = Search.of(echoes.bins, pilot.delay, pilot.doppler, 1 / echoes.per_bin)

    def estimate(self, received: Received) -> ChannelEstimate:
        echoes = self._echoes
        pilot = self._pilot
        power = mean_power(received.symbols)
        spectra = echoes.of_pilot(received.symbols)
        noise = echoes.noise_in(spectra, power)

        # A first fit shows where the data lands. The second weights each cell by that.
        left = spectra.copy()
        variances = noise * echoes.noisiness + power * ~echoes.covered
        tones = fit_tones(self._search, left, pilot.power / variances)
        data = _interference(spectra - left, pilot.guarded_bins, pilot.delay, pilot.M)
        noise = _noise(
            left * np.sqrt(pilot.power / echoes.noisiness),
            data / echoes.noisiness,
            noise,
            len(tones.gains),
        )
        noise = max(noise, LEAST_NOISE * power)
        tones = fit_tones(self._search, spectra, pilot.power / (noise * echoes.noisiness + data))

        state = echoes.state(tones.gains, tones.delays, tones.shifts, echoes.starts, noise)
        # Paths that come early, or are hidden among the data, still show in the frame's power.
        gain = (power - noise) / self._sent_power
        unfound = gain * (1 - _POWER_SCATTER) - np.vdot(tones.gains, tones.gains).real
        return ChannelEstimate(state, tones.error + max(unfound, 0.0), tones.score)

    def refine(
        self, received: Received, mean: Samples, variance: Floats, last: ChannelEstimate
    ) -> ChannelEstimate:
        """Correlate what `last` leaves unexplained with the soft symbols, and fit the sum anew."""
        cfg = self._cfg
        floor = LEAST_NOISE * mean_power(received.symbols)
        channels, errors = self._unexplained(received.symbols, mean, last.state, floor)
        gain = channels.power()[0]
        left = mean_power(errors)
        noise = max(min(last.state.noise_var, left), floor)
        taps, starts, energies = _seen_taps(
            channels, self._layout, errors, mean, variance, noise / gain, self._echoes.taps
        )
        # The residual itself tells how noisy the taps are, however sure the decoder claims to be.
        unsure = gain * float(variance.mean())
        weights = energies * ((noise + unsure) / gain / max(left, floor))
        spectra = self._echoes.spectra(taps)
        tones = fit_tones(self._search, spectra, np.repeat(weights[:, None], cfg.N, axis=1))
        state = self._echoes.state(tones.gains, tones.delays, tones.shifts, starts, noise)

        # One correlation separates the taps only if the data is white. A frame of zeros is not.
        now_left = mean_power(self._unexplained(received.symbols, mean, state, floor)[1])
        if not now_left < left + tones.error:
            return last
        noise = max(now_left - unsure, min(noise, now_left), floor)
        return ChannelEstimate(state._replace(noise_var=noise), tones.error, tones.score)

    def _unexplained(
        self, samples: Samples, sent: Samples, state: State, least_noise: float
    ) -> tuple[Channels, Samples]:
        """The state as a batch of one, and samples − H·sent (M·N,)."""
        state = state._replace(noise_var=max(state.noise_var, least_noise))
        channels = Channels.of([state], self._cfg.symbols, sinc_pulse())
        frames = Frames(samples[None], self._layout, channels)
        return channels, residuals(frames, sent[None])[0]


@kernel
def _interference(fitted: Gains, guarded: Mask, reach: int, M: int) -> Doubles:
    """(taps, N): the power of the data that a channel with these spectra brings to each echo's cell.

    The guard spans the bins `guarded` (N,), and `reach` rows to each side of the pilot's.
    """
    taps, N = fitted.shape
    powers = np.zeros((taps, N))
    leak = np.empty(N)  # from a row of the guard, whose other bins carry data
    for tap in range(taps):
        whole = 0.0
        for k in range(N):
            whole += norm2(fitted[tap, k])
        if whole == 0:
            continue
        leak[:] = 0.0
        for source in range(N):
            if not guarded[source]:
                for k in range(N):
                    line = k - source + N // 2
                    leak[k] += norm2(fitted[tap, line - N if line >= N else line])
        for d in range(taps):
            in_guard = (d - tap + reach) % M <= 2 * reach
            for k in range(N):
                powers[d, k] += leak[k] if in_guard else whole
    return powers


@kernel
def _noise(left: Gains, data: Doubles, noise: float, tones: int) -> float:
    """The likeliest N0 for cells `left` of variance N0 + `data`, by Fisher scoring from `noise`."""
    for _ in range(_NOISE_STEPS):
        excess = cells = leak = 0.0
        for d in range(len(left)):
            for k in range(left.shape[1]):
                weight = (noise / (noise + data[d, k])) ** 2
                excess += weight * (norm2(left[d, k]) - data[d, k])
                cells += weight
                leak += weight * data[d, k]
        # Each tone has absorbed a cell's noise.
        freedom = max(cells - tones, cells / 2)
        noise = max(excess / freedom, _HIDDEN * leak / cells, noise / _LARGEST_FALL)
    return noise


@kernel
def _seen_taps(
    channels: Channels,
    layout: Layout,
    errors: Samples,
    sent: Samples,
    variance: Floats,
    noise: float,
    count: int,
) -> tuple[Samples, Doubles, Doubles]:
    """The first `count` taps in each block: those of `channels`, plus what `errors` show of them.

    Each delay row is weighted by the inverse of `noise` plus the variance of the data that reaches
    it, both at unit channel power.

    Returns:
        The taps (N, count), and for each its time in the first block and its weighted energy.
    """
    M = layout.M
    N = layout.N
    period = M if layout.span > M else M + layout.cp
    delays, known, margin = frame_taps(channels, 0, N * period, 0.0)
    shares = np.zeros(len(delays))
    for tap in range(len(delays)):
        for n in range(N):
            shares[tap] += norm2(get(known[tap], margin + M // 2 + n * period))
    shares /= shares.sum()
    weights = np.empty(M, np.float32)
    row_energies = np.zeros(M)
    for m in range(M):
        reaching = noise
        for tap in range(len(delays)):
            reaching += shares[tap] * variance[(m - delays[tap]) % M]
        weights[m] = 1 / reaching
        for n in range(N):
            row_energies[m] += norm2(sent[m + M * n])

    starts = np.zeros(count)
    energies = np.zeros(count)
    for d in range(count):
        for m in range(M):
            energy = weights[m] * row_energies[m - d]
            energies[d] += energy
            starts[d] += energy * m
        starts[d] = round(starts[d] / energies[d])

    taps = np.empty((N, count), np.complex64)
    weighted = np.zeros((2, padded(M)), np.float32)
    recent = np.zeros((2, M + padded(M)), np.float32)  # what was sent before a block, and in it
    for n in range(N):
        before = (n - 1) % N if layout.span > M else n
        copy_to_split(sent[before * M : (before + 1) * M], recent, 0)
        copy_to_split(sent[n * M : (n + 1) * M], recent, M)
        for m in range(M):
            weighted[0, m] = errors[m + M * n].real * weights[m]
            weighted[1, m] = errors[m + M * n].imag * weights[m]
        for d in range(count):
            match = spread(0j)
            for m in range(0, M, LANES):
                match += load_split(weighted, m) * conj(load_split(recent, M + m - d))
            taps[n, d] = total(match) * (N / energies[d])
        for tap in range(len(delays)):
            d = delays[tap]
            if 0 <= d < count:
                taps[n, d] += get(known[tap], margin + int(starts[d]) + n * period)
    return taps, starts, energies
