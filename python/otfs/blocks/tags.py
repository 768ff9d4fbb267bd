"""The channel-state tag, and Python values to and from tags and messages."""

import functools
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.channel.paths import ChannelState, channel_state
from ..dsp.channel.state import State, TapState, tap_state
from ..dsp.estimation.base import ChannelEstimate

CSI = "otfs_csi"
CSI_KEY = pmt.intern(CSI)
_FIELDS = _GAINS, _DELAYS, _DOPPLERS, _NOISE = [pmt.intern(name) for name in ChannelState._fields]
_KNOTS = pmt.intern("knots")
_STEP = pmt.intern("step")
_ERROR = pmt.intern("error")


def csi_tag(offset: int, gains: Any, delays: Any, dopplers: Any, noise_var: float) -> Any:
    """Build the channel-state tag (a `gr.tag_t`) for the frame that starts at item `offset`.

    The channel is y[n] = Σ h·exp(j2π·k·(n − l)/MN)·x[n − l] + z[n], with n = 0 after the prefix.

    Args:
        offset: the frame's first sample, or its first symbol after the demodulator.
        gains: h for each path.
        delays: l, in samples.
        dopplers: k, in bins of 1/MN cycles a sample.
        noise_var: E|z|².
    """
    return _state_tag(offset, channel_state(gains, delays, dopplers, noise_var))


def taps_tag(offset: int, gains: Any, delays: Any, step: int, noise_var: float) -> Any:
    """The same tag for a channel given as time-varying taps: y[n] = Σ g_d[n]·x[n − d] + z[n].

    Args:
        offset, noise_var: as in `csi_tag`.
        gains: (taps, knots), each g_d at n = 0, step, 2·step ... It runs straight between them.
        delays: d for each tap, in whole samples, rising.
        step: samples from one knot to the next.
    """
    return _state_tag(offset, tap_state(gains, delays, step, noise_var))


def _state_tag(offset: int, state: State) -> Any:
    tag = gr.tag_t()
    tag.offset = checks.whole("offset", offset)
    tag.key = CSI_KEY
    tag.value = csi_value(state)
    return tag


def csi_value(state: State) -> Any:
    """The tag's value: a dictionary of the state's fields. Taps have `knots` for `gains`."""
    if isinstance(state, TapState):
        return dictionary(
            knots=pmt.init_c32vector(state.gains.size, state.gains.ravel().tolist()),
            delays=pmt.init_f64vector(len(state.delays), state.delays.tolist()),
            step=state.step,
            noise_var=float(state.noise_var),
        )
    count = len(state.gains)
    values = (
        pmt.init_c64vector(count, state.gains.tolist()),
        pmt.init_f64vector(count, state.delays.tolist()),
        pmt.init_f64vector(count, state.dopplers.tolist()),
        pmt.from_double(state.noise_var),
    )
    fields = pmt.make_dict()
    for key, value in zip(_FIELDS, values, strict=True):
        fields = pmt.dict_add(fields, key, value)
    return fields


def estimate_value(estimate: ChannelEstimate) -> Any:
    """The same for an estimate, with its `error` if it states one."""
    value = csi_value(estimate.state)
    return pmt.dict_add(value, _ERROR, pmt.from_double(estimate.error)) if estimate.error else value


def read_estimate(tag: Any) -> ChannelEstimate | None:
    """What `read_csi` gives, with the tag's `error`."""
    state = read_csi(tag)
    if state is None:
        return None
    error = pmt.dict_ref(tag.value, _ERROR, pmt.PMT_NIL)
    return ChannelEstimate(state, pmt.to_double(error) if pmt.is_real(error) else 0.0)


def is_csi(tag: Any) -> bool:
    """Whether this is a channel-state tag."""
    return bool(pmt.eq(tag.key, CSI_KEY))


