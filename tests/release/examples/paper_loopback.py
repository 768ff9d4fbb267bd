#!/usr/bin/python3
"""The paper's chain over its random channel, with the bit error rate at the end."""

import numpy as np
from gnuradio import blocks, gr, otfs

cfg = otfs.Config()
bits = np.random.default_rng(0).integers(0, 2, 200 * cfg.info_bits)
sink = blocks.vector_sink_b()

tb = gr.top_block()
tb.connect(
    blocks.vector_source_b(bits.tolist()),
    otfs.conv_encoder(cfg),
    otfs.interleaver(cfg),
    otfs.mapper(cfg),
    otfs.modulator(cfg),
    otfs.multipath_channel(cfg, ebn0_db=8, paths=4, seed=1),
    otfs.demodulator(cfg),
    otfs.turbo_equalizer(cfg),
    sink,
)
tb.run()
print(f"BER over {len(bits)} bits: {np.mean(sink.data() != bits):.1e}")
