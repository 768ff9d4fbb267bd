"""From frames to PDUs: never a wrong one, never one twice, and counters that are right."""

import numpy as np
import pmt
from gnuradio import gr, otfs
from gnuradio.otfs.blocks.tags import dictionary
from gnuradio.otfs.dsp.link.packets import Splitter

from support import source, tag

LINK = otfs.Link()


def test_the_deframer_passes_over_a_false_alarm():
    first, second = Splitter(LINK).split(bytes(500))
    marks = [
        tag(f * len(first), pmt.intern("otfs_frame"), dictionary(false_alarm=f == 1))
        for f in range(4)
    ]
    tb, deframer, got = gr.top_block(), otfs.deframer(LINK), []
    tb.connect(source(np.array([first, 0 * first, second, 0 * first]), marks), deframer)
    tb.msg_connect(deframer, "out", otfs.pdu_callback(lambda *pdu: got.append(pdu)), "in")
    tb.run()
    assert got == [(bytes(500), {"sequence": 0})]
    assert (deframer.counters.detected, deframer.counters.failed) == (3, 1)
