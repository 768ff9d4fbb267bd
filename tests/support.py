"""Dense references and small flowgraph helpers that the tests share."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.dsp import modem
from gnuradio.otfs.dsp.channel.models import Channel, Fading
from gnuradio.otfs.dsp.jit import cache_root

ROOT = Path(__file__).parents[1]
CACHE = cache_root().parent  # for programs run with another HOME, so that they need not compile
_SUFFIX = {"u": "b", "f": "f", "c": "c"}


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_bits(cfg, frames, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (frames, cfg.info_bits), dtype=np.uint8)


def modulator_matrix(cfg):
    """F_Nᴴ ⊗ I_M."""
    n = np.arange(cfg.N)
    return np.kron(np.exp(2j * np.pi * np.outer(n, n) / cfg.N) / np.sqrt(cfg.N), np.eye(cfg.M))


def kronecker_channel(cfg, state):
    """H_DD = (F_N ⊗ I)·Σ h·Π^l·Δ^k·(F_Nᴴ ⊗ I), for paths on the grid."""
    size, u = cfg.symbols, modulator_matrix(cfg)
    in_time = sum(
        h * np.roll(np.diag(np.exp(2j * np.pi * k * np.arange(size) / size)), int(delay), axis=0)
        for h, delay, k in zip(*state[:3], strict=True)
    )
    return u.conj().T @ in_time @ u


def received(cfg, ebn0_db, frames, seed=0, **model):
    """Bits, their demodulated symbols after the channel, and each frame's channel state."""
    bits = random_bits(cfg, frames, seed)
    fading = Fading(Channel(**model), cfg, np.random.default_rng([seed, 1]))
    states = [next(fading) for _ in bits]
    noise = np.random.default_rng([seed, 2])
    sent = modem.transmit(cfg, bits)
    samples, states = fading.channel.apply(cfg, sent, ebn0_db, noise, states=states)
    return bits, modem.demodulate(cfg, samples), states


def source(items, tags=()):
    items = np.ravel(items)
    make = getattr(blocks, f"vector_source_{_SUFFIX[items.dtype.kind]}")
    return make(items.tolist(), False, 1, list(tags))


def sink_for(block, port=0):
    size = block.output_signature().sizeof_stream_item(port)
    return {1: blocks.vector_sink_b, 4: blocks.vector_sink_f, 8: blocks.vector_sink_c}[size]()


def flow(items, *chain, tags=(), chunk=None):
    """Run items through blocks, cut into pieces of at most `chunk`. Returns the data and the tags."""
    tb, first, sink = gr.top_block(), source(items, tags), sink_for(chain[-1])
    if chunk:
        cutter = blocks.copy(first.output_signature().sizeof_stream_item(0))
        cutter.set_max_noutput_items(chunk)
        chain = cutter, *chain
    tb.connect(first, *chain, sink)
    tb.run()
    return np.array(sink.data()), sink.tags()


def transmit_chain(cfg):
    return otfs.conv_encoder(cfg), otfs.interleaver(cfg), otfs.mapper(cfg), otfs.modulator(cfg)


def tag(offset, key, value, srcid=None):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, key, value
    if srcid is not None:
        made.srcid = srcid
    return made


def run(*command, cwd=None, status=0, **env):
    """Run a program and return what it printed. A variable set to None is removed."""
    variables = {k: str(v) for k, v in (os.environ | env).items() if v is not None}
    done = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=variables,
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def python(*arguments, **options):
    return run(sys.executable, *arguments, **options)


def command(*arguments, **options):
    """Run gr_otfs in a process of its own."""
    return python("-m", "gnuradio.otfs", *arguments, **options)


def wait_for(condition):
    """Poll until `condition()` holds. The limit only turns a hang into a failure."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextlib.contextmanager
def in_background(*arguments):
    """A Python process that hears Ctrl-C even if we were started deaf to it, and dies with the block."""
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
