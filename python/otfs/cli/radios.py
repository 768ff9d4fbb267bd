"""Opens and tunes a USRP or a SoapySDR device for `tx` and `rx`."""

import argparse
import math
import sys
from typing import Any, NamedTuple

from ..dsp.link.link import Link
from ..dsp.link.waveform import usable_rates
from .media import opening

_LENGTH_TAG = "burst"  # gr-soapy ends a burst by its length, not by tx_eob.
_HACKRF_BUFFER = 1 << 17  # samples, which its driver holds until they are all there
_PLUTO_BUFFERS_A_SECOND = 60  # at most; its driver rounds their size up to a power of two
SAME_RATE = 1e-6  # A share of the sample rate that is not worth resampling for.


class Radio(NamedTuple):
    """A tuned radio's block, the rate that it took, and what it needs of a transmitter."""

    block: Any
    rate: float
    transmitter_options: dict[str, Any]


def open_radio(args: argparse.Namespace, link: Link, rate: float, sending: bool) -> Radio:
    """The radio that `args` name, running at or near the link's sample `rate`."""
    if args.freq is None:
        raise ValueError("a radio needs --freq: give a frequency that you may use")
    lowest, highest = usable_rates(link, rate)
    with opening("the radio", "check its cable, its arguments and its driver"):
        radio = _soapy(args, rate, sending) if args.usrp is None else _usrp(args, rate, sending)
    if not lowest <= radio.rate <= highest:
        raise ValueError(
            f"the radio runs at {radio.rate:.9g} Hz, and a link at {rate:.9g} Hz needs "
            f"{lowest:.9g} to {highest:.9g}: change --radio-rate, or --rate at both ends"
        )
    if args.gain == 0:
        meaning = "about 90 dB under full power" if sending else "the least sensitive setting"
        print(
            f"The gain is 0 dB, which on a B2xx or Pluto is {meaning}. If nothing arrives, raise "
            "--gain; on a cable, put 30 dB of attenuation in first.",
            file=sys.stderr,
        )
    return radio


def _usrp(args: argparse.Namespace, rate: float, sending: bool) -> Radio:
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    block = uhd.usrp_sink(args.usrp, stream, "") if sending else uhd.usrp_source(args.usrp, stream)
    block.set_samp_rate(args.radio_rate or rate)  # UHD takes the nearest that it can make.
    block.set_center_freq(args.freq, 0)
    block.set_gain(args.gain, 0)
    if args.antenna:
        block.set_antenna(args.antenna, 0)
    return Radio(block, block.get_samp_rate(), {})


def _soapy(args: argparse.Namespace, rate: float, sending: bool) -> Radio:
    from gnuradio import soapy

    block = (soapy.sink if sending else soapy.source)(args.soapy, "fc32", 1, "", "", [""], [""])
    if sending:
        block.set_length_tag_name(_LENGTH_TAG)
    try:
        block.set_sample_rate(0, args.radio_rate or rate)
    except ValueError:  # gr-soapy refuses a rate that the driver does not list.
        if args.radio_rate:
            raise
        block.set_sample_rate(0, _nearest_rate(block.get_sample_rate_range(0), rate))
    block.set_frequency(0, args.freq)
    block.set_gain(0, args.gain)
    if args.antenna:
        block.set_antenna(0, args.antenna)
    actual = block.get_sample_rate(0)
    pluto_buffer = 1 << math.ceil(math.log2(max(actual / _PLUTO_BUFFERS_A_SECOND, 1)))
    options = {"length_tag": _LENGTH_TAG, "pad_multiple": max(_HACKRF_BUFFER, pluto_buffer)}
    return Radio(block, actual, options)


def _nearest_rate(ranges: list[Any], rate: float) -> float:
    """The lowest rate in `ranges` above `rate`, which loses no bandwidth; or else their highest."""
    above = [span.minimum() for span in ranges if span.minimum() > rate]
    return float(min(above, default=max((span.maximum() for span in ranges), default=rate)))
