#!/usr/bin/python3
"""A file crosses GNU Radio's own Channel Model on the paper's chain, with nothing known of it.

Usage: paper_channel_model.py [FILE [COPY]]. With no FILE the script sends itself.
"""

import math
import sys
from pathlib import Path

from gnuradio import blocks, channels, gr, otfs

file = Path(sys.argv[1] if len(sys.argv) > 1 else __file__)
cfg = otfs.Config(pilot="embedded")
tb = gr.top_block()

bursts = otfs.add_preamble(cfg, amplitude=0.25)
tb.connect(
    blocks.file_source(1, str(file)),
    otfs.packer(cfg),
    otfs.conv_encoder(cfg),
    otfs.interleaver(cfg),
    otfs.mapper(cfg),
    otfs.modulator(cfg),
    bursts,
)

# An echo 4 samples late and 3.3 Doppler bins off, then noise 20 dB down and two crystals that differ.
both = blocks.add_cc()
moving = blocks.rotator_cc(2 * math.pi * 3.3 / cfg.symbols)
tb.connect(bursts, (both, 0))
tb.connect(
    bursts, blocks.delay(gr.sizeof_gr_complex, 4), moving, blocks.multiply_const_cc(0.6), (both, 1)
)
air = channels.channel_model(noise_voltage=0.025, frequency_offset=0.008, epsilon=1 + 20e-6)

unpacker = otfs.unpacker(cfg)
sink = blocks.vector_sink_b()
tb.connect(
    both,
    air,
    otfs.synchronizer(cfg),
    otfs.demodulator(cfg),
    otfs.channel_estimator(cfg),
    otfs.turbo_equalizer(cfg),
    unpacker,
    sink,
)
tb.run()

copy = bytes(sink.data())
print(unpacker.summary())
if len(sys.argv) > 2:
    Path(sys.argv[2]).write_bytes(copy)
if copy != file.read_bytes():
    sys.exit("The copy differs.")
print(f"All {len(copy)} bytes arrived.")
