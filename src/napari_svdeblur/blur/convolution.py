"""The same blur everywhere."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Shape
from ..errors import InputError
from .base import Blur
from .cells import CellCore
from .checks import checked_position, real_array, unit_kernels
from .view import Reach, View, kernel_reach


class Convolution(Blur):
    """Convolution with one PSF.

    Parameters
    ----------
    psf
        A 2D or 3D kernel with its centre at index `size // 2`. It is normalised to sum one and
        otherwise taken as it is; `psf.prepare` cleans a measured one.
    voxel_size
        The size of the PSF's pixels in µm, one number or one per axis.

    Examples
    --------
    >>> blur = Convolution([[0, 1, 3]])
    >>> blur.operator((1, 4), "zero").forward([[0, 8, 0, 0]]).round(3) + 0
    array([[0., 2., 6., 0.]], dtype=float32)
    """

    kind = "convolution"
    psf: np.ndarray

    def __init__(self, psf: ArrayLike, *, voxel_size: ArrayLike | None = None) -> None:
        kernel = real_array(psf, "PSF")
        if kernel.ndim not in (2, 3):
            raise InputError(
                f"A PSF has 2 or 3 axes, but this one has shape {kernel.shape}. "
                "Give one plane or one volume, without channels."
            )
        self._define(kernel.ndim, voxel_size, psf=unit_kernels(kernel, kernel.ndim))

    def arguments(self) -> dict[str, Any]:
        return {"psf": self.psf, "voxel_size": self.voxel_size}

    def psf_at(self, position: Sequence[float]) -> np.ndarray:
        checked_position(position, self.ndim)
        return self.psf.copy()

    def _reach(self, field: Shape) -> Reach:
        return kernel_reach(self.psf.shape)

    def _core(self, view: View) -> CellCore:
        one_node = self.psf[(np.newaxis,) * self.ndim]
        return CellCore(one_node, [np.zeros(n) for n in view.shape], weigh_first=False)
