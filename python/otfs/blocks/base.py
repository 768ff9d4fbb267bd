"""What every block needs to be safe under GNU Radio's Python runtime."""

import collections
import inspect
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.config import Config

log = logging.getLogger("gnuradio.otfs")

BIT, LLR, SAMPLE = np.uint8, np.float32, np.complex64
_DONE, _CALLED_PRODUCE = -1, -2
ITEMS_A_CALL = 1 << 18
_kept_for_good: set["Block"] = set()


class Block(gr.basic_block):
    """A block that outlives its flowgraph's need of it, and ends the flowgraph on an error."""

    def __init__(self, inputs: Sequence[type], outputs: Sequence[type], optional: int = 0) -> None:
        signature = gr.py_io_signature(len(outputs) - optional, len(outputs), outputs)
        super().__init__(f"otfs.{type(self).__name__}", list(inputs), signature)
        self._complaints: collections.Counter[str] = collections.Counter()
        self._multiple = self._at_once = 1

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
        if self.in_sig().port_types(1) and self.nitems_read(0) == 0:  # A new run, not an unlock.
            self.begin_stream()
        return True

    def stop(self) -> bool:
        self.ask_for_buffers(self._multiple, self._at_once)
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
        else:  # A hierarchical block may itself be dropped while its children run.
            _kept_for_good.add(self)
        return super().to_basic_block()

    def complain(self, problem: str, detail: str = "") -> None:
        """Log a problem the 1st, 10th, 100th ... time that it occurs."""
        self._complaints[problem] += 1
        count = self._complaints[problem]
        if str(count).rstrip("0") == "1":
            repeats = f" ({count} times so far)" if count > 1 else ""
            log.warning("%s: %s%s%s", self.name(), problem, detail, repeats)

    def has_listeners(self, port: Any) -> bool:
        """Whether a message port is connected, and so worth building messages for."""
        return not pmt.is_null(self.message_subscribers(port))

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Run `step`. An exception would kill this thread alone and leave `wait()` hanging."""
        try:
            return self.step(inputs, outputs)
        except Exception:
            log.exception("%s: stopping the flowgraph after an error", self.name())
            return _DONE

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        """The block's `general_work`."""
        raise NotImplementedError


class FrameBlock(Block):
    """Turns each frame of input into one frame on each output, however the stream is cut.

    Args:
        source: the input's item type and frame length.
        results: the same for each output. All but the first are optional.
    """

    def __init__(self, source: tuple[type, int], *results: tuple[type, int]) -> None:
        super().__init__([source[0]], [kind for kind, _ in results], optional=len(results) - 1)
        self._length, self._lengths = source[1], [length for _, length in results]
        self._room = max(self._lengths)
        self._partial: Array = np.empty(0, source[0])
        self._tags: list[Any] = []
        self.frame_count = 0
        self.set_relative_rate(self._room, self._length)
        self.ask_for_buffers(self._room, max(ITEMS_A_CALL // max(self._length, self._room), 2))
        self._reads_tags = len(results) > 1
        if self._reads_tags:  # The scheduler knows one rate, and these outputs have several.
            self.set_tag_propagation_policy(gr.TPP_DONT)

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        """Return each output's frames, for the first `ports` outputs at least.

        The results may cover only the first frames; the others are then offered again.
        """
        raise NotImplementedError

    def prepare(self) -> None:
        """Run one empty frame, so that kernels compile before samples flow."""
        self.process(np.zeros((1, self._length), self._partial.dtype), len(self._lengths))

    def frame_tags(self, count: int) -> list[list[Any]]:
        """The tags on each of the next `count` frames, in a block that reads tags."""
        tags: list[list[Any]] = [[] for _ in range(count)]
        for tag in self._tags:
            if (index := tag.offset // self._length - self.frame_count) < count:
                tags[index].append(tag)
        return tags

    def passes_on(self, tag: Any) -> bool:
        """Whether a block with several outputs copies this tag to them."""
        return True

    def begin_stream(self) -> None:
        self._partial, self._tags, self.frame_count = self._partial[:0], [], 0

    def stop(self) -> bool:
        if len(self._partial):
            self.complain(
                "the stream stopped in a partial frame, which gives no output",
                f": {len(self._partial)} of {self._length} items. Pad a finite input to whole frames.",
            )
        return super().stop()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        held, read = len(self._partial), self.nitems_read(0)
        count = min(
            (held + len(inputs[0])) // self._length, len(outputs[0]) // self._room, self._at_once
        )
        items = (
            inputs[0][: count * self._length - held]
            if count
            else inputs[0][: self._length - held - 1]
        )
        if self._reads_tags:
            self._tags += self.get_tags_in_window(0, 0, len(items))
        if count == 0:  # Take the piece in, so that `stop` can tell of it if no more comes.
            self._partial = np.concatenate([self._partial, items])
            self.consume(0, len(items))
            return 0
        if held:
            items = np.concatenate([self._partial, items])
        results = self.process(items.reshape(count, -1), len(outputs))
        count = len(results[0])
        taken = count * self._length - held
        for port, (out, result) in enumerate(zip(outputs, results, strict=False)):
            out[: result.size] = result.ravel()
            if len(self._lengths) > 1:
                self._copy_tags(port, read + taken)
            self.produce(port, result.size)
        self._partial, self._tags = self._partial[:0], []
        self.frame_count += count
        self.consume(0, taken)
        return _CALLED_PRODUCE

    def _copy_tags(self, port: int, end: int) -> None:
        first, written = self.frame_count * self._length, self.nitems_written(port)
        for tag in self._tags:
            if self.passes_on(tag) and tag.offset < end:
                offset = written + (tag.offset - first) * self._lengths[port] // self._length
                self.add_item_tag(port, offset, tag.key, tag.value, tag.srcid)

    def checked_bits(self, frames: Array) -> Array:
        """`frames` as zeros and ones."""
        if frames.max() > 1:
            self.complain(
                "the input has bytes above 1, of which only the lowest bit is sent. "
                "Put an Unpack K Bits block (K = 8) before this one."
            )
            return frames & 1
        return frames

    def checked_numbers(self, frames: Array, usable: Array) -> Array:
        """`frames` with zeros where they are not `usable`."""
        if usable.all():
            return frames
        self.complain("the input has NaN or infinite values, which are taken as erasures")
        return np.where(usable, frames, 0)


def checked_config(cfg: Config) -> Config:
    """`cfg`, if it is one."""
    checks.instance("cfg", cfg, Config)
    return cfg
