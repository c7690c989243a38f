"""The same blur everywhere."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...backend import fft
from ...backend.ahead import awaits_compiler
from ...backend.arrays import Shape
from ...backend.circulant import plain_cells
from ...errors import InputError
from ..base import Blur
from ..cells import CellCore
from ..checks import checked_position, checked_voxel_size, real_array, unit_kernels
from ..operator import Core
from ..regridding import Regridding
from ..ring import RingCore
from ..view import Reach, View, kernel_reach


class Convolution(Blur):
    """Convolution with one PSF.

    Parameters
    ----------
    psf
        A 2D or 3D kernel with its centre at index `size // 2`. It is normalised to sum one and
        otherwise taken as it is; `psf.prepare` cleans a measured one.
    voxel_size
        The size of the PSF's pixels in µm, one number or one per axis, with None where unknown.

    Examples
    --------
    >>> blur = Convolution([[0, 1, 3]])
    >>> blur.operator((1, 4), "zero").forward([[0, 8, 0, 0]]).round(3) + 0
    array([[0., 2., 6., 0.]], dtype=float32)
    """

    kind = "convolution"
    psf: np.ndarray
    #: The pixel sizes, if only some are known.
    _some: tuple[float | None, ...] | None

    def __init__(self, psf: ArrayLike, *, voxel_size: Any = None) -> None:
        kernel = real_array(psf, "PSF")
        if kernel.ndim not in (2, 3):
            raise InputError(
                f"A PSF has 2 or 3 axes, but this one has shape {kernel.shape}. "
                "Give one plane or one volume, without channels."
            )
        some = None
        if isinstance(voxel_size, tuple | list) and None in voxel_size:
            sizes = checked_voxel_size([1 if it is None else it for it in voxel_size], kernel.ndim)
            some = tuple(it and size for it, size in zip(voxel_size, sizes, strict=True))
            some, voxel_size = some if any(some) else None, None
        self._define(kernel.ndim, voxel_size, psf=unit_kernels(kernel, kernel.ndim), _some=some)

    def arguments(self) -> dict[str, Any]:
        return {"psf": self.psf, "voxel_size": self._some or self.voxel_size}

    def psf_at(self, position: Sequence[float]) -> np.ndarray:
        checked_position(position, self.ndim)
        return self.psf.copy()

    def _varies(self) -> np.ndarray:
        return np.zeros(self.ndim, bool)

    def _sizes(self) -> tuple[float | None, ...]:
        return self._some or super()._sizes()

    def _single_psf(self) -> np.ndarray:
        return self.psf

    def _order(self) -> str:
        return "nagy-oleary"

    def _regridded(self, onto: Regridding) -> dict[str, Any]:
        return {"psf": onto.kernels(self.psf)}

    def _reach(self, field: Shape) -> Reach:
        return kernel_reach(self.psf.shape)

    def _core(self, view: View) -> Core:
        if self.ndim == 3 or awaits_compiler(math.prod(view.padded)):
            return RingCore(self.psf, view, fft.fast_shape(view.padded), plain_cells(view.padded))
        one_node = self.psf[(np.newaxis,) * self.ndim]
        return CellCore(one_node, [np.zeros(n) for n in view.shape], weigh_first=False)
