"""Stopping, restarting, locking and interrupting. A hang fails by pytest's timeout."""

import signal
import threading
import time

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.sim import air

from support import in_background, random_bits, source, transmit_chain, wait_for

CFG, LINK = otfs.Config(), otfs.Link()


def paper(tb, workers):
    """An endless chain, and a function that says how far it has come without error."""
    bits, meter = (
        blocks.vector_source_b(random_bits(CFG, 10).ravel().tolist(), True),
        otfs.error_meter(CFG),
    )
    channel, equalizer = (
        otfs.multipath_channel(CFG, 14, unit_gain=True),
        otfs.turbo_equalizer(CFG, workers=workers),
    )
    tb.connect(bits, *transmit_chain(CFG), channel, otfs.demodulator(CFG), equalizer, (meter, 1))
    tb.connect(bits, meter, blocks.null_sink(4))
    return bits, lambda: -1 if meter.errors else meter.bits // CFG.info_bits


def link(tb, workers):
    samples = blocks.vector_source_c(air.transmit(LINK, air.random_payloads(LINK, 10)), True)
    rx = otfs.receiver(LINK, workers=workers)
    tb.connect(samples, rx)
    return samples, lambda: -1 if rx.counters.failed else rx.counters.good


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("build", [paper, link])
def test_lock_unlock_stop_and_restart_go_on_without_error_and_leave_no_thread(build, workers):
    tb, threads = gr.top_block(), set(threading.enumerate())
    first, progress = build(tb, workers)
    for _ in range(2):
        first.rewind()
        tb.start()
        for _ in range(3):
            time.sleep(0.1)
            wait_for(lambda before=progress(): progress() > before + 20)  # noqa: B008
            tb.lock()
            tb.unlock()
        tb.stop()
        tb.wait()
        assert progress() > 60
        wait_for(lambda: set(threading.enumerate()) <= threads)


def test_a_finite_flowgraph_gives_the_same_when_run_again():
    tb, first, sink = gr.top_block(), source(random_bits(CFG, 5)), blocks.vector_sink_b()
    tb.connect(
        first,
        *transmit_chain(CFG),
        otfs.multipath_channel(CFG, 3),
        otfs.demodulator(CFG),
        otfs.turbo_equalizer(CFG, workers=2),
        sink,
    )
    for _ in range(2):
        first.rewind()
        tb.run()
    runs = np.reshape(sink.data(), (2, 5 * CFG.info_bits))
    assert np.array_equal(*runs)


def test_an_idle_transmitter_stops_and_sends_again():
    tb, tx, rx = gr.top_block(), otfs.transmitter(LINK), otfs.receiver(LINK)
    tb.connect(tx, rx)
    for count in 1, 2:
        tb.start()
        time.sleep(0.1)
        tx.send(b"alone")
        wait_for(lambda count=count: rx.counters.good == count)
        tb.stop()
        tb.wait()
    assert tx.sent == 2


def test_ctrl_c_ends_a_script():
    script = """
from gnuradio import blocks, gr, otfs
cfg, tb = otfs.Config(), gr.top_block()
tb.connect(blocks.vector_source_c([1, 1j, -1], True), otfs.modulator(cfg), otfs.multipath_channel(cfg, 3),
           otfs.demodulator(cfg), otfs.turbo_equalizer(cfg, workers=2), blocks.null_sink(1))
tb.start()
print("running", flush=True)
tb.wait()
print("ended")
"""
    with in_background("-c", script) as process:
        assert "running\n" in iter(process.stdout.readline, "")
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert "ended" in process.communicate(timeout=60)[0].split()
