"""Chooses the times, taps and bins that a fit works on."""

import math

from ...arrays import Floats
from ...jit import inline, kernel
from .basis import Basis, Part, per_block
from .observation import margin

_STRONG = 0.05  # of the strongest tap's power: such a tap is a path, and no pulse's tail
_TAIL = 3  # symbols beyond a path in which its pulse is sought


@inline
def around_pilots(basis: Basis, delay: float, spread: float) -> tuple[int, int]:
    """The origin and the segments of windows on pilots that come so late, and last so much longer."""
    segments = min(math.ceil((basis.rows + spread) / basis.step), per_block(basis))
    lead = round(delay - (segments * basis.step - basis.rows) / 2)
    # The first knot must not lie after the first data symbol's earliest echo.
    return margin(basis) + basis.first + min(lead, basis.rows - basis.latest), segments


@kernel
def occupied(origin: int, segments: int, powers: Floats, first_bin: int, end_bin: int) -> Part:
    """The part that spans the taps that have power."""
    first, end = _span(powers, 0.0)
    return Part(origin, segments, first, end, first_bin, end_bin)


@inline
def widened(basis: Basis, part: Part, powers: Floats) -> Part:
    """`part`, and every other tap that a channel with the same strong ones could have."""
    first_strong, end_strong = _span(powers, _STRONG * powers.max())
    reach = basis.max_delay + _TAIL
    first = min(part.first_column, max(end_strong - 1 - reach, 0))
    end = max(part.end_column, min(first_strong + 1 + reach, basis.taps))
    return Part(part.origin, part.segments, first, end, part.first_bin, part.end_bin)


@inline
def _span(powers: Floats, least: float) -> tuple[int, int]:
    """The range of columns from the first to the last with more than this power."""
    first = end = 0
    for column in range(len(powers)):
        if powers[column] > least:
            first = first if end else column
            end = column + 1
    return first, end
