#!/usr/bin/python3
"""Prints each packet that a USRP hears, and the input's level once a second, until Ctrl-C."""

import contextlib
import time

from gnuradio import gr, otfs, uhd

source = uhd.usrp_source("", uhd.stream_args(cpu_format="fc32", channels=[0]))
source.set_samp_rate(2e6)
source.set_center_freq(2.45e9, 0)
source.set_normalized_gain(0.55, 0)  # of the range; aim for a peak of -45 to -15 dBFS

tb = gr.top_block()
rx = otfs.receiver(otfs.Link(), sample_rate=2e6, realtime=True)
level = otfs.level_meter()
tb.connect(source, rx)
tb.connect(source, level)
tb.msg_connect(rx, "out", otfs.pdu_callback(lambda data, meta: print(data, meta)), "in")
tb.start()
with contextlib.suppress(KeyboardInterrupt):
    while True:
        time.sleep(1)
        print("Input:", level.summary())
tb.stop()
tb.wait()
print(rx.summary())
