#!/usr/bin/python3
"""Sends ten packets from a USRP. Transmit only on a frequency that you may use."""

import time

from gnuradio import gr, otfs, uhd

sink = uhd.usrp_sink("", uhd.stream_args(cpu_format="fc32", channels=[0]), "")
sink.set_samp_rate(2e6)
sink.set_center_freq(2.45e9, 0)
sink.set_normalized_gain(0.65, 0)  # of the range; on a cable, put in 30 dB of attenuation

tb = gr.top_block()
tx = otfs.transmitter(
    otfs.Link(), mode="qpsk-1/2", sample_rate=2e6, radio_rate=sink.get_samp_rate()
)
tb.connect(tx, sink)
tb.start()
for number in range(10):
    tx.send(b"hello %d" % number)
    time.sleep(0.1)
tx.finish()
tb.wait()  # until the last packet has aired
