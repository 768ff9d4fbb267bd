"""One host of the IP benchmark. It is a program, so that it can start in a namespace of its own.

Its argument is a `Host` as JSON. It prints a line once it runs, and ends when its input closes.
"""

import json
import os
import subprocess
import sys
from typing import NamedTuple

from gnuradio import gr, network, zeromq

from ...blocks.channel import multipath_channel
from ...blocks.pacer import pacer
from ...blocks.receiver import receiver
from ...blocks.transmitter import transmitter
from ...dsp.link.link import Link
from ...dsp.link.modes import Mode

READY = "running"
MODE = Mode(Link(), "qpsk-1/2")
_DEVICE = "otfs0"
_MTU = 1500
_ESN0_DB = 15


class Host(NamedTuple):
    """A host's place in the network, and its transmitter's settings.

    Attributes:
        number: 1 or 2.
        folder: holds the sockets that carry samples between the hosts.
    """

    number: int
    folder: str
    sample_rate: float
    max_latency: float

    @property
    def address(self) -> str:
        """Its IP address."""
        return f"10.73.0.{self.number}"

    @property
    def air(self) -> str:
        """The socket that has its samples. As a file, that is seen from both namespaces."""
        return f"ipc://{self.folder}/{self.number}"

    @property
    def peer(self) -> "Host":
        """The host at the other end."""
        return self._replace(number=3 - self.number)


def serve(host: Host) -> None:
    """Carry IP packets to and from the peer, over EVA at 120 km/h."""
    link = MODE.link
    rate = host.sample_rate
    tun = network.tuntap_pdu(_DEVICE, _MTU, True)
    sender = transmitter(link, mode=MODE.name, max_latency=host.max_latency, sample_rate=rate)
    # The channel keeps its size in samples at any pace.
    road = multipath_channel(
        None, noise_var=link.noise_var(_ESN0_DB), seed=host.number, profile="EVA", sample_rate=2e6
    )
    listener = receiver(link)
    tb = gr.top_block()
    tb.msg_connect(tun, "pdus", sender, "in")
    tb.connect(sender, road, pacer(rate), zeromq.push_sink(gr.sizeof_gr_complex, 1, host.air))
    # After a timeout the scheduler would rest the source, and so delay the next packet.
    tb.connect(zeromq.pull_source(gr.sizeof_gr_complex, 1, host.peer.air, timeout=-1), listener)
    tb.msg_connect(listener, "out", tun, "pdus")
    for command in (
        f"ip address add {host.address} peer {host.peer.address} dev {_DEVICE}",
        f"ip link set {_DEVICE} up",
    ):
        subprocess.run(command.split(), check=True)
    tb.start()
    print(READY, flush=True)
    sys.stdin.read()
    os._exit(0)  # A source that waits for ever cannot be stopped.


if __name__ == "__main__":
    serve(Host(*json.loads(sys.argv[1])))
