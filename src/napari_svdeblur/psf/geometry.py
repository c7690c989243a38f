"""Cropping, moving and resampling kernels about their centre, index `size // 2`."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy  # loads `interpolate` on first use
from scipy import ndimage

from .checks import kernel_shape


def overlap(
    whole: Sequence[int], center: Iterable[int], shape: Sequence[int]
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Where an array of shape `whole` and a box about `center` meet, as slices of each."""
    source, target = [], []
    for middle, size, length in zip(center, shape, whole, strict=True):
        start = int(middle) - size // 2
        low = max(start, 0)
        high = max(min(start + size, length), low)
        source.append(slice(low, high))
        target.append(slice(low - start, high - start))
    return tuple(source), tuple(target)


def window(array: np.ndarray, center: Iterable[int], shape: Sequence[int]) -> np.ndarray:
    """The box of `shape` that has `center` at its own centre, with zeros beyond the array."""
    source, target = overlap(array.shape, center, shape)
    box = np.zeros(tuple(shape), array.dtype)
    box[target] = array[source]
    return box


def resized(kernel: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The kernel cropped or padded to `shape`, with its centre kept."""
    return window(kernel, [size // 2 for size in kernel.shape], shape)


def recentered(kernel: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The kernel centred on the point at `offset`, and padded so that nothing is lost."""
    whole = np.rint(offset).astype(int)
    shape = np.array(kernel.shape)
    moved = window(kernel, shape // 2 + whole, shape + 2 * abs(whole))
    if np.allclose(offset, whole):
        return moved
    return np.clip(ndimage.shift(moved, whole - offset, order=3, mode="nearest"), 0, None)


def support(kernel: np.ndarray, loss: float) -> tuple[int, ...]:
    """The smallest centred box that leaves out at most the share `loss` of the light."""
    shape = []
    for axis, size in enumerate(kernel.shape):
        profile = np.moveaxis(kernel, axis, 0).reshape(size, -1).sum(axis=1)
        within = np.cumsum(np.bincount(abs(np.arange(size) - size // 2), profile))
        half = int(np.argmax(within >= (1 - loss / kernel.ndim) * within[-1]))
        shape.append(min(2 * half + 1, size))
    return tuple(shape)


def resampled(kernels: np.ndarray, zoom: Sequence[float]) -> np.ndarray:
    """Kernels on other pixels; `zoom` is old over new pixel size, for each of the last axes.

    Each new pixel collects the light that falls on it, so narrow PSFs do not alias.
    """
    axes = tuple(range(-len(zoom), 0))
    reach = [(kernels.shape[a] // 2 + 0.5) * z - 0.5 for a, z in zip(axes, zoom, strict=True)]
    for axis, factor, size in zip(axes, zoom, kernel_shape(None, reach), strict=True):
        if not math.isclose(factor, 1):
            matrix = _rebinning(kernels.shape[axis], size, factor)
            kernels = np.moveaxis(np.moveaxis(kernels, axis, -1) @ matrix.T, -1, axis)
    kernels = np.clip(kernels, 0, None)
    return kernels / kernels.sum(axis=axes, keepdims=True)


def _rebinning(old: int, new: int, zoom: float) -> np.ndarray:
    """Differences of the interpolated running sum, as a matrix from old to new pixels."""
    edges = np.arange(old + 1) - old // 2 - 0.5
    running = scipy.interpolate.CubicSpline(edges, np.tri(old + 1, old, -1), bc_type="natural")
    new_edges = (np.arange(new + 1) - new // 2 - 0.5) / zoom
    return np.diff(running(np.clip(new_edges, edges[0], edges[-1])), axis=0)
