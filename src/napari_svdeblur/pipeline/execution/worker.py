"""Restoring tiles one by one, in whichever thread or process they are asked for."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np

from ...backend import threads
from ...backend.arrays import working_dtype
from ...errors import Cancelled
from ..capture.block import Block
from ..layout import Frame, Layout
from ..result import Callback, Progress
from .machines import usable_device
from .solve import Tuning, solve
from .tally import Account, Tally
from .tiles import Tiling

Tile: TypeAlias = tuple[slice, ...]


def tell(callback: Callback | None, progress: Progress, tally: Tally) -> None:
    """Call back, one thread at a time, and note if that stops the run."""
    with tally.lock:
        if callback is None or tally.stop.is_set():
            return
        try:
            answer = callback(progress)
        except StopIteration:
            answer = True
        if isinstance(answer, bool | np.bool_) and answer:
            tally.stop.set()


@cache
def _gate(slots: int) -> threading.Semaphore:
    """Holds a process to its memory budget, however many threads the scheduler has."""
    return threading.Semaphore(slots)


@dataclass(frozen=True)
class TileWorker:
    """All that a tile needs besides its pixels. A copy in another process reports to no one."""

    layout: Layout
    tiling: Tiling
    #: By channel, or by frame where each has its own blur. A frame with none is left black.
    tunings: Mapping[Any, Tuning]
    tally: Tally
    callback: Callback | None
    #: The share of the work that tuning took.
    head_start: float = 0.0
    #: By frame, an estimator's `margin` as packed bits.
    margins: Mapping[Frame, np.ndarray] = field(default_factory=dict)
    remote: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return _remote_worker, (self.layout, self.tiling, self.tunings, self.margins)

    def restore(
        self, frame: Frame, tile: Tile, raw: np.ndarray, mask: Any
    ) -> tuple[np.ndarray, Account]:
        """A tile, from the pixels that it reads. Both are in the array's order of axes."""
        layout, reads, stop = self.layout, self.tiling.reads(tile), self.tally.stop
        core = tuple(
            slice(t.start - r.start, t.stop - r.start) for t, r in zip(tile, reads, strict=True)
        )
        raw, mask = layout.upright(raw), None if mask is None else layout.upright(mask)
        channel = layout.channel(frame)
        tuning = self.tunings.get(channel) or self.tunings.get(frame)
        if tuning is None:
            pixels = raw[core] if channel is None else np.zeros_like(raw[core])
            return layout.stored(pixels.astype(working_dtype(raw.dtype))), Account(
                job_key(frame, tile)
            )
        if frame in self.margins:
            both = np.unpackbits(self.margins[frame], axis=-1, count=layout.field[-1])
            ignored, kept = both[(slice(None), *reads)].astype(bool)
            mask = ~ignored if mask is None else ~ignored & mask.astype(bool)

        def watch(iteration: int, share: float, fetch: Callable[[], np.ndarray]) -> bool:
            self.report(frame, tile, iteration, share, lambda: layout.stored(fetch()[core]))
            return stop.is_set()

        # Workers of a cluster may share a machine, and their threads are their share of it.
        with _gate(self.tiling.slots), threads.limit(1) if self.remote else threads.sharing():
            if stop.is_set():
                raise Cancelled("The run was stopped.")
            origin = tuple(part.start for part in reads)
            block = Block.of(raw, mask, tuning.top, origin, layout.field)
            found = tuning.inspector.inspect(block.values, block.valid)
            if self.remote:
                device = usable_device(tuning.method.settings.device)
                tuning = replace(tuning, method=replace(tuning.method, device=device))
            mended = replace(block, values=found.values, valid=found.valid)
            work = partial(solve, mended, tuning, watch)
            try:
                solution = tuning.method.device.run(work)
            except KeyboardInterrupt:
                stop.set()
                raise
        if found.gaps is not None:
            solution.pixels[found.gaps] = 0
        if frame in self.margins:
            np.copyto(solution.pixels, raw, where=kept)
        lost = ~block.valid[core] if mask is None else ~block.valid[core] & mask[core].astype(bool)
        saturated = int(np.count_nonzero(np.isfinite(block.values[core][lost])))
        return layout.stored(solution.pixels[core]), Account(
            key=job_key(frame, tile),
            history=solution.history,
            converged=solution.converged,
            not_finite=int(np.count_nonzero(lost)) - saturated,
            saturated=saturated,
            notes=solution.notes,
            findings=solution.findings,
            damage=found.damage(core),
            channel=channel,
            fit=solution.fit,
        )

    def report(
        self,
        frame: Frame,
        tile: Tile,
        iteration: int,
        share: float,
        fetch: Callable[[], np.ndarray],
    ) -> None:
        """Tell the callback how far a tile has got."""
        with self.tally.lock:
            done = self.tally.advance(job_key(frame, tile), share)
            fraction = self.head_start + (1 - self.head_start) * done
            index = self.layout.index(frame, tile)
            tell(
                self.callback, Progress("restoring", fraction, iteration, index, fetch), self.tally
            )


def job_key(frame: Frame, tile: Tile) -> tuple[int, ...]:
    return *frame, *(part.start for part in tile)


def _remote_worker(layout: Layout, tiling: Tiling, tunings: Any, margins: Any) -> TileWorker:
    return TileWorker(layout, tiling, tunings, Tally(1), None, 0.0, margins, remote=True)
