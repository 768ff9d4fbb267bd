#!/usr/bin/python3
"""Sends a file from a USRP on the paper's chain. Transmit only on a frequency that you may use.

Usage: paper_usrp_tx.py FILE. Start paper_usrp_rx.py first.
"""

import sys

from gnuradio import blocks, gr, otfs, uhd

if len(sys.argv) != 2:
    sys.exit(__doc__)
file = blocks.file_source(1, sys.argv[1])

sink = uhd.usrp_sink("", uhd.stream_args(cpu_format="fc32", channels=[0]), "")
sink.set_samp_rate(1e6)
sink.set_center_freq(2.45e9, 0)
sink.set_normalized_gain(0.65, 0)  # of the range; on a cable, put in 30 dB of attenuation

cfg = otfs.Config(pilot="embedded")
tb = gr.top_block()
tb.connect(
    file,
    otfs.packer(cfg),
    otfs.conv_encoder(cfg),
    otfs.interleaver(cfg),
    otfs.mapper(cfg),
    otfs.modulator(cfg),
    otfs.add_preamble(cfg, sample_rate=sink.get_samp_rate()),
    sink,
)
tb.run()  # until the last burst has aired
