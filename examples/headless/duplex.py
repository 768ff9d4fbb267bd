#!/usr/bin/python3
"""One radio in full-duplex loopback: a USRP, or with --soapy a SoapySDR device.

Put an attenuator of at least 30 dB between TX and RX. A bare cable can destroy the receiver.
"""

import argparse
import time

from gnuradio import gr, otfs

MODE = "qpsk-1/2"
RATE = 2e6
FREQUENCY = 2.45e9
# Shares of the radio's ranges. Aim for an input peak of -45 to -15 dBFS.
TX_GAIN = 0.65
RX_GAIN = 0.55

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--soapy", metavar="ARGS", help="such as driver=lime")
parser.add_argument("--doppler", action="store_true", help="send through a simulated fast channel")
args = parser.parse_args()

link = otfs.Link()
if args.soapy is not None:
    from gnuradio import soapy

    sink, source = (
        make(args.soapy, "fc32", 1, "", "", [""], [""]) for make in (soapy.sink, soapy.source)
    )
    for radio, gain in (sink, TX_GAIN), (source, RX_GAIN):
        radio.set_sample_rate(0, RATE)
        radio.set_frequency(0, FREQUENCY)
        span = radio.get_gain_range(0)
        radio.set_gain(0, span.minimum() + gain * (span.maximum() - span.minimum()))
    sink.set_length_tag_name("burst")
    # Some drivers send only whole buffers.
    tx = otfs.transmitter(
        link, mode=MODE, length_tag="burst", sample_rate=RATE, pad_multiple=131072
    )
else:
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    sink, source = uhd.usrp_sink("", stream, ""), uhd.usrp_source("", stream)
    for radio, gain in (sink, TX_GAIN), (source, RX_GAIN):
        radio.set_samp_rate(RATE)
        radio.set_center_freq(FREQUENCY, 0)
        radio.set_normalized_gain(gain, 0)
    tx = otfs.transmitter(link, mode=MODE, sample_rate=RATE)

# The gains' sizes add up to 1, so that the echoes stay within full scale.
paths = {"gains": [0.5, 0.3j, -0.2], "delays": [0, 7, 16], "dopplers": [1.2e-3, -1e-3, 4e-4]}
channel = [otfs.multipath_channel(None, noise_var=0, **paths)] if args.doppler else []

tb = gr.top_block()
rx = otfs.receiver(link, sample_rate=RATE, realtime=True)
level = otfs.level_meter(window=int(RATE / 10))
tb.connect(tx, *channel, sink)
tb.connect(source, rx)
tb.connect(source, level)
tb.msg_connect(rx, "out", otfs.pdu_callback(lambda data, meta: print(data, meta)), "in")
tb.start()
for number in range(10):
    tx.send(b"hello %d" % number)
    time.sleep(0.2)
    print("Input:", level.summary())
tx.flush()  # until the last packet has aired
tb.stop()
tb.wait()
print(rx.summary())
