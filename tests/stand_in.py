"""Stand-ins for the UHD and Soapy blocks: a cable with an attenuator, and the drivers' rules.

`python stand_in.py SECONDS SCRIPT ARGS...` runs a script with them in place of `gnuradio.uhd` and
`gnuradio.soapy`, so that no device is opened, and interrupts it after SECONDS of streaming. The
environment's CABLE names the file that joins sinks to sources, and RATE a rate that the radio forces.
"""

import os
import runpy
import signal
import sys
import threading
import time
import types
from pathlib import Path

import gnuradio
import numpy as np
import pmt
from gnuradio import gr

BROKEN_RULES = []
STREAMING = threading.Event()
_ALIVE = []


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
    def __init__(self, name, inputs, outputs):
        super().__init__(name, inputs, outputs)
        self.cable, self.rate = Path(os.environ["CABLE"]), 1e6
        self.cable.touch()
        _ALIVE.append(self)

    def set_samp_rate(self, *channel_and_rate):
        self.rate = float(os.environ.get("RATE", channel_and_rate[-1]))

    def get_samp_rate(self, *_):
        return self.rate

    def tune(self, *_):
        pass

    set_sample_rate, get_sample_rate = set_samp_rate, get_samp_rate
    set_center_freq = set_frequency = set_gain = set_antenna = set_bandwidth = tune
    set_frequency_correction = set_dc_offset = set_iq_balance = tune
    set_gain_mode = set_dc_offset_mode = set_time_now = tune


class Sink(_Radio):
    def __init__(self, length_tag=""):
        super().__init__("usrp_sink", [np.complex64], None)
        self.rules = BurstRules(length_tag)
        self.rules.broken = BROKEN_RULES

    def set_length_tag_name(self, name):
        self.rules.length_tag = name

    def work(self, inputs, outputs):
        samples = inputs[0]
        self.rules.check(self.nitems_read(0), samples, self.get_tags_in_window(0, 0, len(samples)))
        with self.cable.open("ab") as cable:
            samples.tofile(cable)
        return len(samples)


class Source(_Radio):
    """Gives what the cable holds, 30 dB down, and noise when it has been still for a while."""

    def __init__(self):
        super().__init__("usrp_source", None, [np.complex64])
        self.rng, self.position = np.random.default_rng(0), 0

    def work(self, inputs, outputs):
        if self.nitems_written(0) == 0:
            now = pmt.make_tuple(pmt.from_uint64(1000), pmt.from_double(0.25))
            for key, value in ("rx_time", now), ("rx_rate", pmt.from_double(self.rate)):
                self.add_item_tag(0, 0, pmt.intern(key), value, pmt.intern("usrp_source0"))
        for _ in range(100):  # The sink may be in the middle of a burst.
            time.sleep(0.004)
            if waiting := self.cable.stat().st_size // 8 - self.position:
                break
        heard = np.fromfile(
            self.cable, np.complex64, min(len(outputs[0]), waiting), offset=8 * self.position
        )
        self.position += len(heard)
        count = len(heard) or len(outputs[0])
        outputs[0][:count] = 1e-3 + 3e-4 * self.rng.standard_normal(2 * count, np.float32).view(
            np.complex64
        )
        outputs[0][: len(heard)] += 0.03 * heard
        return count


def install():
    """Put the stand-ins where `from gnuradio import uhd, soapy` finds them."""
    uhd, soapy = types.ModuleType("gnuradio.uhd"), types.ModuleType("gnuradio.soapy")
    uhd.stream_args = lambda cpu_format, **_: {"fc32": None}[cpu_format]
    uhd.usrp_sink = lambda address, stream, length_tag="": Sink(length_tag)
    uhd.usrp_source = lambda address, stream: Source()
    soapy.sink, soapy.source = lambda *_: Sink("none set"), lambda *_: Source()
    gnuradio.uhd, gnuradio.soapy = sys.modules["gnuradio.uhd"], sys.modules["gnuradio.soapy"] = (
        uhd,
        soapy,
    )


def _interrupt(seconds):
    STREAMING.wait()
    time.sleep(seconds)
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
        if BROKEN_RULES:
            sys.exit(f"rules broken: {BROKEN_RULES[:5]}")
