"""Checks and limits shared by the blur models."""

import math
from typing import Any

import numpy as np

from ..backend.arrays import Shape, to_host
from ..errors import InputError

MAX_PSF_SIDE = 8192
MAX_MODEL_VALUES = 2**28
MAX_PSFS = 2**16


def real_array(values: Any, what: str) -> np.ndarray:
    """A finite float64 copy of `values`."""
    if math.prod(getattr(values, "shape", ())) > MAX_MODEL_VALUES:
        raise InputError(
            f"The {what} has shape {tuple(values.shape)}, past the limit of "
            f"{MAX_MODEL_VALUES:,} values in a blur model. Crop it."
        )
    try:
        array = to_host(values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"The {what} is not an array of real numbers. Give one of even shape.")
    if not np.isfinite(array).all():
        raise InputError(f"The {what} holds NaN or infinite values. Replace them first.")
    return np.array(array, dtype=np.float64, order="C")


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def unit_kernels(kernels: np.ndarray, ndim: int) -> np.ndarray:
    """The kernels on the last `ndim` axes, each summing to one."""
    size = kernels.shape[-ndim:]
    if kernels.size == 0:
        raise InputError(f"The PSF is empty (shape {kernels.shape}). Give at least one pixel.")
    if max(size) > MAX_PSF_SIDE:
        raise InputError(f"A PSF of {size} is past the limit of {MAX_PSF_SIDE} a side. Crop it.")
    if (count := math.prod(kernels.shape[:-ndim])) > MAX_PSFS:
        raise InputError(f"{count:,} PSFs are past the limit of {MAX_PSFS:,}. Use fewer.")
    axes = tuple(range(-ndim, 0))
    with np.errstate(over="ignore", invalid="ignore"):
        sums = kernels.sum(axis=axes, keepdims=True)
        positive = sums > 1e-6 * np.abs(kernels).sum(axis=axes, keepdims=True)
    if not positive.all():
        raise InputError(
            "A PSF sums to zero or less, so it cannot be normalised. Check that it is not empty, "
            "and that no more than its background was subtracted."
        )
    # Leaving a sum that is already one makes a saved model load bit for bit.
    return frozen(kernels / np.where(np.abs(sums - 1) < 1e-12, 1.0, sums))


def checked_shape(shape: Any, ndim: int, what: str = "shape") -> Shape:
    sizes = real_array(shape, what)
    if sizes.shape != (ndim,) or (sizes < 1).any() or (sizes % 1).any():
        raise InputError(
            f"The {what} {sizes.tolist()} does not fit a {ndim}D blur. "
            f"Give {ndim} positive whole numbers."
        )
    return tuple(int(n) for n in sizes)


def checked_voxel_size(voxel_size: Any, ndim: int) -> tuple[float, ...]:
    sizes = real_array(voxel_size, "voxel size")
    if sizes.shape not in {(), (ndim,)} or (sizes <= 0).any():
        raise InputError(
            f"The voxel size {sizes.tolist()} does not fit a {ndim}D blur. "
            f"Give one positive size in µm, or {ndim}."
        )
    return tuple(np.broadcast_to(sizes, ndim).tolist())


def checked_position(position: Any, ndim: int) -> np.ndarray:
    point = real_array(position, "position")
    if point.shape != (ndim,):
        raise InputError(f"A position in a {ndim}D blur has {ndim} coordinates. Give that many.")
    return point
