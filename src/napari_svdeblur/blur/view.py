"""Which pixels an operator reads and writes, in the coordinates of the whole image."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..backend.arrays import Array, Shape, box, namespace

BOUNDARIES = ("unknown", "reflect", "periodic", "zero", "nearest")

# Per axis, how far before and after a pixel its light can come from.
Reach: TypeAlias = tuple[tuple[int, int], ...]
Index: TypeAlias = tuple[slice, ...]

_PAD_MODES = {"reflect": "symmetric", "periodic": "wrap", "nearest": "edge", "zero": "edge"}


def kernel_reach(size: Shape) -> Reach:
    return tuple((k - 1 - k // 2, k // 2) for k in size)


@dataclass(frozen=True)
class View:
    """The block of `shape` at `origin` in an image of shape `field`.

    Blurring the block reads a *padded* block, larger by `reach`. The *domain* is the part of it
    that is unknown: all of it under the boundary "unknown", otherwise what lies inside the
    image, the rest following from the boundary. A periodic view is always the whole image.
    """

    field: Shape
    origin: Shape
    shape: Shape
    reach: Reach
    boundary: str

    @cached_property
    def sources(self) -> tuple[np.ndarray, ...]:
        """Per axis, the coordinate of the pixel that each padded pixel holds."""
        rows = []
        for n, start, size, (before, after) in zip(
            self.field, self.origin, self.shape, self.reach, strict=True
        ):
            if self.boundary == "unknown":
                rows.append(np.arange(start - before, start + size + after))
            else:
                whole = np.pad(np.arange(n), (before, after), _PAD_MODES[self.boundary])  # type: ignore[call-overload]
                rows.append(whole[start : start + size + before + after])
        return tuple(rows)

    @cached_property
    def targets(self) -> tuple[np.ndarray, ...]:
        """Per axis, the coordinates of the block itself."""
        return tuple(np.arange(s, s + n) for s, n in zip(self.origin, self.shape, strict=True))

    @cached_property
    def padded(self) -> Shape:
        return tuple(map(len, self.sources))

    @cached_property
    def domain(self) -> Shape:
        return tuple(int(row.max() - row.min()) + 1 for row in self.sources)

    @cached_property
    def margin(self) -> Shape:
        """Where the block begins in the domain."""
        return tuple(s - int(row.min()) for s, row in zip(self.origin, self.sources, strict=True))

    @property
    def interior(self) -> tuple[slice, ...]:
        """The index of the block in the domain."""
        return box(self.margin, self.shape)

    @cached_property
    def _runs(self) -> list[list[tuple[slice, slice]]]:
        """Per axis, pairs of a run of padded pixels and the run of the domain that it copies."""
        axes = []
        for row, n, start, (before, _) in zip(
            self.sources, self.field, self.origin, self.reach, strict=True
        ):
            first, last = 0, len(row)
            if self.boundary == "zero":
                first, last = max(0, before - start), min(last, n + before - start)
            axes.append(_straight_runs(row - row.min(), first, last))
        return axes

    @cached_property
    def _copies(self) -> list[tuple[Index, Index]]:
        """Pairs of a box of the padded block and the box of the domain that it copies."""
        choices = itertools.product(*self._runs)
        return [(tuple(r[0] for r in runs), tuple(r[1] for r in runs)) for runs in choices]

    def pad(self, x: Array) -> Array:
        """From the domain to the padded block."""
        if self.boundary == "unknown":
            return x
        out = namespace(x).zeros(self.padded, x.dtype)
        for outer, inner in self._copies:
            out[outer] = x[inner]
        return out

    def fold(self, padded: Array) -> Array:
        """The adjoint of `pad`."""
        if self.boundary == "unknown":
            return padded
        if self.boundary == "zero":
            return padded[self._copies[0][0]].copy()
        out = namespace(padded).zeros(self.domain, padded.dtype)
        for outer, inner in self._copies:
            part, target = padded[outer], out[inner]
            repeats = tuple(k for k in range(out.ndim) if part.shape[k] != target.shape[k])
            target += part.sum(axis=repeats, keepdims=True) if repeats else part
        return out


def _straight_runs(index: np.ndarray, first: int, last: int) -> list[tuple[slice, slice]]:
    """`index[first:last]` as runs that rise, fall or stand still, so that slices can copy it."""
    runs = []
    while first < last:
        steps = np.diff(index[first:last])
        step = int(steps[0]) if len(steps) and abs(steps[0]) <= 1 else 2
        length = 1 + int(np.argmax(np.append(steps != step, True))) if step < 2 else 1
        low, high = sorted((int(index[first]), int(index[first + length - 1])))
        inner = slice(high, low - 1 if low else None, -1) if step < 0 else slice(low, high + 1)
        runs.append((slice(first, first + length), inner))
        first += length
    return runs
