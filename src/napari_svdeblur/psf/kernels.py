"""Kernels given in pixels. Each sums to one and is centred on index `size // 2`."""

import math
from collections.abc import Sequence

import numpy as np

from .checks import PerAxis, Shape, axes_meant, finite, kernel_shape, per_axis, positive

GAUSSIAN_REACH = 4.0  # standard deviations


def offsets(shape: Sequence[int]) -> tuple[np.ndarray, ...]:
    """Each pixel's distance from the kernel's centre, as an open grid."""
    return np.ix_(*(np.arange(size, dtype=float) - size // 2 for size in shape))


def gaussian(sigma: PerAxis, shape: Shape = None, *, angle: float = 0.0) -> np.ndarray:
    """A Gaussian PSF, 2D or 3D.

    Parameters
    ----------
    sigma
        Standard deviation in pixels: one number, (y, x) or (z, y, x). Zero leaves an axis sharp.
    shape
        Size in pixels, for all axes or for each. By default it reaches to four deviations.
        One `sigma` gives a 2D kernel unless `shape` has three values.
    angle
        Rotation in the YX plane, in degrees, anticlockwise on the screen.

    Examples
    --------
    >>> gaussian((2.0, 1.0, 1.0)).shape
    (17, 9, 9)
    """
    sigmas = per_axis("sigma", sigma, axes_meant(sigma, shape), or_zero=True)
    cos, sin = _direction(angle)
    *axial, sy, sx = sigmas
    spread = [*axial, math.hypot(sy * cos, sx * sin), math.hypot(sy * sin, sx * cos)]
    *z, y, x = offsets(kernel_shape(shape, [GAUSSIAN_REACH * each for each in spread]))
    turned = [*z, y * cos + x * sin, x * cos - y * sin]
    kernel = np.exp(
        -0.5 * sum((u / max(s, 1e-6)) ** 2 for u, s in zip(turned, sigmas, strict=True))
    )
    return kernel / kernel.sum()


def disk(radius: float, shape: Shape = None) -> np.ndarray:
    """A uniform disk, the geometric blur of defocus.

    Parameters
    ----------
    radius
        In pixels. A pixel on the rim is weighted by the part of it that lies inside.
    shape
        Size in pixels, for both axes or for each. By default the disk just fits.

    Examples
    --------
    >>> disk(3).shape
    (7, 7)
    """
    radius = max(positive("radius", radius, or_zero=True), 0.5)
    y, x = offsets(kernel_shape(shape, [radius - 0.5] * 2))
    top, bottom, left, right = y - 0.5, y + 0.5, x - 0.5, x + 0.5
    area = (
        _area_to(bottom, right, radius)
        - _area_to(top, right, radius)
        - _area_to(bottom, left, radius)
        + _area_to(top, left, radius)
    )
    area[area < 1e-9] = 0.0
    return area / area.sum()


def motion(length: float, angle: float = 0.0, shape: Shape = None) -> np.ndarray:
    """The streak of uniform motion along a straight line.

    Parameters
    ----------
    length
        In pixels. An odd length along an axis is a box of that many pixels.
    angle
        Direction in degrees, anticlockwise on the screen from the X axis.
    shape
        Size in pixels, for both axes or for each. By default the smallest square that fits.

    Examples
    --------
    >>> motion(5)[2]
    array([0.2, 0.2, 0.2, 0.2, 0.2])
    """
    length = max(positive("length", length, or_zero=True), 1.0)
    cos, sin = _direction(angle)
    y, x = offsets(kernel_shape(shape, [(length - 1) / 2] * 2))
    along, across = x * cos - y * sin, y * cos + x * sin
    kernel = np.clip((length + 1) / 2 - abs(along), 0, 1) * np.clip(1 - abs(across), 0, 1)
    kernel[kernel < 1e-9] = 0.0
    return kernel / kernel.sum()


def _direction(angle: float) -> tuple[float, float]:
    radians = math.radians(finite("angle", angle))
    return round(math.cos(radians), 15), round(math.sin(radians), 15)


def _area_to(y: np.ndarray, x: np.ndarray, radius: float) -> np.ndarray:
    """Signed area of the disk inside the rectangle from its centre to (y, x)."""

    def under_arc(u: np.ndarray) -> np.ndarray:
        return (u * np.sqrt(radius**2 - u**2) + radius**2 * np.arcsin(u / radius)) / 2

    height, width = np.minimum(abs(y), radius), np.minimum(abs(x), radius)
    flat = np.minimum(width, np.sqrt(radius**2 - height**2))
    return np.sign(y) * np.sign(x) * (height * flat + under_arc(width) - under_arc(flat))
