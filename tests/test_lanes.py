"""Each operation on lanes, against NumPy."""

import operator

import numba
import numpy as np
import pytest
from gnuradio.otfs.dsp import lanes
from gnuradio.otfs.dsp.jit import kernel
from gnuradio.otfs.dsp.lanes import LANES, load, load_split, spread, store

from support import gaussian

RNG = np.random.default_rng(0)
Z, W = gaussian(RNG, 2, LANES).astype(np.complex64)
X, Y = RNG.normal(size=(2, LANES)).astype(np.float32)


def zeros(*shape, dtype=np.float32):
    return np.zeros(shape, dtype)


def split(values):
    return np.stack([values.real, values.imag], axis=-2)


@kernel
def four_operations(a, b, scalar, out):
    x = load(a, 0)
    y = load(b, 0)
    for row, result in enumerate((x + y, x - y, x * y, x / y)):
        store(out, (0, row, 0), result + 0j)
    for row, result in enumerate((x + scalar, x - scalar, x * scalar, x / scalar)):
        store(out, (1, row, 0), result + 0j)
    for row, result in enumerate((scalar + x, scalar - x, scalar * x, scalar / x)):
        store(out, (2, row, 0), result + 0j)


@pytest.mark.parametrize(
    ("a", "b", "scalar"), [(X, Y, 3), (X, W, 2 - 1j), (Z, Y, 0.7), (Z, W, np.complex64(1j))]
)
def test_arithmetic(a, b, scalar):
    out = zeros(3, 4, LANES, dtype=np.complex64)
    four_operations(a, b, scalar, out)
    operations = operator.add, operator.sub, operator.mul, operator.truediv
    expected = [[do(*pair) for do in operations] for pair in ((a, b), (a, scalar), (scalar, a))]
    np.testing.assert_allclose(out, expected, rtol=1e-5)


def test_arithmetic_in_place():
    @kernel
    def accumulate(a, b):
        x = load(a, 0)
        x += load(b, 0)
        x *= load(b, 0)
        x -= spread(1j)
        x /= 3
        store(a, 0, x)

    out = Z.copy()
    accumulate(out, W)
    np.testing.assert_allclose(out, ((Z + W) * W - 1j) / 3, rtol=1e-5)


def test_parts_and_sums():
    @kernel
    def parts(z, reals, conjugates):
        store(reals, (0, 0), lanes.real(load(z, 0)))
        store(reals, (1, 0), lanes.power(load(z, 0)))
        store(reals, (2, 0), spread(2.5))
        store(conjugates, 0, lanes.conj(load(z, 0)))
        return lanes.total(load(z, 0)), lanes.total(load(reals, (0, 0)))

    reals = zeros(3, LANES)
    conjugates = np.zeros_like(Z)
    assert parts(Z, reals, conjugates) == pytest.approx((Z.sum(), Z.real.sum()), rel=1e-5)
    np.testing.assert_allclose(reals, [Z.real, abs(Z) ** 2, [2.5] * LANES], rtol=1e-6)
    assert np.array_equal(conjugates, Z.conj())


def test_comparisons_with_ties_infinities_and_nan():
    @kernel
    def compare(a, b, out):
        x = load(a, 0)
        y = load(b, 0)
        store(out, (0, 0), lanes.maximum(x, y))
        store(out, (1, 0), lanes.minimum(x, y))
        store(out, (2, 0), lanes.clip(x, 1.5))
        store(out, (3, 0), lanes.less(x, y))
        return lanes.less_bits(x, y), lanes.less_bits(x, 0)

    a = np.float32([1, -2, 3, np.nan, np.inf, -np.inf, 0.5, -1])
    b = np.float32([2, -3, 3, 4, 5, 6, -7, 8])
    out = zeros(4, LANES)
    bits = compare(a, b, out)
    assert list(bits) == np.packbits([a < b, a < 0], bitorder="little").tolist()
    assert np.array_equal(out[:3], [np.fmax(a, b), np.fmin(a, b), np.fmin(np.fmax(a, -1.5), 1.5)])
    assert np.array_equal(out[3], a < b)


def test_exp_and_log_keep_their_stated_accuracy():
    @kernel
    def in_place(exponents, numbers):
        for n in range(0, len(exponents), LANES):
            store(exponents, n, lanes.exp(load(exponents, n)))
            store(numbers, n, lanes.log(load(numbers, n)))

    exponents = np.linspace(-80, 80, 80_000, dtype=np.float32)
    numbers = np.geomspace(1e-37, 1e37, 80_000).astype(np.float32)
    exact_powers = np.exp(exponents, dtype=float)
    exact_logs = np.log(numbers, dtype=float)
    in_place(exponents, numbers)
    np.testing.assert_allclose(exponents, exact_powers, rtol=1e-4)
    np.testing.assert_allclose(numbers, exact_logs, rtol=0, atol=1e-5)


def test_padded():
    assert [lanes.padded(n) for n in (0, 1, 8, 9, 16)] == [0, 8, 8, 16, 16]


def copy(source, start, target, at):
    store(target, at, load(source, start))


def copy_from_split(source, start, target, at):
    store(target, at, load_split(source, start))


@pytest.mark.parametrize("values", [X, Z])
def test_a_load_and_a_store_touch_eight_values_at_any_place(values):
    source = np.pad(values[None], ((1, 1), (3, 2)), constant_values=9)
    target = zeros(13, dtype=values.dtype)
    kernel(copy)(source, (1, np.uint8(3)), target, 1)
    assert np.array_equal(target, np.pad(values, (1, 4)))


def test_split_arrays():
    target = zeros(3, 2, 13)
    kernel(copy)(Z, 0, target, (1, 3))
    assert np.array_equal(target, split(np.pad(Z[None], ((1, 1), (3, 2)))))
    back = np.zeros_like(Z)
    kernel(copy_from_split)(target, (1, 3), back, 0)
    assert np.array_equal(back, Z)


@pytest.mark.parametrize(
    ("function", "source", "target"),
    [
        (copy, X.astype(float), X),
        (copy, X, X.astype(float)),
        (copy, X, Z),
        (copy, Z, X),
        (copy, zeros(16)[::2], X),
        (copy, zeros(2, 8), X),
        (copy_from_split, split(Z).astype(float), Z),
    ],
)
def test_an_array_that_would_be_misread_does_not_compile(function, source, target):
    with pytest.raises(numba.TypingError, match="lanes need a C-contiguous"):
        kernel(function)(source, 0, target.copy(), 0)


def test_complex_lanes_cannot_be_compared():
    with pytest.raises(numba.TypingError, match="no order"):
        kernel(lambda z: lanes.less_bits(load(z, 0), 0))(Z)


@pytest.mark.parametrize(
    ("function", "source", "target"),
    [
        (copy, zeros(2, 10), zeros(2, 10)),
        (copy, zeros(2, 10, dtype=np.complex64), zeros(2, 2, 10)),
        (copy_from_split, zeros(2, 2, 10), zeros(2, 10, dtype=np.complex64)),
    ],
)
def test_the_checked_mode_allows_the_last_place_and_no_other(function, source, target, monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    checked = kernel(function)
    last = 1, 2
    checked(source, last, target, last)
    for outside in (0, 3), (1, -1), (2, 0), (-1, 0):
        with pytest.raises(IndexError, match="lanes are out of bounds"):
            checked(source, outside, target, last)
        with pytest.raises(IndexError, match="lanes are out of bounds"):
            checked(source, last, target, outside)
