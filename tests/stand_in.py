"""Stand-ins for the UHD and Soapy blocks, joined by a cable with 30 dB of attenuation.

`python stand_in.py SECONDS SCRIPT ARGS...` runs a script with them in place of `gnuradio.uhd` and
`gnuradio.soapy`, so that no device is opened, and interrupts it after SECONDS of streaming. The
environment's CABLE names the file that joins sinks to sources, and RATE a rate that a USRP forces.
With CABLE_IN, sources listen to that file instead.

Queues, rates, gain ranges and tags are as the drivers' source has them. Powers and noise are round
guesses, good only for telling a usable gain from a hopeless one.
"""

import collections
import math
import os
import runpy
import signal
import sys
import threading
import time
import types
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import gnuradio
import numpy as np
import pmt
import scipy.signal
from gnuradio import gr

BROKEN_RULES = []
STREAMING = threading.Event()
INTERRUPTED = threading.Event()
_ALIVE = []
FULL_POWER_DBM = 5  # of a full-scale signal at the highest gain
ATTENUATOR_DB = 30
LARGEST_INPUT_DBM = -15
FULL_SCALE_DBM = 15  # of a receiver at its lowest gain
NOISE_DBM_A_HZ = -166
CONVERTER_NOISE_DBFS = -70


class Span(NamedTuple):
    low: float
    high: float

    def minimum(self):
        return self.low

    def maximum(self):
        return self.high


class Driver(NamedTuple):
    """`slots` buffers of `unit(rate)` samples queue on the host, and `in_flight` more beyond it.

    At a burst's end, a part of a buffer is "sent", "filled" with zeros, or "held".
    """

    rates: tuple
    rx_gains: Span
    tx_gains: Span = None
    has_time: bool = False
    unit: object = None
    slots: int = 0
    in_flight: int = 0
    at_burst_end: str = "sent"


DRIVERS = {
    "b2xx": Driver((), Span(0, 76), Span(0, 89.75), True, lambda rate: 2040, 16),
    "lime": Driver((Span(1e5, 65e6),), Span(-12, 61), Span(-12, 64), True, lambda rate: 1020, 4112),
    "hackrf": Driver(
        tuple(Span(n * 1e6, n * 1e6) for n in range(1, 21)),
        Span(0, 116),
        Span(0, 61),
        unit=lambda rate: 131072,
        slots=15,
        in_flight=4,
        at_burst_end="held",
    ),
    "plutosdr": Driver(
        (Span(25e6 / 384, 61.44e6),),
        Span(0, 73),
        Span(0, 89),
        unit=lambda rate: 1 << math.ceil(math.log2(rate / 60)),
        slots=4,
        at_burst_end="filled",
    ),
    "rtlsdr": Driver((Span(225001, 3e5), Span(900001, 3.2e6)), Span(0, 49.6), has_time=True),
}


class BurstRules:
    """What gr-uhd's sink asks of its input."""

    def __init__(self, length_tag=""):
        self.length_tag, self.open, self.end, self.bursts, self.broken = length_tag, False, 0, 0, []

    def check(self, first, samples, tags):
        if len(samples) and np.abs(samples.view(np.float32)).max() > 1:
            self.broken.append("a sample passes full scale")
        marks = {}
        for tag in tags:
            marks.setdefault(tag.offset, {})[str(tag.key)] = tag.value
        position, stop = first, first + len(samples)
        for offset in [*sorted(marks), stop]:
            if offset > position and not (self.end >= offset if self.length_tag else self.open):
                self.broken.append(f"sample {position} is outside a burst")
            self._mark(offset, marks.get(offset, {}))
            position = offset + ("tx_eob" in marks.get(offset, {}) and not self.length_tag)

    def _mark(self, offset, keys):
        starts = (self.length_tag or "tx_sob") in keys
        if starts and (self.end > offset if self.length_tag else self.open):
            self.broken.append(f"a burst starts at {offset}, inside another")
        if starts and self.length_tag:
            self.end = offset + pmt.to_long(keys[self.length_tag])
        if "tx_time" in keys:
            value = keys["tx_time"]
            sound = pmt.is_tuple(value) and pmt.is_uint64(pmt.tuple_ref(value, 0))
            if not (starts and sound and 0 <= pmt.to_double(pmt.tuple_ref(value, 1)) < 1):
                self.broken.append(f"tx_time at {offset} is misplaced or malformed")
        self.open = (self.open or starts) and "tx_eob" not in keys
        self.bursts += starts


