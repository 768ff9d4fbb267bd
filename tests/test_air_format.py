"""A receiver of air format 2, written from docs/air-format.md and the standard's base graphs alone."""

import zlib
from fractions import Fraction

import numpy as np
import pytest
from gnuradio import gr, otfs
from gnuradio.filter import firdes
from gnuradio.otfs.dsp.coding.ldpc.tables import BASE_GRAPH_1, BASE_GRAPH_2
from gnuradio.otfs.sim import air

from support import ROOT, gaussian

PAGE = (ROOT / "docs/air-format.md").read_text()


def table_of_modes():
    """Each row's cells, by the mode's number."""
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in PAGE.splitlines()]
    return {int(row[0]): row[1:] for row in rows if len(row) > 2 and row[1] in otfs.MODES}


def qpsk(seed, count):
    def splitmix(i):
        z = (seed + (i + 1) * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    numbers = [splitmix(i) for i in range(count)]
    return np.exp(0.25j * np.pi * (2 * np.array([z >> 62 for z in numbers]) + 1))


def data_blocks(samples, M, N, R):
    """Each frame of a burst over one path, as (N, D) symbols."""
    Q = 2 * (R // 3) + 28
    K = qpsk(2, 16 + Q + 14 * N)
    p = next(p for p in range(N - 1, 999) if all(p % d for d in range(2, p)))
    known = np.zeros((N, M), complex)
    for n, r in np.ndindex(N, R):
        sign = 1 if (n + p // 4) % p in {i * i % p for i in range(p)} else -1
        known[n, r] = K[16 + Q + 14 * n + r % 14] * sign ** (r // 14)
    filtered = np.convolve(samples, firdes.root_raised_cosine(1, 2, 1, 0.25, 25))
    start = max(range(200), key=lambda t: abs(np.vdot(known, filtered[t::2][: M * N])))
    symbols = filtered[start::2]
    for first in range(0, len(symbols) - M * N, 16 + M * N + R + Q):
        blocks = symbols[first : first + M * N].reshape(N, M)
        yield blocks[:, R:] / (np.vdot(known, blocks) / (N * R))


def mode_and_symbols(blocks):
    N = len(blocks)
    F = -(-32 // N)
    field = blocks[:, -F:].ravel() * qpsk(3, N * F).conj()
    walsh = [[(-1) ** bin(m & i).count("1") for i in range(N * F)] for m in range(8)]
    number = np.argmax((walsh @ field).real)
    return table_of_modes()[number][0], np.fft.fft(blocks[:, :-F], axis=0, norm="ortho").ravel()


def soft_bits(symbols, width):
    """(symbols, width), positive for a 0."""
    scale = {2: 2, 4: 10, 6: 42}[width] ** 0.5
    bits = [np.stack([symbols.real, symbols.imag], 1) * scale]
    for j in reversed(range(1, width // 2)):
        bits.append(2**j - np.abs(bits[-1]))
    return np.hstack(bits)


def min_sum(llrs, base_graph, size_set):
    """Decode a codeword's LLRs (columns, Z) in place."""
    rows = {}
    for row, column, *shifts in base_graph:
        rows.setdefault(row, []).append((column, shifts[size_set]))
    Z = llrs.shape[1]
    messages = dict.fromkeys(rows, 0)
    for row in 8 * list(rows):
        columns, shifts = np.array(rows[row]).T[:, :, None]
        places = columns, (np.arange(Z) + shifts) % Z
        heard = llrs[places] - messages[row]
        signs = np.where(heard < 0, -1, 1)
        least, second = np.sort(np.abs(heard), axis=0)[:2]
        others = np.where(np.abs(heard) == least, second, least)
        messages[row] = 0.75 * signs * signs.prod(axis=0) * others
        llrs[places] = heard + messages[row]


def information_bits(soft, rate):
    symbols = len(soft)
    B = int(soft.size * rate)
    second = B <= 308 or (B <= 3840 and rate <= 0.67) or rate <= 0.25
    longest, info_columns, columns = (3840, 10, 52) if second else (8448, 22, 68)
    while B % (C := 1 if longest >= B else -(-B // (longest - 24))):
        B -= 1
    filled = B // C + 24 * (C > 1)
    Kb = 22 if not second else 10 if B > 640 else 9 if B > 560 else 8 if B > 192 else 6
    sizes = [(a << j, i) for i, a in enumerate([2, 3, 5, 7, 9, 11, 13, 15]) for j in range(8)]
    Z, size_set = min(size for size in sizes if Kb * size[0] >= filled)
    buffer = np.r_[2 * Z : filled, info_columns * Z : columns * Z]
    for block in np.split(soft, np.cumsum([(symbols + c) // C for c in range(C - 1)], dtype=int)):
        llrs = np.bincount(np.resize(buffer, block.size), block.T.ravel(), columns * Z)
        llrs[filled : info_columns * Z] = 1e3
        min_sum(llrs.reshape(columns, Z), BASE_GRAPH_2 if second else BASE_GRAPH_1, size_set)
        yield from llrs[: B // C] < 0


def checked(data):
    assert zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "big")
    return data[:-4]


def receive(samples, M, N, R):
    """Each PDU's sender, sequence number, mode and bytes."""
    numbers = []
    held = b""
    for blocks in data_blocks(samples, M, N, R):
        mode, symbols = mode_and_symbols(blocks)
        modulation, rate = mode.split("-")
        soft = soft_bits(symbols, {"qpsk": 2, "16qam": 4, "64qam": 6}[modulation])
        bits = np.array(list(information_bits(soft, Fraction(rate))))
        bits ^= qpsk(1, len(bits)).imag < 0  # the top bit
        body = checked(np.packbits(bits[: len(bits) // 8 * 8]).tobytes())
        sender, frame, sequence = (int.from_bytes(body[i : i + 3], "big") for i in (0, 3, 6))
        numbers.append(frame)
        rest = body[9:]
        while len(rest) >= 2 and (label := int.from_bytes(rest[:2], "big")):
            starts, ends, length = label >> 15, label >> 14 & 1, label % 2**14
            held = (b"" if starts else held) + rest[2 : 2 + length]
            rest = rest[2 + length :]
            if ends:
                yield sender, sequence, mode, held if starts else checked(held)
                sequence += 1
        assert not any(rest)
    assert set(np.diff(numbers) % 2**24) == {1}


@pytest.mark.parametrize(("M", "N", "R"), [(128, 32, 30), (96, 12, 24)])
def test_the_page_is_enough_to_write_a_receiver(M, N, R):
    link = otfs.Link(M, N, R)
    rng = np.random.default_rng(0)
    sent = [
        (mode, rng.bytes(length))
        for mode in otfs.MODES
        for length in (20, 0, otfs.Mode(link, mode).max_payload, 1)
    ]
    transmitter = otfs.transmitter(link, sender=0xABCDEF)
    for mode, data in sent:
        transmitter.send(data, mode=mode)
    transmitter.finish()
    samples = np.pad(air.collect(gr.top_block(), transmitter), 37) * np.exp(2j)
    samples += link.noise_var(27) ** 0.5 * gaussian(rng, len(samples))
    assert list(receive(samples, M, N, R)) == [(0xABCDEF, i, *pdu) for i, pdu in enumerate(sent)]


def test_the_table_of_modes_is_true():
    for number, name in enumerate(otfs.MODES):
        mode = otfs.Mode(otfs.Link(), name)
        layout = mode.config.fec.layout
        facts = name, layout.info_bits, layout.graph.base, layout.blocks, layout.graph.Z
        assert table_of_modes()[number] == [*map(str, facts), str(mode.max_payload)]
