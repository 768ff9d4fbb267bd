"""A channel state as the delay-Doppler matrix H_DD = (F_N ⊗ I_M)·H·(F_Nᴴ ⊗ I_M), in SciPy's form.

Between two delay rows, H is a few diagonals of an N × N matrix. The DFT turns each such *line* into
a circulant matrix of its Doppler spectrum, so the transform is never multiplied out.
"""

import numpy as np
import scipy.fft
import scipy.sparse

from .. import checks
from ..arrays import Indices, Samples
from ..config import Config
from .batch import Channels, frame_taps
from .paths import sinc_pulse
from .state import State, checked_state

_MOST_ENTRIES = 1 << 26  # Building this many takes about 3 GB.
_NOWHERE = -1


def delay_doppler_matrix(state: State, cfg: Config, floor: float) -> scipy.sparse.csr_matrix:
    """See `ChannelState.matrix`."""
    checks.instance("cfg", cfg, Config)
    floor = checks.number("floor", floor, 0, 1)
    M, N = cfg.M, cfg.N
    channels = Channels.of([checked_state(state)], cfg.symbols, sinc_pulse())
    rows, columns, values = _in_time(channels, cfg)

    block, row = np.divmod(rows, M)
    source_block, source = np.divmod(columns, M)
    keys, line = np.unique((row * M + source) * N + (block - source_block) % N, return_inverse=True)
    lines = scipy.sparse.coo_matrix((values, (line, block)), (len(keys), N)).toarray()
    spectra = scipy.fft.fft(lines.astype(np.complex128), norm="forward")

    line, doppler = np.nonzero(np.abs(spectra) > floor * channels.power()[0] ** 0.5)
    if len(line) * N > _MOST_ENTRIES:
        raise ValueError(
            f"the matrix would have {len(line) * N:.1e} entries: raise floor, or shrink the grid"
        )
    row, source, blocks_back = np.unravel_index(keys[line, None], (M, M, N))
    k = np.arange(N)
    turns = np.exp(-2j * np.pi * k / N)
    entries = spectra[line, doppler, None] * turns[blocks_back * k % N]
    places = (row + M * ((k + doppler[:, None]) % N)).ravel(), (source + M * k).ravel()
    return scipy.sparse.csr_matrix((entries.ravel(), places), (cfg.symbols, cfg.symbols))


def _in_time(channels: Channels, cfg: Config) -> tuple[Indices, Indices, Samples]:
    """The rows, columns and values of H, with the guards added before it and removed after it."""
    length = cfg.samples - cfg.lead
    delays, split, margin = frame_taps(channels, 0, length, 0.0)
    taps = (split[:, 0] + 1j * split[:, 1])[:, margin : margin + length]

    span, place = np.divmod(np.arange(cfg.samples), cfg.span + cfg.cp)
    item = span * cfg.span + (place - cfg.lead) % cfg.span  # of the frame without guards
    guard = (place < cfg.lead) | (place >= cfg.lead + cfg.span)
    unguarded = np.where(guard, _NOWHERE, item)
    # A prefix is sent and then dropped. Zeros are not sent, but what arrives in them is kept.
    sent, heard = (unguarded, item) if cfg.guard == "zeros" else (item, unguarded)

    sources = np.arange(cfg.lead, cfg.samples) - delays[:, None]
    columns = np.where(sources >= 0, sent[np.clip(sources, 0, cfg.samples - 1)], _NOWHERE)
    rows = np.broadcast_to(heard[cfg.lead :], columns.shape)
    used = (rows != _NOWHERE) & (columns != _NOWHERE) & (sources < cfg.samples)
    return rows[used], columns[used], taps[used]
