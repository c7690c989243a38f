"""Code that follows its input: NumPy arrays stay on the CPU, CuPy arrays on the GPU."""

import sys
from collections.abc import Callable
from functools import wraps
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np

Array: TypeAlias = Any  # a NumPy or a CuPy array
Shape: TypeAlias = tuple[int, ...]
Outcome = TypeVar("Outcome")


def namespace(array: Array) -> ModuleType:
    """The module that `array` belongs to: `numpy` or `cupy`."""
    cupy = sys.modules.get("cupy")
    return cupy if cupy is not None and isinstance(array, cupy.ndarray) else np


def to_host(array: Array) -> np.ndarray:
    """`array` as a NumPy array."""
    return np.asarray(array) if namespace(array) is np else array.get()


def like(array: Array, values: Any) -> Array:
    """`values`, contiguous, on the device of `array` and in its precision."""
    xp = namespace(array)
    return xp.ascontiguousarray(xp.asarray(values, dtype=array.dtype))


def once_per_kind(method: Callable[[Any, Array], Outcome]) -> Callable[[Any, Array], Outcome]:
    """Keep a method's outcome for each device and precision of the array that it takes."""

    @wraps(method)
    def kept(self: Any, x: Array) -> Outcome:
        outcomes = vars(self).setdefault("_outcomes", {})
        key = method.__name__, namespace(x), x.dtype
        if key not in outcomes:
            outcomes[key] = method(self, x)
        return outcomes[key]

    return kept


def writable(array: np.ndarray) -> np.ndarray:
    """`array` or a copy, contiguous. Numba would compile a loop again for a read-only one."""
    return array if array.flags.carray else np.array(array, order="C")


def working_dtype(dtype: Any) -> np.dtype:
    """float64 for float64 and wider, else float32."""
    given = np.dtype(dtype)
    return np.dtype(np.float64 if given.kind == "f" and given.itemsize >= 8 else np.float32)


def as_volume(array: Array, ndim: int) -> Array:
    """A view whose last `ndim` axes are padded to three, so one kernel serves 2D and 3D."""
    lead = array.ndim - ndim
    return array.reshape(*array.shape[:lead], *(1,) * (3 - ndim), *array.shape[lead:])


def along(axis: int, ndim: int) -> Shape:
    """The shape that lays a vector along one of `ndim` axes."""
    return tuple(-1 if k == axis else 1 for k in range(ndim))


def box(start: Shape, shape: Shape) -> tuple[slice, ...]:
    """The index of the block of `shape` that begins at `start`."""
    return tuple(slice(s, s + n) for s, n in zip(start, shape, strict=True))


def slabs(shape: Shape) -> list[slice]:
    """Runs of a volume's planes that stay in the cache. A plane is one."""
    step = max(1, 300_000 // (shape[-2] * shape[-1])) if len(shape) == 3 else shape[0]
    return [slice(first, first + step) for first in range(0, shape[0], step)]
