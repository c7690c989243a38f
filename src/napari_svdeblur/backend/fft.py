"""Real FFTs on the input's device, over the threads that the caller may use.

On the CPU in single precision they are `vector_fft`'s, and otherwise SciPy's or CuPy's.
"""

import itertools
import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import scipy.fft

from . import butterflies, threads, vector_fft
from .arrays import Array, Shape, along, namespace


def fast_length(length: int, real: bool = True) -> int:
    """The next length that a transform is quick at. For a real one it is even."""
    lengths = itertools.count(length + length % 2, 2) if real else itertools.count(length)
    return int(next(n for n in lengths if butterflies.radices(n) is not None))


def fast_shape(shape: Sequence[int]) -> Shape:
    return *(fast_length(n, real=False) for n in shape[:-1]), fast_length(shape[-1])


def vectorised(x: Array, shape: Shape) -> bool:
    """Whether `vector_fft` takes `x`, or its spectrum, on a grid of `shape`."""
    single = namespace(x) is np and x.dtype in (np.float32, np.complex64)
    return single and shape[-1] % 2 == 0 and butterflies.radices(math.prod(shape)) is not None


def transform(name: str, x: Array, **options: Any) -> Array:
    """The `scipy.fft` function of that name, or its CuPy twin."""
    if namespace(x) is np:
        workers = threads.available() if x.size > 50_000 else 1
        return getattr(scipy.fft, name)(x, workers=workers, **options)
    return getattr(import_module("cupyx.scipy.fft"), name)(x, **options)


def rfftn(x: Array, shape: Shape) -> Array:
    """The spectrum of the trailing axes of `x`, padded with zeros to `shape`."""
    if vectorised(x, shape):
        return vector_fft.rfftn(x, shape)
    # Axis by axis, so that the padding of one axis is not transformed along the others.
    spectrum = transform("rfft", x, n=shape[-1], axis=-1)
    for axis in range(-2, -len(shape) - 1, -1):
        spectrum = transform("fft", spectrum, n=shape[axis], axis=axis, overwrite_x=True)
    return spectrum


def irfftn(spectrum: Array, shape: Shape, keep: Shape | None = None) -> Array:
    """The inverse of `rfftn`, cropped to `keep`. It may overwrite `spectrum`."""
    keep = keep or shape
    if vectorised(spectrum, shape):
        return vector_fft.irfftn(spectrum, shape, keep)
    for axis in range(-len(shape), -1):
        spectrum = transform("ifft", spectrum, axis=axis, overwrite_x=True)
        spectrum = spectrum[(..., slice(keep[axis]), *(slice(None),) * (-axis - 1))]
    x = transform("irfft", spectrum, n=shape[-1], axis=-1, overwrite_x=True)
    return namespace(x).ascontiguousarray(x[..., : keep[-1]])


def across(spectrum: Array, axis: int, inverse: bool = False) -> Array:
    """The complex transform along an axis that is not the last. It may overwrite `spectrum`."""
    if vectorised(spectrum, (spectrum.shape[axis], 2)):
        return vector_fft.across(spectrum, axis, inverse)
    return transform("ifft" if inverse else "fft", spectrum, axis=axis, overwrite_x=True)


def filtered(x: Array, response: Array, shape: Shape) -> Array:
    """`x` under the circulant filter with this `response` on a grid of `shape`, cropped back."""
    spectrum = rfftn(x, shape)
    spectrum *= response
    return irfftn(spectrum, shape, x.shape[-len(shape) :])


def transfer(kernel: np.ndarray, shape: Shape, skip: Shape | int = 0) -> np.ndarray:
    """The response of periodic convolution with `kernel`, whose centre is at `size // 2`.

    The output begins `skip` pixels into the input.
    """
    grid = np.zeros(shape, kernel.dtype)
    firsts = -(np.array(kernel.shape) // 2 + skip)
    places = [
        (first + np.arange(k)) % n for first, k, n in zip(firsts, kernel.shape, shape, strict=True)
    ]
    # A kernel longer than the grid wraps onto itself.
    np.add.at(grid, np.ix_(*places), kernel)
    return rfftn(grid, shape)


def frequencies(shape: Shape) -> list[np.ndarray]:
    """Cycles per pixel along each axis of `rfftn`'s output, shaped to broadcast."""
    rows = [*(np.fft.fftfreq(n) for n in shape[:-1]), np.fft.rfftfreq(shape[-1])]
    return [row.reshape(along(axis, len(shape))) for axis, row in enumerate(rows)]
