"""Real FFTs in single precision on the CPU, eight rows or columns at a time.

They use wider vectors than SciPy's, pad and crop as they go, and transform columns in place.
`fft` says what they compute and when they apply. The loops see every array as a stack of
volumes, and a complex one as float32.
"""

import math

import numpy as np
from numba.extending import register_jitable

from .. import threads
from ..arrays import Array, Shape, writable
from ..jit import jit
from .butterflies import FFTPlan, forward_real, inverse_real, planned, scratch, transform
from .lanes import LANES, WIDTH, clear, load, load_across, store, store_across, times

# Columns are copied out in panels of about this many vectors, which stay in the cache.
_PANEL = 4096


def rfftn(x: np.ndarray, shape: Shape) -> np.ndarray:
    x = writable(x[(slice(None),) * (x.ndim - len(shape)) + tuple(map(slice, shape))])
    spectrum = np.empty((*x.shape[: -len(shape)], *shape[:-1], shape[-1] // 2 + 1), np.complex64)
    floats, x = _volumes(spectrum.view(np.float32), len(shape)), _volumes(x, len(shape))
    _rows(floats, x, inverse=False)
    for view, planes, rows in _column_steps(floats, x.shape)[: len(shape) - 1]:
        _columns(view, planes, rows, inverse=False)
    return spectrum


def irfftn(spectrum: np.ndarray, shape: Shape, keep: Shape) -> np.ndarray:
    grid = (*shape[:-1], shape[-1] // 2 + 1)
    if spectrum.shape[-len(shape) :] != grid:
        raise ValueError(f"a spectrum of shape {spectrum.shape} is not on the grid {shape}")
    out = np.empty((*spectrum.shape[: -len(shape)], *map(min, keep, shape)), np.float32)
    floats, x = _volumes(writable(spectrum).view(np.float32), len(shape)), _volumes(out, len(shape))
    for view, planes, rows in reversed(_column_steps(floats, x.shape)[: len(shape) - 1]):
        _columns(view, planes, rows, inverse=True)
    _rows(floats, x, inverse=True)
    return out


def across(spectrum: np.ndarray, axis: int, inverse: bool) -> np.ndarray:
    spectrum, length = writable(spectrum), spectrum.shape[axis]
    floats = spectrum.view(np.float32).reshape(math.prod(spectrum.shape[:axis]), 1, length, -1)
    _columns(floats, 1, length, inverse)
    return spectrum


def _volumes(array: np.ndarray, ndim: int) -> np.ndarray:
    if ndim == 1:
        return array.reshape(1, 1, -1, array.shape[-1])
    return array.reshape(-1, array.shape[-3] if ndim == 3 else 1, *array.shape[-2:])


def _column_steps(floats: np.ndarray, corner: Shape) -> list[tuple[np.ndarray, int, int]]:
    """The arguments of `_columns` along Y and along Z, for an image that fills only a corner."""
    _, planes, rows, _ = corner
    flat_planes = floats.reshape(len(floats), 1, floats.shape[1], -1)
    return [(floats, planes, rows), (flat_planes, 1, planes)]


def _rows(spectrum: np.ndarray, x: np.ndarray, inverse: bool) -> None:
    """From the rows of `x` to those in the corner of `spectrum`, or back."""
    half = spectrum.shape[3] // 2 - 1
    loop = _inverse_rows if inverse else _forward_rows
    args = spectrum, x, planned(half, inverse)
    groups = x.shape[0] * x.shape[1] * -(-x.shape[2] // LANES)
    threads.split(lambda start, stop: loop(start, stop, *args), groups, x.size)


@register_jitable
def _group(number: int, corner: Shape, grid: Shape) -> tuple[int, int, int]:
    """Where a group of rows begins in the image and in the spectrum, and the rows that are left."""
    _, depth, height, width = corner
    plane, group = divmod(number, -(-height // LANES))
    volume, z = divmod(plane, depth)
    y = group * LANES
    return (
        (plane * height + y) * width,
        ((volume * grid[1] + z) * grid[2] + y) * grid[3],
        height - y,
    )


@jit
def _forward_rows(start: int, stop: int, spectrum: Array, x: Array, plan: FFTPlan) -> None:
    half, width, pitch = len(plan.order), x.shape[3], spectrum.shape[3]
    work, done = scratch(half + LANES), scratch(half + LANES)
    for number in range(start, stop):
        source, target, rows = _group(number, x.shape, spectrum.shape)
        for k in range(0, 2 * half, WIDTH):
            load_across(work, k * LANES, x, source + k, width, rows, width - k)
        forward_real(work, done, plan)
        for k in range(0, pitch, WIDTH):
            store_across(done, k * LANES, spectrum, target + k, pitch, rows, pitch - k)


@jit
def _inverse_rows(start: int, stop: int, spectrum: Array, x: Array, plan: FFTPlan) -> None:
    half, width, pitch = len(plan.order), x.shape[3], spectrum.shape[3]
    work, held = scratch(half + LANES), scratch(half + LANES)
    for number in range(start, stop):
        target, source, rows = _group(number, x.shape, spectrum.shape)
        for k in range(0, pitch, WIDTH):
            load_across(held, k * LANES, spectrum, source + k, pitch, rows, pitch - k)
        inverse_real(held, work, plan)
        for k in range((width + 1) // 2):
            store(held, k * WIDTH, WIDTH, load(work, plan.order[k], WIDTH))
        for k in range(0, width, WIDTH):
            store_across(held, k * LANES, x, target + k, width, rows, width - k)


def _columns(spectrum: np.ndarray, planes: int, rows: int, inverse: bool) -> None:
    """Transform the columns of each volume's first `planes`, in place.

    Forward, all but the first `rows` count as zero. Inverse, only those are written.
    """
    volumes, _, length, width = spectrum.shape
    ends = (length, rows, 1 / length) if inverse else (rows, length, 1.0)
    vectors = min(max(8, _PANEL // length), -(-width // WIDTH))
    args = spectrum, planes, vectors, planned(length, inverse), *ends
    panels = volumes * planes * -(-width // (vectors * WIDTH))
    threads.split(lambda start, stop: _panels(start, stop, *args), panels, spectrum.size)


@jit
def _panels(
    start: int,
    stop: int,
    spectrum: Array,
    planes: int,
    vectors: int,
    plan: FFTPlan,
    filled: int,
    kept: int,
    scale: float,
) -> None:
    _, depth, length, width = spectrum.shape
    # An odd pitch keeps the columns from competing for the same places in the cache.
    pitch, work = (length | 1) * WIDTH, scratch(vectors * (length | 1))
    for number in range(start, stop):
        plane, panel = divmod(number, -(-width // (vectors * WIDTH)))
        volume, z = divmod(plane, planes)
        first = (volume * depth + z) * length * width + panel * vectors * WIDTH
        left = width - panel * vectors * WIDTH
        used = min(vectors, -(-left // WIDTH))
        for k in range(filled):
            for v in range(used):
                value = load(spectrum, first + k * width + v * WIDTH, left - v * WIDTH)
                store(work, v * pitch + k * WIDTH, WIDTH, value)
        for v in range(used):
            clear(work, v * pitch + filled * WIDTH, length - filled)
            transform(work, v * pitch, plan)
        for k in range(kept):
            for v in range(used):
                value = times(load(work, v * pitch + plan.order[k], WIDTH), np.float32(scale))
                store(spectrum, first + k * width + v * WIDTH, left - v * WIDTH, value)
