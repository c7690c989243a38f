"""Real FFTs on the input's device, over the threads that the caller may use.

On the CPU in single precision they are those of `vector`, and otherwise SciPy's or CuPy's.
"""

import itertools
import math
import os
import threading
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import scipy.fft

from ..errors import unknown_name
from . import threads
from .ahead import compiled
from .arrays import Array, Shape, along, namespace
from .notices import log_once
from .vector import butterflies, loops

_checking = threading.Lock()


def fast_length(length: int, real: bool = True) -> int:
    """The next length that a transform is quick at. For a real one it is even."""
    lengths = itertools.count(length + length % 2, 2) if real else itertools.count(length)
    return int(next(n for n in lengths if butterflies.radices(n) is not None))


def fast_shape(shape: Sequence[int]) -> Shape:
    return *(fast_length(n, real=False) for n in shape[:-1]), fast_length(shape[-1])


def vectors_allowed() -> bool:
    asked = os.environ.get("SVDEBLUR_FFT", "").strip().lower() or "auto"
    if asked not in ("auto", "scipy"):
        raise unknown_name("SVDEBLUR_FFT", asked, ("auto", "scipy"))
    return asked == "auto"


def vectorised(x: Array, shape: Shape = (2,)) -> bool:
    """Whether the package's own FFT takes `x`, or its spectrum, on a grid of `shape`."""
    single = compiled(x) and x.dtype in (np.float32, np.complex64)
    fits = shape[-1] % 2 == 0 and butterflies.radices(math.prod(shape)) is not None
    with _checking:
        return vectors_allowed() and single and fits and _agrees_with_scipy()


@cache
def _agrees_with_scipy() -> bool:
    try:
        # These take every radix with its twiddles. The odd image leaves vectors part full.
        for grid in (2 * 7 * 7, 2 * 8 * 3 * 3), (4 * 5 * 5, 140):
            x = np.random.default_rng(0).standard_normal((97, 139), np.float32)
            spectrum = scipy.fft.rfftn(x, grid)
            there = abs(loops.rfftn(x, grid) - spectrum).max() / abs(spectrum).max()
            back = abs(loops.irfftn(spectrum, grid, x.shape) - x).max()
            if not there + back < 2e-5:
                raise ArithmeticError(f"it differs from SciPy's by {there + back:.1e}")
    except Exception as error:
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        log_once(f"Using SciPy's slower FFT, since the built-in one failed its check: {cause}")
        return False
    return True


def transform(name: str, x: Array, **options: Any) -> Array:
    """The `scipy.fft` function of that name, or its CuPy twin."""
    if namespace(x) is np:
        workers = threads.available() if x.size > 50_000 else 1
        return getattr(scipy.fft, name)(x, workers=workers, **options)
    # Along any axis but the last, CuPy gives a swapped view, which no kernel takes.
    spectrum = getattr(import_module("cupyx.scipy.fft"), name)(x, **options)
    return namespace(x).ascontiguousarray(spectrum)


def rfftn(x: Array, shape: Shape) -> Array:
    """The spectrum of the trailing axes of `x`, padded with zeros to `shape`."""
    if vectorised(x, shape):
        return loops.rfftn(x, shape)
    # Axis by axis, so that the padding of one axis is not transformed along the others.
    spectrum = transform("rfft", x, n=shape[-1], axis=-1)
    for axis in range(-2, -len(shape) - 1, -1):
        spectrum = transform("fft", spectrum, n=shape[axis], axis=axis, overwrite_x=True)
    return spectrum


def irfftn(spectrum: Array, shape: Shape, keep: Shape | None = None) -> Array:
    """The inverse of `rfftn`, cropped to `keep`. It may overwrite `spectrum`."""
    keep = keep or shape
    if vectorised(spectrum, shape):
        return loops.irfftn(spectrum, shape, keep)
    for axis in range(-len(shape), -1):
        spectrum = transform("ifft", spectrum, axis=axis, overwrite_x=True)
        spectrum = spectrum[(..., slice(keep[axis]), *(slice(None),) * (-axis - 1))]
    x = transform("irfft", spectrum, n=shape[-1], axis=-1, overwrite_x=True)
    return namespace(x).ascontiguousarray(x[..., : keep[-1]])


def across(spectrum: Array, axis: int, inverse: bool = False) -> Array:
    """The complex transform along an axis that is not the last. It may overwrite `spectrum`."""
    if vectorised(spectrum, (spectrum.shape[axis], 2)):
        return loops.across(spectrum, axis, inverse)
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
