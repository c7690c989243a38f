"""A poor lens: sharp in the middle, and smeared more and more towards the corners."""

import math

import numpy as np

from ..blur import PSFGrid
from ..psf import gaussian

_NODES = 7
_KERNEL = 25


def poor_lens(shape: tuple[int, int], pixel_size: float | None = None) -> PSFGrid:
    """Spots that are drawn out along the radius, as by astigmatism and a curved field."""
    steps = np.linspace(-1, 1, _NODES)
    psfs = [[_spot(y, x) for x in steps] for y in steps]
    nodes = [np.linspace(0, side - 1, _NODES) for side in shape]
    return PSFGrid(psfs, nodes, voxel_size=pixel_size, field_shape=shape)


def _spot(y: float, x: float) -> np.ndarray:
    radius = math.hypot(y, x)
    sigma = (1 + 0.4 * radius, 1 + 1.7 * radius)
    return gaussian(sigma, _KERNEL, angle=math.degrees(math.atan2(-y, x)))
