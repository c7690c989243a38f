"""Sums over several images at once, in one pass over memory.

On any number of threads they add in the same order.
"""

from collections.abc import Sequence

import numpy as np

from . import threads
from .ahead import compiled
from .arrays import Array, Shape, as_volume, namespace
from .jit import jit

# So many numbers stay in the cache, and may be summed in their own precision.
_RUN = 2048


def dots(rows: Array, which: Sequence[int], x: Array) -> list[float]:
    """⟨rows[k], x⟩ for some k."""
    if not compiled(x):
        return [float((rows[k] * x).sum(dtype=np.float64)) for k in which]
    parts = np.empty((-(-x.size // _RUN), len(which)))
    args = parts, rows.reshape(len(rows), -1), np.array(which, np.int64), x.ravel()
    threads.split(lambda start, stop: _dots(start, stop, *args), len(parts), x.size * len(which))
    return parts.sum(axis=0).tolist()


@jit
def _dots(start: int, stop: int, parts: Array, rows: Array, which: Array, x: Array) -> None:
    for run in range(start, stop):
        a = x[run * _RUN : (run + 1) * _RUN]
        for k in range(len(which)):
            b, total = rows[which[k], run * _RUN : (run + 1) * _RUN], x.dtype.type(0)
            for i in range(len(a)):
                total += a[i] * b[i]
            parts[run, k] = total


def combine(rows: Array, shares: np.ndarray, into: int) -> None:
    """Replace one of the rows by Σ shares[k]·rows[k]. Those with no share are not read."""
    if not compiled(rows[0]):
        total = namespace(rows).zeros(rows.shape[1:], rows.dtype)
        for k in np.flatnonzero(shares).tolist():
            total += float(shares[k]) * rows[k]
        rows[into] = total
        return
    args = rows.reshape(len(rows), -1), shares.astype(rows.dtype), into
    runs = -(-rows[0].size // _RUN)
    threads.split(lambda start, stop: _combine(start, stop, *args), runs, rows.size)


@jit
def _combine(start: int, stop: int, rows: Array, shares: Array, into: int) -> None:
    total = np.empty(_RUN, rows.dtype)
    for run in range(start, stop):
        target = rows[into, run * _RUN : (run + 1) * _RUN]
        for i in range(_RUN):
            total[i] = 0
        for k in range(len(shares)):
            share, row = shares[k], rows[k, run * _RUN : (run + 1) * _RUN]
            for i in range(len(row) if share != 0 else 0):
                total[i] += share * row[i]
        for i in range(len(target)):
            target[i] = total[i]


def moments(x: Array, box: tuple[slice, ...]) -> tuple[float, float]:
    """The mean of a plane's or a volume's `box`, and the mean of its squares."""
    part = x[box]
    if not compiled(x):
        return float(part.mean(dtype=np.float64)), float((part * part).mean(dtype=np.float64))
    corner, shape = (0, *(side.start for side in box))[-3:], (1, *part.shape)[-3:]
    sums = np.empty((2, shape[0] * shape[1]))
    args = sums, as_volume(x, x.ndim), corner, shape
    threads.split(lambda start, stop: _moments(start, stop, *args), sums.shape[1], part.size)
    first, second = sums.sum(axis=1) / part.size
    return float(first), float(second)


@jit
def _moments(start: int, stop: int, sums: Array, x: Array, corner: Shape, shape: Shape) -> None:
    for number in range(start, stop):
        z, y = divmod(number, shape[1])
        row = x[corner[0] + z, corner[1] + y, corner[2] : corner[2] + shape[2]]
        first = second = 0.0
        for i in range(len(row)):
            first += row[i]
            second += np.float64(row[i]) ** 2
        sums[0, number], sums[1, number] = first, second
