"""What every block needs to be safe under GNU Radio's Python runtime."""

import collections
import inspect
import logging
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.config import Config

log = logging.getLogger("gnuradio.otfs")

BIT, LLR, SAMPLE = np.uint8, np.float32, np.complex64
DONE = -1
ITEMS_A_CALL = 1 << 18
_kept_for_good: set["Block"] = set()


def _unlist_this_thread() -> None:
    """Before 3.13, Python lists one of GNU Radio's threads for ever once it has logged.

    The list is private. Without it, each run leaks one small object.
    """
    listed = getattr(threading, "_active", {})
    if type(listed.get(threading.get_ident())).__name__ == "_DummyThread":
        del listed[threading.get_ident()]


class Block(gr.basic_block):
    """A block that outlives its flowgraph's need of it, and ends the flowgraph on an error.

    Attributes:
        error: the exception that ended it, or None.
    """

    def __init__(self, inputs: Sequence[type], outputs: Sequence[type], optional: int = 0) -> None:
        signature = gr.py_io_signature(len(outputs) - optional, len(outputs), outputs)
        super().__init__(f"otfs.{type(self).__name__}", list(inputs), signature if outputs else [])
        self._complaints: collections.Counter[str] = collections.Counter()
        self._multiple = self._at_once = 1
        self.error: Exception | None = None

    def ask_for_buffers(self, multiple: int, at_once: int) -> None:
        """Get room for `at_once` pieces of `multiple` output items, and the input that makes them.

        Buffers on both sides are sized by the output multiple before `start`, which sets the true one.
        """
        self._multiple, self._at_once = multiple, at_once
        self.set_output_multiple(multiple * at_once)

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """GNU Radio's setter, which fails at start if the limit is under the multiple."""
        self.ask_for_buffers(
            self._multiple, min(max(port_and_items[-1] // (2 * self._multiple), 1), self._at_once)
        )
        self.gateway.set_max_output_buffer(
            *port_and_items[:-1], max(port_and_items[-1], 2 * self._multiple)
        )

    def start(self) -> bool:
        self.set_output_multiple(self._multiple)
        # Buffers are new and empty in each run, and may be after `unlock` too.
        if self.input_signature().min_streams() and self.nitems_read(0) == 0:
            self.begin_stream()
        return True

    def stop(self) -> bool:
        self.ask_for_buffers(self._multiple, self._at_once)
        _unlist_this_thread()
        return True

    def begin_stream(self) -> None:
        """Forget what is left of an earlier run's input."""

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def to_basic_block(self) -> Any:
        """Called on connecting. GNU Radio keeps no reference to a Python block, so we leave one."""
        caller = inspect.currentframe()
        while caller and not (caller.f_code.co_name == "wrapped" and "self" in caller.f_locals):
            caller = caller.f_back
        owner = caller.f_locals["self"] if caller else None
        if isinstance(owner, gr.top_block):
            vars(owner).setdefault("_otfs_blocks", set()).add(self)
        else:
            # A hierarchical block may itself be dropped while its children run. This also serves
            # a GNU Radio whose `connect` has no frame called "wrapped".
            _kept_for_good.add(self)
        return super().to_basic_block()

    def complain(self, problem: str, detail: str = "", times: int = 1) -> None:
        """Log a problem the 1st, 10th, 100th ... time that it occurs."""
        before = self._complaints[problem]
        count = self._complaints[problem] = before + times
        if count and (before == 0 or len(str(count)) > len(str(before))):
            repeats = f" ({count} times so far)" if count > 1 else ""
            log.warning("%s: %s%s%s", self.name(), problem, detail, repeats)

    def report_partial(self, items: int, length: int) -> None:
        """Tell of the items of a frame that the stream did not finish, if there are any."""
        if items:
            self.complain(
                "the stream stopped in a partial frame, which gives no output",
                f": {items} of {length} items. To send any number of bytes, use otfs.packer and "
                "otfs.unpacker.",
            )

    def checked_numbers(self, frames: Array, usable: Array) -> Array:
        """`frames` with zeros where they are not `usable`."""
        if usable.all():
            return frames
        self.complain("the input has NaN or infinite values, which are taken as erasures")
        return np.where(usable, frames, 0)

    def has_listeners(self, port: Any) -> bool:
        """Whether a message port is connected, and so worth building messages for."""
        return not pmt.is_null(self.message_subscribers(port))

    def enqueue(self, port: Any, message: Any) -> None:
        """Put a message at one of this block's own ports, from any thread."""
        post = getattr(self.gateway, "_post", None) or self.gateway.insert_tail
        post(port, message)

    def unhandled(self, port: Any) -> Iterator[Any]:
        """Take the messages that wait at a port. The scheduler may end a block before it sees them."""
        while self.gateway.nmsgs(port):
            yield self.gateway.delete_head_nowait(port)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Run `step`. An exception would kill this thread alone and leave `wait()` hanging."""
        try:
            return self.step(inputs, outputs)
        except Exception as error:
            self.error = error
            log.exception("%s: stopping the flowgraph after an error", self.name())
            return DONE

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        """The block's `general_work`."""
        raise NotImplementedError


def checked_config(cfg: Config) -> Config:
    """`cfg`, if it is one."""
    checks.instance("cfg", cfg, Config)
    return cfg
