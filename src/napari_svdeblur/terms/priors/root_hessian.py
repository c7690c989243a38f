"""The curvature of the image's root."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from operator import add
from typing import Any, Literal

import numpy as np

from ...backend import fft, threads
from ...backend.ahead import compiled
from ...backend.arrays import Array, Shape, as_volume, namespace, writable
from ...backend.jit import jit
from ...backend.vector.stencils import RUN, stencil
from .base import SmoothPrior
from .tv import laplacian_power

# The squared slope's share beside the squared curvature. It keeps even regions even.
_SLOPE = 0.3
# The gradient at a pixel reads this far.
_RIM = 2
# On the CPU it is found in columns with so many rows of this width, which stay in the cache.
_ROWS, _WIDE = 28, 272
_PITCH = _WIDE + RUN
_PLANE = (_ROWS + 2 * _RIM) * _PITCH

# Gives the pixel at some offsets from this one.
Neighbours = Callable[[Shape], Any]


class RootHessian(SmoothPrior):
    """R(t) = Σ √(‖∇²t‖² + 0.3‖∇t‖² + δ²) - δ, where t is the root and δ the smoothing.

    On the root, bright structures may bend more sharply than their dark ground. So spots and
    filaments keep their height, the ground stays quiet, and ramps get no terraces. Slopes and
    mixed differences are averaged over both sides of a pixel, and edges are mirrored.
    """

    name = "root-hessian"
    summary = "for fluorescence: sharp spots and filaments on a quiet ground"
    arrays = (1, 1)
    metric = True

    def __init__(self, shape: Shape, periodic: bool, aspect: float = 1.0) -> None:
        # The full aspect would all but free the planes of each other, and noise streaks along Z.
        super().__init__(shape, periodic, math.sqrt(aspect))
        self._mode: Literal["wrap", "symmetric"] = "wrap" if periodic else "symmetric"
        rows = [np.pad(np.arange(n, dtype=np.int64), _RIM, self._mode) for n in shape]
        self._sources = (np.zeros(1, np.int64), *rows)[-3:]

    def value(self, x: Array, smoothing: float = 0.0) -> float:
        t = partial(_moved, namespace(x).pad(x, 1, self._mode), 1)
        lengths = np.sqrt(_energy(t, self._numbers(smoothing)))
        return float((lengths - smoothing).sum(dtype=np.float64))

    def gradient(self, root: Array, smoothing: float, out: Array | None = None) -> Array:
        xp, numbers = namespace(root), self._numbers(smoothing)
        total = xp.empty(root.shape, root.dtype) if out is None else out
        if not (compiled(root) and fft.vectors_allowed()):
            padded = xp.pad(root, _RIM, self._mode)
            stiffness = _stiffness(partial(_moved, padded, 1), numbers)
            near = partial(_moved, padded, _RIM), partial(_moved, stiffness, 1)
            total[...] = _gradient(*near, numbers)
            return total
        volumes = as_volume(total, root.ndim), as_volume(writable(root), root.ndim)
        args = *volumes, self._sources, tuple(map(root.dtype.type, numbers))
        threads.split(
            lambda start, stop: _columns(start, stop, *args), root.shape[-2], 8 * root.size
        )
        return total

    def power(self, grid: Shape) -> np.ndarray:
        laplacian = laplacian_power(grid, self.per_step)
        return laplacian * (laplacian + np.float32(_SLOPE))

    def _numbers(self, smoothing: float) -> list[float]:
        """The shares of bends, slopes and twists, and δ²: six in 2D, and ten in 3D."""
        return [
            *(step**4 for step in self.per_step),
            *(_SLOPE * step**2 / 2 for step in self.per_step),
            *((a * b) ** 2 / 2 for a, b in itertools.combinations(self.per_step, 2)),
            smoothing**2,
        ]


def _moved(padded: Array, rim: int, offsets: Shape) -> Array:
    ends = zip(offsets, padded.shape, strict=True)
    return padded[tuple(slice(rim + step, n - rim + step) for step, n in ends)]


def _offsets(ndim: int, *moves: tuple[int, int]) -> Shape:
    """From pairs of an axis and a step along it."""
    return tuple(dict(moves).get(axis, 0) for axis in range(ndim))


def _corners(ndim: int, a: int, b: int) -> Iterator[tuple[Shape, Shape, Shape]]:
    """For each square at a pixel in a plane: the far corner and the two others."""
    for down, right in itertools.product(((a, -1), (a, 1)), ((b, -1), (b, 1))):
        yield _offsets(ndim, down, right), _offsets(ndim, down), _offsets(ndim, right)


def _energy(t: Neighbours, numbers: Sequence[Any]) -> Any:
    ndim = len(numbers) // 3
    c, total = t(_offsets(ndim)), numbers[-1]
    for axis in range(ndim):
        before, after = (t(_offsets(ndim, (axis, step))) - c for step in (-1, 1))
        total = total + numbers[axis] * ((bend := before + after) * bend)
        total = total + numbers[ndim + axis] * (before * before + after * after)
    for k, plane in enumerate(itertools.combinations(range(ndim), 2), 2 * ndim):
        twists = ((t(far) - t(p)) - (t(q) - c) for far, p, q in _corners(ndim, *plane))
        total = total + numbers[k] * reduce(add, (it * it for it in twists))
    return total


def _stiffness(t: Neighbours, numbers: Sequence[Any]) -> Any:
    return _energy(t, numbers) ** -0.5


def _gradient(t: Neighbours, s: Neighbours, numbers: Sequence[Any]) -> Any:
    """`s` is the stiffness."""
    ndim = len(numbers) // 3
    c, here = t(_offsets(ndim)), s(_offsets(ndim))

    def along(axis: int, step: int) -> Any:
        near, far, back = (_offsets(ndim, (axis, k * step)) for k in (1, 2, -1))
        rise = t(near) - c
        bends = s(near) * (t(far) - t(near) - rise) - here * (rise + (t(back) - c))
        return numbers[axis] * bends - numbers[ndim + axis] * ((s(near) + here) * rise)

    total = reduce(add, itertools.starmap(along, itertools.product(range(ndim), (-1, 1))))
    for k, plane in enumerate(itertools.combinations(range(ndim), 2), 2 * ndim):
        twists = (
            ((s(far) + s(p)) + (s(q) + here)) * ((t(far) - t(p)) - (t(q) - c))
            for far, p, q in _corners(ndim, *plane)
        )
        total = total + numbers[k] * reduce(add, twists)
    return total


_stiffness_run, _gradient_run = (stencil(it, (_PLANE, _PITCH, 1)) for it in (_stiffness, _gradient))


@jit
def _columns(start: int, stop: int, out: Array, root: Array, sources: Any, numbers: Any) -> None:
    """Through all planes, each column of the rows from `start` to `stop` is padded and done."""
    planes, down, along = sources
    depth, _, width = root.shape
    rim = (len(planes) - depth) // 2
    # Runs reach past a row's end, into what is written later or never used.
    t = np.zeros(len(planes) * _PLANE + RUN, root.dtype)
    s, line = np.zeros_like(t), np.empty(_PITCH + RUN, root.dtype)
    for top in range(start, stop, _ROWS):
        for left in range(0, width, _WIDE):
            rows, count = min(_ROWS, stop - top), min(_WIDE, width - left)
            for z in range(len(planes)):
                for y in range(rows + 2 * _RIM):
                    row, at = root[planes[z], down[top + y]], z * _PLANE + y * _PITCH + _RIM
                    inner, part = t[at : at + count], row[left : left + count]
                    for k in range(count):
                        inner[k] = part[k]
                    for k in range(_RIM):
                        t[at - _RIM + k] = row[along[left + k]]
                        t[at + count + k] = row[along[left + _RIM + count + k]]
            for z in range(rim // 2, len(planes) - rim // 2):
                for y in range(1, rows + 2 * _RIM - 1):
                    at = z * _PLANE + y * _PITCH + 1
                    _stiffness_run(s, at, (t,), at, count + 2, numbers)
            for z in range(depth):
                for y in range(rows):
                    at = (z + rim) * _PLANE + (y + _RIM) * _PITCH + _RIM
                    _gradient_run(line, 0, (t, s), at, count, numbers)
                    part = out[z, top + y, left : left + count]
                    for k in range(count):
                        part[k] = line[k]
