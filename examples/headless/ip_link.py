#!/usr/bin/python3
"""Carries IP over the link until Ctrl-C. Run it as root, and then try ping, iperf3 or ssh.

With no flags the channel is simulated: this computer is 10.73.0.1, and a network namespace named
otfs is 10.73.0.2. With radios, run it on two computers, as --host 1 and --host 2. They send on
different frequencies: use only ones that you may.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys

from gnuradio import gr, network, otfs

RATE = 2e6
FREQUENCIES = {1: 2.42e9, 2: 2.46e9}  # on which each host sends
TX_GAIN = 0.65  # shares of the radio's ranges
RX_GAIN = 0.55
MAX_LATENCY = 0.08  # TCP fills any queue, so this sets the delay under load.
SOAPY_BUFFER = 65536  # samples, which a Pluto's driver sends only whole

parser = argparse.ArgumentParser(description=__doc__)
radio = parser.add_mutually_exclusive_group()
radio.add_argument("--usrp", nargs="?", const="", metavar="ARGS", help="such as serial=31A2B3C")
radio.add_argument("--soapy", metavar="ARGS", help="a full-duplex radio, such as driver=lime")
parser.add_argument("--host", type=int, choices=(1, 2), default=1, help="which end this is [1]")
parser.add_argument("--mode", choices=otfs.MODES, default="qpsk-1/2", help="for sending [qpsk-1/2]")
args = parser.parse_args()

link = otfs.Link()
tb = gr.top_block()


def ip(command):
    if subprocess.run(["ip", *command.split()]).returncode:
        sys.exit(f"'ip {command}' failed")


def make_host(number, latency=MAX_LATENCY, **options):
    """The transmitter and the receiver behind a new network device."""
    try:
        tun = network.tuntap_pdu(f"otfs{number}", 1500, True)
    except RuntimeError:
        sys.exit(f"The network device otfs{number} cannot be made. Run this once, and as root.")
    tx = otfs.transmitter(link, mode=args.mode, sample_rate=RATE, max_latency=latency, **options)
    rx = otfs.receiver(link, sample_rate=RATE)
    tb.msg_connect(tun, "pdus", tx, "in")
    tb.msg_connect(rx, "out", tun, "pdus")
    return tx, rx


def bring_up(number, where=""):
    ip(f"{where} address add 10.73.0.{number} peer 10.73.0.{3 - number} dev otfs{number}")
    ip(f"{where} link set otfs{number} up")


def over_a_simulated_road(at_exit):
    near_tx, near_rx = make_host(1)
    far_tx, far_rx = make_host(2)
    for seed, (tx, rx) in enumerate([(near_tx, far_rx), (far_tx, near_rx)]):
        road = otfs.multipath_channel(
            None, noise_var=link.noise_var(15), seed=seed, profile="EVA", sample_rate=RATE
        )
        tb.connect(tx, road, otfs.pacer(RATE), rx)
    # Between two addresses of one namespace, Linux would not use the link.
    ip("netns add otfs")
    at_exit(ip, "netns delete otfs")
    ip("link set otfs2 netns otfs")
    at_exit(ip, f"-netns otfs link set otfs2 netns {os.getpid()}")  # The block must keep it.
    bring_up(1)
    bring_up(2, "-netns otfs")
    return near_rx


def over_a_usrp():
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    sink = uhd.usrp_sink(args.usrp, stream, "")
    source = uhd.usrp_source(args.usrp, stream)
    for block, sender, gain in (sink, args.host, TX_GAIN), (source, 3 - args.host, RX_GAIN):
        block.set_samp_rate(RATE)
        block.set_center_freq(FREQUENCIES[sender], 0)
        block.set_normalized_gain(gain, 0)
    return on_the_air(sink, source)


def over_soapy():
    from gnuradio import soapy

    sink = soapy.sink(args.soapy, "fc32", 1, "", "", [""], [""])
    source = soapy.source(args.soapy, "fc32", 1, "", "", [""], [""])
    for block, sender, gain in (sink, args.host, TX_GAIN), (source, 3 - args.host, RX_GAIN):
        block.set_sample_rate(0, RATE)
        block.set_frequency(0, FREQUENCIES[sender])
        span = block.get_gain_range(0)
        block.set_gain(0, span.minimum() + gain * (span.maximum() - span.minimum()))
    sink.set_length_tag_name("burst")
    latency = MAX_LATENCY + 2 * SOAPY_BUFFER / RATE  # so that padding leaves room for a queue
    return on_the_air(sink, source, latency=latency, length_tag="burst", pad_multiple=SOAPY_BUFFER)


def on_the_air(sink, source, **options):
    tx, rx = make_host(args.host, **options)
    tb.connect(tx, sink)
    tb.connect(source, rx)
    bring_up(args.host)
    return rx


signal.signal(signal.SIGTERM, signal.default_int_handler)
with contextlib.ExitStack() as cleanup, contextlib.suppress(KeyboardInterrupt):
    if args.usrp is not None:
        rx = over_a_usrp()
    elif args.soapy is not None:
        rx = over_soapy()
    elif args.host == 1:
        rx = over_a_simulated_road(cleanup.callback)
    else:
        parser.error("--host 2 needs --usrp or --soapy: the simulation has both hosts")
    tb.start()
    cleanup.callback(lambda: print(rx.summary()))
    cleanup.callback(tb.wait)
    cleanup.callback(tb.stop)
    print(f"Ready. Try: ping 10.73.0.{3 - args.host}", flush=True)
    signal.pause()