class _Radio(gr.sync_block):
    """The cable's file holds samples in √mW, and the file beside it their rate."""

    def __init__(self, name, driver, sending):
        ports = [np.complex64]
        super().__init__(name, ports if sending else None, None if sending else ports)
        self.driver = DRIVERS[driver]
        self.gains = self.driver.tx_gains if sending else self.driver.rx_gains
        if self.gains is None:
            raise ValueError(f"{name}: Unsupported number of channels. Only  0 channels available.")
        self.gain = self.gains.low
        self.rate = 1e6
        self.cable = Path(os.environ.get("CABLE" if sending else "CABLE_IN", os.environ["CABLE"]))
        self.cable_rate = Path(f"{self.cable}.rate")
        self.cable.touch()
        _ALIVE.append(self)

    def tune(self, *_):
        pass

    set_antenna = set_bandwidth = set_dc_offset = set_iq_balance = tune


class _Uhd:
    """Takes the nearest rate and gain that it has."""

    def set_samp_rate(self, rate):
        self.rate = float(os.environ.get("RATE", rate))

    def get_samp_rate(self):
        return self.rate

    def set_gain(self, gain, channel):
        self.gain = min(max(gain, self.gains.low), self.gains.high)

    def set_normalized_gain(self, share, channel):
        assert 0 <= share <= 1
        self.gain = share * self.gains.high

    set_center_freq = _Radio.tune


class _Soapy:
    """Refuses a rate that it does not have, and ignores such a gain."""

    def set_sample_rate(self, channel, rate):
        if not any(span.low <= rate <= span.high for span in self.driver.rates):
            raise ValueError(f"{self.name()}: Unsupported sample rate ({rate:f}).")
        self.rate = float(rate)

    def get_sample_rate(self, channel):
        return self.rate

    def get_sample_rate_range(self, channel):
        return list(self.driver.rates)

    def set_gain(self, channel, gain):
        if self.gains.low <= gain <= self.gains.high:
            self.gain = gain

    def get_gain_range(self, channel):
        return self.gains

    set_frequency = set_frequency_correction = set_gain_mode = set_dc_offset_mode = _Radio.tune


class _Sink(_Radio):
    """Queues buffers, and airs each when its time has passed. Closing discards the rest."""

    def __init__(self, name, driver):
        super().__init__(name, driver, sending=True)
        self.rules = BurstRules()
        self.rules.broken = BROKEN_RULES
        self.queue = collections.deque()  # when each buffer will have aired, and its samples
        self.part = np.zeros(0, np.complex64)
        self.free_at = 0.0
        self.lock = threading.Lock()
        self.closed = False
        self.lost = 0

    def start(self):
        self.cable_rate.write_text(repr(self.rate))
        threading.Thread(target=self._keep_airing, daemon=True).start()
        return True

    def close(self):
        self._air()
        with self.lock:
            self.closed = True
            self.lost = sum(map(np.count_nonzero, [self.part, *(x for _, x in self.queue)]))
        if self.lost and not INTERRUPTED.is_set():
            BROKEN_RULES.append(f"the sink closed with {self.lost} samples not aired")

    def write(self, samples, ends_burst):
        unit = self.driver.unit(self.rate)
        self.part = np.concatenate([self.part, samples])
        if ends_burst and self.driver.at_burst_end == "filled":
            self.part = np.pad(self.part, (0, -len(self.part) % unit))
        least = 1 if ends_burst and self.driver.at_burst_end == "sent" else unit
        while len(self.part) >= least:
            while len(self.queue) >= self.driver.slots + self.driver.in_flight:
                time.sleep(0.002)
            buffer, self.part = self.part[:unit], self.part[unit:]
            soonest = time.monotonic() + self.driver.in_flight * unit / self.rate
            self.free_at = max(self.free_at, soonest) + len(buffer) / self.rate
            self.queue.append((self.free_at, buffer))

    def _keep_airing(self):
        while not self.closed:
            self._air()
            time.sleep(0.004)

    def _air(self):
        power_dbm = FULL_POWER_DBM + self.gain - self.gains.high - ATTENUATOR_DB
        with self.lock, self.cable.open("ab") as cable:
            while not self.closed and self.queue and self.queue[0][0] <= time.monotonic():
                (self.queue.popleft()[1] * np.float32(10 ** (power_dbm / 20))).tofile(cable)


