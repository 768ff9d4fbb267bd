#!/usr/bin/python3
"""Prints each packet that a USRP hears, until Ctrl-C."""

from gnuradio import gr, otfs, uhd

source = uhd.usrp_source("", uhd.stream_args(cpu_format="fc32", channels=[0]))
source.set_samp_rate(2e6)
source.set_center_freq(2.45e9, 0)
source.set_gain(20, 0)

tb, rx = gr.top_block(), otfs.receiver(otfs.Link(), sample_rate=2e6, realtime=True)
tb.connect(source, rx)
tb.msg_connect(rx, "out", otfs.pdu_callback(lambda data, meta: print(data, meta)), "in")
tb.run()
print(rx.summary())
