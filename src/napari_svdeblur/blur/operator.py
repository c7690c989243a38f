"""A blur, planned for one image size and boundary."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from ..backend.arrays import Array, Shape, namespace, working_dtype
from ..backend.room import Room
from ..errors import InputError
from .view import View

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Core(ABC):
    """What a model computes: from a view's padded block to the block, and its adjoint.

    Input is contiguous float32 or float64, on either device, and is left unchanged.
    """

    #: Whether `power` bounds the core exactly, as it does a convolution.
    circulant = False

    @abstractmethod
    def forward(self, padded: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, block: Array) -> Array: ...

    def power(self, grid: Shape) -> np.ndarray | float:
        """About the most that the blur passes of each `rfftn` frequency's power on `grid`."""
        return 1.0

    def volumes(self) -> list[np.ndarray] | None:
        """Along each axis, how many voxels each of the padded block's stands for, if not one."""
        return None

    def within(self, room: Room) -> "Core":
        """The same for one thread, where each call may overwrite the outcome of the last."""
        return self


class Operator:
    """The linear map A from a sharp image to its blurred one.

    Attributes
    ----------
    shape
        The shape of the blurred image.
    domain
        The shape of the sharp one: the same, except under the boundary "unknown", where it
        includes the surroundings whose light falls into the image.
    """

    def __init__(self, view: View, core: Core) -> None:
        self.view, self.core = view, core
        self.shape, self.domain = view.shape, view.domain

    def forward(self, x: Array) -> Array:
        """A x: float64 for float64, else float32, on the device of `x`."""
        return self.core.forward(self.view.pad(_conformed(x, self.domain)))

    def adjoint(self, y: Array) -> Array:
        """Aᵀ y, the exact adjoint of `forward`."""
        return self.view.fold(self.core.adjoint(_conformed(y, self.shape)))

    def as_linear_operator(self) -> "LinearOperator":
        """A on flattened images, for SciPy's solvers and `pylops.aslinearoperator`."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            (math.prod(self.shape), math.prod(self.domain)),
            matvec=lambda x: self.forward(x.reshape(self.domain)).ravel(),
            rmatvec=lambda y: self.adjoint(y.reshape(self.shape)).ravel(),
            dtype=np.float64,
        )


def _conformed(values: Array, shape: Shape) -> Array:
    xp = namespace(values)
    array = xp.asarray(values)
    if array.shape != shape:
        raise InputError(
            f"This operator was planned for shape {shape}, but got {array.shape}. "
            "Plan another with blur.operator(shape)."
        )
    if array.dtype.kind not in "biuf":
        raise InputError(f"A blur applies to real numbers, not {array.dtype}. Convert the array.")
    return xp.ascontiguousarray(array, dtype=working_dtype(array.dtype))
