#!/usr/bin/python3
"""Packets over a simulated road at 300 km/h. The receiver is told nothing of the channel."""

from gnuradio import gr, otfs

link = otfs.Link()
tx = otfs.transmitter(link, mode="qpsk-1/2")
rx = otfs.receiver(link, sample_rate=2e6)
road = otfs.multipath_channel(
    None, noise_var=link.noise_var(20), profile="EVA", sample_rate=2e6, speed_kmh=300
)
show = otfs.pdu_callback(lambda data, meta: print(data, f"SNR {meta['snr_db']:.0f} dB"))

tb = gr.top_block()
tb.connect(tx, road, rx)
tb.msg_connect(rx, "out", show, "in")
tb.start()
for number in range(5):
    tx.send(b"hello %d" % number)
tx.finish()
tb.wait()
print(rx.summary())