class UsrpSink(_Uhd, _Sink):
    """Ends bursts at `tx_eob`, or by their length. Its device closes with the program."""

    def __init__(self, address, stream, length_tag=""):
        super().__init__("usrp_sink", "b2xx")
        self.rules.length_tag = length_tag

    def work(self, inputs, outputs):
        first = self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, len(inputs[0]))
        ends = [tag.offset + 1 - first for tag in tags if str(tag.key) == "tx_eob"]
        count = min(ends, default=len(inputs[0]))
        self.rules.check(first, inputs[0][:count], [t for t in tags if t.offset < first + count])
        self.write(inputs[0][:count], bool(ends))
        return count


class SoapySink(_Soapy, _Sink):
    """Knows bursts by a length tag alone, drops what is outside them, and closes as it stops."""

    def __init__(self, device, *_):
        super().__init__("sink", device.partition("driver=")[2] or "lime")
        self.length_tag = None
        self.burst_left = 0

    def set_length_tag_name(self, name):
        self.length_tag = pmt.intern(name)

    def work(self, inputs, outputs):
        samples = inputs[0]
        if np.abs(samples.view(np.float32)).max() > 1:
            BROKEN_RULES.append("a sample passes full scale")
        if self.length_tag is None:
            self.write(samples, False)
            return len(samples)
        if self.burst_left == 0:
            tags = self.get_tags_in_window(0, 0, 1, self.length_tag)
            if not tags:
                BROKEN_RULES.append(f"sample {self.nitems_read(0)} is outside a burst")
                return len(samples)
            self.burst_left = pmt.to_long(tags[0].value)
        samples = samples[: self.burst_left]
        self.burst_left -= len(samples)
        self.write(samples, self.burst_left == 0)
        return len(samples)

    def stop(self):
        self.close()
        return True