def read_csi(tag: Any) -> State | None:
    """The state in a tag, or None if it is malformed. The equalizer checks the values' ranges."""
    value = tag.value
    missing = pmt.PMT_NIL
    try:
        gains = pmt.c64vector_elements(pmt.dict_ref(value, _GAINS, missing))
        delays = pmt.f64vector_elements(pmt.dict_ref(value, _DELAYS, missing))
        dopplers = pmt.f64vector_elements(pmt.dict_ref(value, _DOPPLERS, missing))
        noise_var = pmt.to_double(pmt.dict_ref(value, _NOISE, missing))
    except (TypeError, ValueError, RuntimeError):
        return _read_taps(value)
    if not 0 < len(gains) == len(delays) == len(dopplers):
        return None
    return ChannelState(gains, delays, dopplers, noise_var)


def _read_taps(value: Any) -> TapState | None:
    missing = pmt.PMT_NIL
    try:
        knots = pmt.c32vector_elements(pmt.dict_ref(value, _KNOTS, missing))
        delays = pmt.f64vector_elements(pmt.dict_ref(value, _DELAYS, missing))
        step = pmt.to_long(pmt.dict_ref(value, _STEP, missing))
        noise_var = pmt.to_double(pmt.dict_ref(value, _NOISE, missing))
        return tap_state(np.reshape(knots, (len(delays), -1)), delays, step, noise_var)
    except (TypeError, ValueError, RuntimeError):
        return None


_intern = functools.cache(pmt.intern)
_WRAPPERS = {bool: pmt.from_bool, int: pmt.from_long, float: pmt.from_double, str: pmt.intern}


def dictionary(**fields: Any) -> Any:
    """A PMT dictionary of Python or NumPy scalars, strings and PMTs."""
    result = pmt.make_dict()
    for key, value in fields.items():
        value = value.item() if isinstance(value, np.generic) else value
        wrap = _WRAPPERS.get(type(value))
        result = pmt.dict_add(result, _intern(key), wrap(value) if wrap else value)
    return result


def read_number(value: Any) -> float:
    """A PMT's finite real value. Raises ValueError if it has none."""
    if pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value):
        return checks.number("its value", pmt.to_python(value))
    raise ValueError("its value is not a number")


def read_time(value: Any) -> tuple[int, float]:
    """Whole and fractional seconds, from UHD's tuple, a pair or a number. Raises ValueError."""
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        parts = [pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)]
    else:
        parts = [pmt.car(value), pmt.cdr(value)] if pmt.is_pair(value) else [value]
    whole, rest = divmod(checks.number("its value", read_number(parts[0]), 0, 2**53), 1)
    carry, rest = divmod(
        rest + sum(checks.number("its fraction", read_number(p), 0, 2**32) for p in parts[1:]), 1
    )
    return int(whole + carry), rest


def time_value(whole: int, fraction: float) -> Any:
    """A time as UHD's tags hold it."""
    carry, fraction = divmod(fraction, 1)
    return pmt.make_tuple(pmt.from_uint64(max(whole + int(carry), 0)), pmt.from_double(fraction))


def read_pdu(message: Any) -> tuple[Any, bytes]:
    """A PDU's metadata and bytes. Raises ValueError for any other message."""
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise ValueError("it is not a PDU of bytes, a pair of metadata and a u8vector")
    return pmt.car(message), bytes(pmt.u8vector_elements(pmt.cdr(message)))


def read_fields(fields: Any) -> dict[str, Any]:
    """A PMT dictionary's PMT values by name; nothing if it is no dictionary."""
    found = {}
    while pmt.is_pair(fields) and pmt.is_pair(item := pmt.car(fields)):
        found[str(pmt.car(item))], fields = pmt.cdr(item), pmt.cdr(fields)
    return found


def pdu(values: Array | bytes, **fields: Any) -> Any:
    """A PDU of bytes, or of float32 or complex64 values."""
    if isinstance(values, bytes):
        vector = pmt.init_u8vector(len(values), list(values))
    else:
        make = pmt.init_c32vector if np.iscomplexobj(values) else pmt.init_f32vector
        vector = make(values.size, values.ravel().tolist())
    return pmt.cons(dictionary(**fields), vector)
