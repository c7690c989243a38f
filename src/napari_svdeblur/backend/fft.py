"""Real FFTs on the input's device, over the threads that the caller may use."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import scipy.fft

from . import threads
from .arrays import Array, Shape, along, box, namespace


def fast_length(length: int, real: bool = True) -> int:
    """The next length that a transform is quick at. Complex ones are quick at more."""
    return int(scipy.fft.next_fast_len(int(length), real))


def fast_shape(shape: Sequence[int]) -> Shape:
    return tuple(fast_length(n) for n in shape)


def transform(name: str, x: Array, **options: Any) -> Array:
    """The `scipy.fft` function of that name, or its CuPy twin."""
    if namespace(x) is np:
        workers = threads.available() if x.size > 50_000 else 1
        return getattr(scipy.fft, name)(x, workers=workers, **options)
    return getattr(import_module("cupyx.scipy.fft"), name)(x, **options)


def rfftn(x: Array, shape: Shape) -> Array:
    """The spectrum of the trailing axes of `x`, padded with zeros to `shape`."""
    # Axis by axis, so that the padding of one axis is not transformed along the others.
    spectrum = transform("rfft", x, n=shape[-1], axis=-1)
    for axis in range(-2, -len(shape) - 1, -1):
        spectrum = transform("fft", spectrum, n=shape[axis], axis=axis, overwrite_x=True)
    return spectrum


def irfftn(spectrum: Array, shape: Shape, keep: Shape | None = None) -> Array:
    """The inverse of `rfftn`, cropped to `keep`. It may overwrite `spectrum`."""
    keep = keep or shape
    for axis in range(-len(shape), -1):
        spectrum = transform("ifft", spectrum, axis=axis, overwrite_x=True)
        spectrum = spectrum[(..., slice(keep[axis]), *(slice(None),) * (-axis - 1))]
    x = transform("irfft", spectrum, n=shape[-1], axis=-1, overwrite_x=True)
    return namespace(x).ascontiguousarray(x[..., : keep[-1]])


def filtered(x: Array, response: Array, shape: Shape) -> Array:
    """`x` under the circulant filter with this `response` on a grid of `shape`, cropped back."""
    spectrum = rfftn(x, shape)
    spectrum *= response
    return irfftn(spectrum, shape, x.shape[-len(shape) :])


def transfer(kernel: np.ndarray, shape: Shape, skip: Shape | int = 0) -> np.ndarray:
    """The response of periodic convolution with `kernel`, whose centre is at `size // 2`.

    The output begins `skip` pixels into the input.
    """
    laps = [-(-k // n) for k, n in zip(kernel.shape, shape, strict=True)]
    grid = np.zeros([lap * n for lap, n in zip(laps, shape, strict=True)], kernel.dtype)
    grid[box((0,) * kernel.ndim, kernel.shape)] = kernel
    # A kernel longer than the grid wraps onto itself.
    grid = grid.reshape([size for pair in zip(laps, shape, strict=True) for size in pair])
    grid = grid.sum(axis=tuple(range(0, grid.ndim, 2)))
    grid = np.roll(grid, -(np.array(kernel.shape) // 2 + skip), axis=tuple(range(kernel.ndim)))
    return rfftn(grid, shape)


def frequencies(shape: Shape) -> list[np.ndarray]:
    """Cycles per pixel along each axis of `rfftn`'s output, shaped to broadcast."""
    rows = [*(np.fft.fftfreq(n) for n in shape[:-1]), np.fft.rfftfreq(shape[-1])]
    return [row.reshape(along(axis, len(shape))) for axis, row in enumerate(rows)]