class _Source(_Radio):
    """Gives what the cable holds, and noise in real time when that has been still for a while."""

    STILL_SECONDS = 0.4  # Until then, the sink may be in the middle of a burst.

    def __init__(self, name, driver):
        super().__init__(name, driver, sending=False)
        self.noise = (
            np.random.default_rng(0).standard_normal(1 << 20, np.float32).view(np.complex64)
        )
        self.heard = np.zeros(0, np.complex64)
        self.position = 0

    def start(self):
        self.started_at = time.monotonic()
        self.heard_at = -math.inf
        return True

    def work(self, inputs, outputs):
        if self.nitems_written(0) == 0:
            self._add_tags()
        while not (count := self._ready(min(len(outputs[0]), 1 << 17))):
            time.sleep(0.004)
        heard, self.heard = self.heard[:count], self.heard[count:]
        gain_db = self.gain - self.gains.low - FULL_SCALE_DBM
        noise = self.rate * 10 ** ((NOISE_DBM_A_HZ + gain_db) / 10) + 10 ** (
            CONVERTER_NOISE_DBFS / 10
        )
        first = self.nitems_written(0) % (len(self.noise) - count)
        out = outputs[0][:count]
        out[:] = 1e-3 + math.sqrt(noise / 2) * self.noise[first : first + count]
        out[: len(heard)] += 10 ** (gain_db / 20) * heard
        np.clip(out.view(np.float32), -1, 1, out=out.view(np.float32))
        return count

    def _ready(self, room):
        """How many samples can be given now."""
        now = time.monotonic()
        waiting = self.cable.stat().st_size // 8 - self.position
        if waiting and not len(self.heard):
            self._listen(waiting)
        if len(self.heard):
            self.heard_at = now
            return min(len(self.heard), room)
        due = int((now - self.started_at) * self.rate) - self.nitems_written(0)
        return min(due, room) if due > 8192 and now > self.heard_at + self.STILL_SECONDS else 0

    def _listen(self, count):
        self.heard = np.fromfile(self.cable, np.complex64, count, offset=8 * self.position)
        self.position += count
        if np.abs(self.heard).max() > 10 ** (LARGEST_INPUT_DBM / 20):
            BROKEN_RULES.append("the input would damage the receiver")
        ratio = Fraction(self.rate / float(self.cable_rate.read_text())).limit_denominator(1000)
        if ratio != 1:
            self.heard = scipy.signal.resample_poly(self.heard, *ratio.as_integer_ratio())

    def _add_tags(self):
        values = {"rx_rate": pmt.from_double(self.rate), "rx_freq": pmt.from_double(2.45e9)}
        if self.driver.has_time:
            values["rx_time"] = pmt.make_tuple(pmt.from_uint64(1000), pmt.from_double(0.25))
        for key, value in values.items():
            self.add_item_tag(0, 0, pmt.intern(key), value, self.signature)


class UsrpSource(_Uhd, _Source):
    signature = pmt.intern("usrp_source0")

    def __init__(self, address, stream):
        super().__init__("usrp_source", "b2xx")


class SoapySource(_Soapy, _Source):
    signature = pmt.PMT_F

    def __init__(self, device, *_):
        super().__init__("source", device.partition("driver=")[2] or "lime")


def install():
    """Put the stand-ins where `from gnuradio import uhd, soapy` finds them."""
    uhd = types.ModuleType("gnuradio.uhd")
    uhd.stream_args = lambda cpu_format, **_: {"fc32": None}[cpu_format]
    uhd.usrp_sink = UsrpSink
    uhd.usrp_source = UsrpSource
    soapy = types.ModuleType("gnuradio.soapy")
    soapy.sink = SoapySink
    soapy.source = SoapySource
    gnuradio.uhd = sys.modules["gnuradio.uhd"] = uhd
    gnuradio.soapy = sys.modules["gnuradio.soapy"] = soapy


def close_devices():
    """Close what a program's end would close, and return the rules broken since the last call."""
    for radio in _ALIVE:
        if isinstance(radio, _Sink) and not radio.closed:
            radio.close()
    broken = BROKEN_RULES.copy()
    BROKEN_RULES.clear()
    return broken


def _interrupt(seconds):
    STREAMING.wait()
    time.sleep(seconds)
    INTERRUPTED.set()
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


if __name__ == "__main__":
    install()
    start = gr.top_block.start
    gr.top_block.start = lambda *arguments: (start(*arguments), STREAMING.set())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_interrupt, args=[float(sys.argv[1])], daemon=True).start()
    sys.argv = sys.argv[2:]
    try:
        if sys.argv[0] == "gr_otfs":
            runpy.run_module("gnuradio.otfs", run_name="__main__")
        else:
            runpy.run_path(sys.argv[0], run_name="__main__")
    finally:
        if broken := close_devices():
            sys.exit(f"rules broken: {broken[:5]}")
