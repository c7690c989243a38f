"""Checks of the numbers that describe a kernel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError

MAX_VOXELS = 2**26

PerAxis = float | Sequence[float] | np.ndarray
Shape = int | Sequence[int] | None


def finite(name: str, value: Any) -> float:
    """`value` as a finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name}={value!r} is not valid. Give one finite number.")
    return number


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """`value` as a finite number above zero."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        bound = "of zero or more" if or_zero else "above zero"
        raise InputError(f"{name}={number:g} is not valid. Give a number {bound}.")
    return number


def per_axis(name: str, value: Any, ndim: int, *, or_zero: bool = False) -> tuple[float, ...]:
    """One positive number for each axis, from one for all or one for each."""
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value] * ndim
    if len(values) != ndim:
        raise InputError(
            f"{name} has {len(values)} values, but there are {ndim} axes. "
            f"Give one number, or one for each of {', '.join('ZYX'[-ndim:])}."
        )
    return tuple(positive(name, each, or_zero=or_zero) for each in values)


def axes_meant(sizes: Any, shape: Shape) -> int:
    """2 or 3: the length of the first argument that is given by axis, and 2 if neither is."""
    by_axis = (each for each in (sizes, shape) if np.iterable(each) and not isinstance(each, str))
    ndim = next((len(list(each)) for each in by_axis), 2)  # type: ignore[arg-type]
    if ndim not in (2, 3):
        raise InputError(f"A PSF has 2 or 3 axes, not {ndim}. Give (y, x) or (z, y, x) values.")
    return ndim


def kernel_shape(shape: Shape, half_widths: Sequence[float]) -> tuple[int, ...]:
    """The shape asked for, or else the smallest odd one that holds `half_widths`."""
    if shape is None:
        sizes = [2 * math.ceil(min(half, MAX_VOXELS) - 1e-9) + 1 for half in half_widths]
    else:
        given = per_axis("shape", shape, len(half_widths))
        sizes = [int(size) for size in given]
        if sizes != list(given):
            raise InputError(f"shape={shape!r} is not valid. Give whole numbers of pixels.")
    if math.prod(sizes) > MAX_VOXELS:
        raise InputError(
            f"A PSF of {by(sizes)} pixels is too large. Check the units of its sizes, "
            "or give a smaller shape."
        )
    return tuple(sizes)


def by(values: Sequence[float]) -> str:
    """Sizes as people write them: 5×7."""
    return "×".join(f"{value:.4g}" if isinstance(value, float) else str(value) for value in values)
