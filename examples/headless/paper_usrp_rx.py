#!/usr/bin/python3
"""Writes what paper_usrp_tx.py sends to a new file, until Ctrl-C. Usage: paper_usrp_rx.py FILE."""

import contextlib
import sys
import time
from pathlib import Path

from gnuradio import blocks, gr, otfs, uhd

if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
    sys.exit(__doc__)
file = blocks.file_sink(1, sys.argv[1])

source = uhd.usrp_source("", uhd.stream_args(cpu_format="fc32", channels=[0]))
source.set_samp_rate(1e6)
source.set_center_freq(2.45e9, 0)
source.set_normalized_gain(0.55, 0)  # of the range; aim for a peak of -45 to -15 dBFS

cfg = otfs.Config(pilot="embedded")
unpacker = otfs.unpacker(cfg)
level = otfs.level_meter()
tb = gr.top_block()
tb.connect(
    source,
    otfs.synchronizer(cfg, sample_rate=1e6),
    otfs.demodulator(cfg),
    otfs.channel_estimator(cfg),
    otfs.turbo_equalizer(cfg),
    unpacker,
    file,
)
tb.connect(source, level)
tb.start()
with contextlib.suppress(KeyboardInterrupt):
    while True:
        time.sleep(1)
        print("Input:", level.summary(), "|", unpacker.summary())
tb.stop()
tb.wait()
file.close()
print(unpacker.summary())
