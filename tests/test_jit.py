"""The cache of compiled code, and what happens where a private part of a library is missing."""

import importlib
import sys
import threading
from types import SimpleNamespace

import numba
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs import dsp
from gnuradio.otfs.blocks.base import Block
from gnuradio.otfs.dsp import jit, jit_cache, lanes
from numba.core import caching

from support import python

KERNEL = """
from gnuradio.otfs.dsp.jit import kernel
{imports}

@kernel
def answer():
    return {value}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Writes files into a package `mine`, and imports it afresh, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit_cache, "cache_root", lambda: tmp_path / "cache")
    (tmp_path / "mine/inner").mkdir(parents=True)

    def forget():
        for name in [name for name in sys.modules if name.startswith("mine")]:
            del sys.modules[name]
        importlib.invalidate_caches()
        jit_cache._read.cache_clear()  # Two writes may fall within one tick of the files' clock.
        jit_cache._say_uncached.cache_clear()

    def write_and_import(files=()):
        for name, text in dict(files).items():
            (tmp_path / name).write_text(text)
        forget()
        return importlib.import_module("mine.main").answer

    yield write_and_import
    forget()


def main_file(imports="", value="1"):
    return {"mine/main.py": KERNEL.format(imports=imports, value=value)}


def comes_from_the_cache(function):
    function()
    return bool(function.stats.cache_hits)


@pytest.mark.parametrize(
    ("imports", "value", "file"),
    [
        ("from .other import N", "N", "mine/other.py"),
        ("from . import other", "other.N", "mine/other.py"),
        ("from . import (\n    other as o,\n)", "o.N", "mine/other.py"),
        ("from . import N", "N", "mine/__init__.py"),
        ("from .inner import N", "N", "mine/inner/__init__.py"),
        ("from .inner import deep", "deep.N", "mine/inner/deep.py"),
        ("from mine.other import N", "N", "mine/other.py"),
        ("from mine import other", "other.N", "mine/other.py"),
        ("import mine.other as o", "o.N", "mine/other.py"),
        ("try:\n    import mine_too\nfinally:\n    pass", "mine_too.N", "mine_too.py"),
        ("from .circle import N", "N", "mine/other.py"),
    ],
)
def test_a_change_in_an_imported_file_is_noticed(load, imports, value, file):
    circle = {"mine/circle.py": "from . import main\nfrom mine.other import N"}
    assert load(main_file(imports, value) | circle | {file: "N = 1"})() == 1
    assert comes_from_the_cache(load())
    assert load({file: "N = 2"})() == 2


def test_a_users_kernel_follows_gr_otfs_but_not_other_libraries(load, monkeypatch):
    read = jit_cache._read
    files = set()
    load(main_file("import numpy, json\nfrom gnuradio.otfs.dsp import lanes"))
    with monkeypatch.context() as patch:
        patch.setattr(jit_cache, "_read", lambda *key: files.add(str(key[0])) or read(*key))
        main = importlib.reload(sys.modules["mine.main"])
    ours = {module.__file__ for module in (main, lanes, jit, jit_cache, dsp)}
    assert files == ours


def test_a_kernel_in_a_notebook_cell():
    for value in 1, 2:  # A cell that is edited keeps its name.
        cell = {}
        exec(compile(KERNEL.format(imports="", value=value), "<ipython-input-1>", "exec"), cell)
        assert cell["answer"]() == value


def test_checked_code_is_cached_apart(load, monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 0)
    load(main_file())()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert not comes_from_the_cache(load())


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_mends_itself(load, tmp_path, pattern):
    load(main_file())()
    (damaged,) = tmp_path.rglob(pattern)
    damaged.write_bytes(damaged.read_bytes()[:30])
    assert load()() == 1
    assert comes_from_the_cache(load())


def test_a_cache_that_cannot_be_written_costs_only_time(load, tmp_path, caplog):
    (tmp_path / "cache").touch()
    assert load(main_file())() == 1
    assert "each run compiles anew" in caplog.text


@pytest.mark.parametrize("part", ["CompileResultCacheImpl", "FunctionCache"])
def test_a_numba_without_a_private_class_still_compiles(load, monkeypatch, caplog, part):
    monkeypatch.delattr(caching, part)
    assert load(main_file())() == 1
    assert "has changed its cache" in caplog.text


def test_a_numba_that_ignores_our_folder_serves_no_stale_code(load, monkeypatch):
    stock = caching.FunctionCache

    class Stubborn:
        def __new__(cls, function):
            return stock(function)

    monkeypatch.setattr(caching, "FunctionCache", Stubborn)
    assert load(main_file("from .other import N", "N") | {"mine/other.py": "N = 1"})() == 1
    assert load({"mine/other.py": "N = 2"})() == 2


def test_import_without_user_ids_as_on_windows_and_without_numbas_events(tmp_path):
    script = """
import os, numba, unittest.mock
del os.getuid
with unittest.mock.patch("numba.core.event", None):
    from gnuradio.otfs.dsp.jit import cache_root, kernel
print(cache_root(), kernel(lambda: 7)())
"""
    said = python("-c", script, XDG_CACHE_HOME=tmp_path, NUMBA_CACHE_DIR=None)
    assert said == f"{tmp_path / 'gr-otfs'} 7\n"


def test_a_block_stops_without_the_private_list_of_threads(monkeypatch):
    block = otfs.conv_encoder(otfs.Config())
    with monkeypatch.context() as patch:
        patch.delattr(threading, "_active")
        stopped = block.stop()
    assert stopped


def test_a_block_is_kept_alive_without_gnu_radios_private_frame():
    cfg = otfs.Config()
    tb = gr.top_block()
    sink = blocks.vector_sink_b()
    encoder = otfs.conv_encoder(cfg).to_basic_block()  # Nothing of ours refers to the block now.
    source = blocks.vector_source_b([1] * cfg.info_bits)
    tb.connect(source, encoder, sink)
    tb.run()
    assert len(sink.data()) == cfg.coded_bits


def test_a_message_is_queued_without_gnu_radios_private_method():
    block = Block([], [])
    port = pmt.intern("in")
    block.message_port_register_in(port)
    public = SimpleNamespace(gateway=SimpleNamespace(insert_tail=block.gateway.insert_tail))
    Block.enqueue(public, port, pmt.from_long(1))
    block.enqueue(port, pmt.from_long(2))
    assert [pmt.to_long(message) for message in block.unhandled(port)] == [1, 2]
