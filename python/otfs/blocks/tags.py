"""The channel-state tag, and Python values as messages."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.channel.paths import ChannelState, channel_state

CSI = "otfs_csi"
CSI_KEY = pmt.intern(CSI)
_FIELDS = _GAINS, _DELAYS, _DOPPLERS, _NOISE = [pmt.intern(name) for name in ChannelState._fields]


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
    tag = gr.tag_t()
    tag.offset, tag.key = checks.whole("offset", offset), CSI_KEY
    tag.value = csi_value(channel_state(gains, delays, dopplers, noise_var))
    return tag


def csi_value(state: ChannelState) -> Any:
    """The tag's value: a dictionary with the field names of `ChannelState`."""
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


def is_csi(tag: Any) -> bool:
    """Whether this is a channel-state tag."""
    return bool(pmt.eq(tag.key, CSI_KEY))


def read_csi(tag: Any) -> ChannelState | None:
    """The state in a tag, or None if it is malformed. The equalizer checks the values' ranges."""
    value, missing = tag.value, pmt.PMT_NIL
    try:
        gains = pmt.c64vector_elements(pmt.dict_ref(value, _GAINS, missing))
        delays = pmt.f64vector_elements(pmt.dict_ref(value, _DELAYS, missing))
        dopplers = pmt.f64vector_elements(pmt.dict_ref(value, _DOPPLERS, missing))
        noise_var = pmt.to_double(pmt.dict_ref(value, _NOISE, missing))
    except (TypeError, ValueError, RuntimeError):
        return None
    if not 0 < len(gains) == len(delays) == len(dopplers):
        return None
    return ChannelState(gains, delays, dopplers, noise_var)


def dictionary(**fields: Any) -> Any:
    """A PMT dictionary of plain Python or NumPy scalars."""
    return pmt.to_pmt({k: v.item() if isinstance(v, np.generic) else v for k, v in fields.items()})


def pdu(values: Array | bytes, **fields: Any) -> Any:
    """A PDU of bytes, or of float32 or complex64 values."""
    if isinstance(values, bytes):
        vector = pmt.init_u8vector(len(values), list(values))
    else:
        make = pmt.init_c32vector if np.iscomplexobj(values) else pmt.init_f32vector
        vector = make(values.size, values.ravel().tolist())
    return pmt.cons(dictionary(**fields), vector)
