"""Restoring tiles one by one, in whichever thread or process they are asked for."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from ..backend import threads
from ..backend.arrays import working_dtype
from ..errors import Cancelled
from .block import Block
from .layout import Frame, Layout
from .method import Method
from .result import Callback, Progress
from .solve import Solution, Tuning, solve
from .tally import Tally
from .tiles import Tiling

Tile: TypeAlias = tuple[slice, ...]


def asks_to_stop(callback: Callback, progress: Progress) -> bool:
    try:
        answer = callback(progress)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


@cache
def _gate(slots: int) -> threading.Semaphore:
    """Holds a process to its memory budget, however many threads the scheduler has."""
    return threading.Semaphore(slots)


@dataclass(frozen=True)
class Runner:
    """All that a tile needs besides its pixels. A copy in another process reports to no one."""

    layout: Layout
    tiling: Tiling
    method: Method
    tunings: Mapping[int, Tuning]
    tally: Tally
    callback: Callback | None
    #: The share of the work that tuning took.
    head_start: float = 0.0
    remote: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return _remote_runner, (self.layout, self.tiling, self.method, self.tunings)

    def restore(
        self, frame: Frame, tile: Tile, raw: np.ndarray, mask: Any
    ) -> tuple[np.ndarray, bool]:
        """A tile from the pixels that it reads, and whether it was the last. In array order."""
        layout, reads = self.layout, self.tiling.reads(tile)
        core = tuple(
            slice(t.start - r.start, t.stop - r.start) for t, r in zip(tile, reads, strict=True)
        )
        key, stop = (frame, tuple(part.start for part in tile)), self.tally.stop
        raw, mask = layout.upright(raw), None if mask is None else layout.upright(mask)
        channel = layout.channel(frame)
        if channel is None:
            alpha = Solution(raw.astype(working_dtype(raw.dtype)))
            return layout.stored(alpha.pixels[core]), self.tally.record(key, alpha, 0, 0)

        def watch(iteration: int, share: float, fetch: Any) -> bool:
            with self.tally.lock:
                done = self.head_start + (1 - self.head_start) * self.tally.advance(key, share)
                index = layout.index(frame, tile)
                progress = Progress(
                    "restoring", done, iteration, index, lambda: layout.stored(fetch()[core])
                )
                if self.callback and not stop.is_set() and asks_to_stop(self.callback, progress):
                    stop.set()
            return stop.is_set()

        tuning = self.tunings[channel]
        # Workers of a cluster may share a machine, and their threads are their share of it.
        with _gate(self.tiling.slots), threads.limit(1) if self.remote else threads.sharing():
            if stop.is_set():
                raise Cancelled("The run was stopped.")
            origin = tuple(part.start for part in reads)
            block = Block.of(raw, mask, tuning.top, origin, layout.field)
            solution = solve(block, tuning, self.method, watch)
        lost = ~block.valid[core] if mask is None else ~block.valid[core] & mask[core].astype(bool)
        saturated = np.count_nonzero(np.isfinite(block.values[core][lost]))
        last = self.tally.record(key, solution, np.count_nonzero(lost) - saturated, saturated)
        return layout.stored(solution.pixels[core]), last


def _remote_runner(
    layout: Layout, tiling: Tiling, method: Method, tunings: Mapping[int, Tuning]
) -> Runner:
    return Runner(layout, tiling, method, tunings, Tally(1), None, remote=True)
