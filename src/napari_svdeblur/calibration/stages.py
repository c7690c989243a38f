"""Long work in pieces, which share the threads and report their progress."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ..backend import threads
from ..errors import Cancelled

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

BATCH = 2**17  # values: enough to hide Python's overhead, and few enough to stay in the cache


@dataclass(frozen=True)
class Stage:
    """A span of the whole call. Only the calling thread reports, so a callback needs no lock."""

    callback: Callable[[float], bool | None] | None = None
    start: float = 0.0
    stop: float = 1.0

    def report(self, done: float = 1.0) -> None:
        if self.callback is not None and self.callback(self._at(done)):
            raise Cancelled

    def split(self, *costs: float) -> list["Stage"]:
        """Consecutive stages, each as long as its share of the costs."""
        sums = np.cumsum([0, *costs])
        edges = map(self._at, (sums / sums[-1]).tolist())
        return [Stage(self.callback, start, stop) for start, stop in pairwise(edges)]

    def each(self, items: Sequence[Item]) -> Iterator[tuple[Item, "Stage"]]:
        """Every item, with an equal part of this stage."""
        return zip(items, self.split(*[1] * len(items)), strict=True)

    def map(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """`function` of each item, in order, on the threads."""
        outcomes: list[Outcome] = []
        wave = 2 * threads.available()
        for first in range(0, len(items), wave):
            outcomes += threads.run(function, items[first : first + wave])
            self.report(len(outcomes) / len(items))
        return outcomes

    def batches(
        self, function: Callable[[np.ndarray], Outcome], rows: np.ndarray, size: int
    ) -> list[Outcome]:
        """`function` of runs of `rows`, each of which stands for `size` values. At least one."""
        count = max(BATCH // size, 1)
        return self.map(function, [rows[k : k + count] for k in range(0, len(rows) or 1, count)])

    def _at(self, done: float) -> float:
        return self.stop if done == 1 else self.start + done * (self.stop - self.start)
