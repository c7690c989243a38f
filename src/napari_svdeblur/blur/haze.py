"""A PSF that reaches far, as a widefield one does, with surroundings of few unknowns.

The unknown surroundings of a stack would hold many times its voxels, and far from it they only add
haze. So they are a thin margin, whose outer voxels stand for more and more of what lies beyond.
Half way out, the surroundings of opposite sides meet in a ring, on which the whole PSF acts.
"""

import numpy as np

from ..backend import fft
from ..backend.arrays import Shape
from ..psf.measure import fwhm
from .ring import RingCore
from .view import Reach, View, kernel_reach

# The margin along Z, Y and X: in FWHM, and the least in voxels.
_MARGIN, _LEAST_MARGIN = (2, 3.5, 3.5), (4, 8, 8)


def thin_reach(psf: np.ndarray) -> Reach | None:
    """The margin that a PSF needs, if that is far less than it reaches."""
    if psf.ndim < 3 or min(psf.shape) < 3:
        return None
    widths = np.nan_to_num(fwhm(psf), nan=max(psf.shape))
    widths[1:] = widths[1:].max()
    wanted = np.maximum(np.ceil(widths * _MARGIN), _LEAST_MARGIN).astype(int)
    if (2.5 * wanted[1:] > np.array(psf.shape[1:]) // 2).any():
        return None
    pairs = zip(wanted.tolist(), kernel_reach(psf.shape), strict=True)
    return tuple((min(thin, before), min(thin, after)) for thin, (before, after) in pairs)


def ring_shape(shape: Shape, thin: Reach, kernel: Shape) -> Shape:
    """No light goes round it from one side of the block to the other."""
    sizes = zip(shape, thin, kernel, strict=True)
    return fft.fast_shape([n + max(k // 2, sum(margin)) for n, margin, k in sizes])


def haze_core(psf: np.ndarray, view: View) -> RingCore:
    """For a view whose reach is the PSF's `thin_reach`."""
    grid = ring_shape(view.shape, view.reach, psf.shape)
    return RingCore(psf, view, grid, tuple(map(_cells, view.shape, view.reach, grid)))


def _cells(length: int, thin: tuple[int, int], ring: int) -> np.ndarray:
    """Along an axis, the voxel of the domain that stands for each of the ring's."""

    def outward(cells: int, reach: int) -> np.ndarray:
        fine = cells // 2
        growth = np.geomspace(1, reach - cells + 1, cells - fine + 1)[1:]
        ends = np.r_[1 : fine + 1, np.rint(np.arange(fine, cells) + growth)]
        return np.searchsorted(ends, np.arange(reach), "right")

    spare = ring - length - sum(thin)
    before, after = map(outward, thin, (thin[0] + spare // 2, thin[1] + spare - spare // 2))
    return (thin[0] + np.r_[-1 - before[::-1], :length, length + after]).astype(np.int64)
