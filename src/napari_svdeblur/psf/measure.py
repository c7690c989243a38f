"""Where a spot is and how wide."""

import math
from functools import lru_cache

import numpy as np
from scipy import ndimage

from .kernels import offsets

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
FINENESS = 16  # samples to a pixel
MAX_REACH = 96  # pixels from the peak in which half of it is sought
_NEAR = 16  # and in which it is sought first


def peak_index(spot: np.ndarray) -> tuple[int, ...]:
    """Index of the brightest pixel."""
    return tuple(int(index) for index in np.unravel_index(np.argmax(spot), spot.shape))


def centroid(spot: np.ndarray) -> np.ndarray:
    """Offset of the centre of light from index `size // 2`."""
    return np.array([(spot * u).sum() for u in offsets(spot.shape)]) / spot.sum()


def core_offset(spot: np.ndarray) -> np.ndarray:
    """The centroid of the bright core, which faint wings and noise do not move."""
    core = np.clip(spot - 0.25 * spot.max(), 0, None)
    labels, _ = ndimage.label(core, np.ones((3,) * spot.ndim))
    return centroid(core * (labels == labels[peak_index(spot)]))


def profiles(spot: np.ndarray, index: tuple[int, ...]) -> list[np.ndarray]:
    """The line through a pixel along each axis."""
    return [
        np.moveaxis(spot, axis, -1)[index[:axis] + index[axis + 1 :]] for axis in range(spot.ndim)
    ]


def lines_along(image: np.ndarray, pixels: np.ndarray, axis: int, steps: np.ndarray) -> np.ndarray:
    """A row for each pixel: the values at `steps` from it along an axis, zero beyond the image."""
    index = list(pixels.T[:, :, None])
    along = index[axis] + steps
    index[axis] = along.clip(0, image.shape[axis] - 1)
    return np.where(index[axis] == along, image[tuple(index)], 0)


def fwhm(spot: np.ndarray, through: tuple[int, ...] | None = None) -> np.ndarray:
    """Full width at half maximum in pixels, along each axis through the peak or a given pixel.

    It is NaN along an axis where the spot does not fall to half on both sides.
    """
    pixels = np.array([peak_index(spot) if through is None else through])
    return np.concatenate([fwhm_along(spot, pixels, axis) for axis in range(spot.ndim)])


def fwhm_along(image: np.ndarray, pixels: np.ndarray, axis: int) -> np.ndarray:
    """The FWHM along one axis through each of many pixels, which are the rows of `pixels`."""
    length, starts = image.shape[axis], pixels[:, axis]
    widths = np.full(len(pixels), np.nan)
    lit = (image[tuple(pixels.T)] > 0) & (length >= 3)
    near = lit & (starts >= _NEAR) & (starts < length - _NEAR)
    if near.any():
        widths[near] = _widths(
            lines_along(image, pixels[near], axis, np.arange(-_NEAR, _NEAR)), _NEAR
        )
    far = lit & ~(widths < _NEAR)
    if far.any():
        size = min(length, 2 * MAX_REACH)
        before = starts[far, None] if size == length else MAX_REACH
        lines = lines_along(image, pixels[far], axis, np.arange(size) - before)
        widths[far] = _widths(lines, before)
    return widths


@lru_cache(maxsize=32)
def _interpolation(length: int) -> np.ndarray:
    """The matrix of SciPy's `CubicSpline`, whose import would cost every stack 0.2 s and 18 MB."""
    unit = np.eye(length)
    bends: np.ndarray = 0 * unit
    if length > 2:
        second = np.diff(unit, 2, axis=0)
        # Not-a-knot ends. Three points make one parabola.
        ends = second[[0, -1]] if length > 3 else np.diff(unit, axis=0)
        system = np.vstack([second + 6 * unit[1:-1], ends])
        bends = np.linalg.solve(system, np.vstack([second, np.zeros((2, length))]))
    fine = np.arange((length - 1) * FINENESS + 1) / FINENESS
    hats = np.maximum(1 - np.abs(fine[:, None] - np.arange(length)), 0)
    return hats + (hats**3 - hats) @ bends


def _widths(lines: np.ndarray, starts: np.ndarray | int) -> np.ndarray:
    """Of the peak within a pixel of each line's start."""
    fine = lines @ _interpolation(lines.shape[1]).T
    rows, samples = np.arange(len(fine)), np.arange(fine.shape[1])
    around = np.broadcast_to(starts, (len(fine), 1)) * FINENESS + np.arange(-FINENESS, FINENESS + 1)
    around = around.clip(0, samples[-1])
    top = around[rows, fine[rows[:, None], around].argmax(axis=1)]
    half = fine[rows, top] / 2
    low, after = fine < half[:, None], samples > top[:, None]
    ends = []
    for outside, step in ((low & after, 1), (low & ~after, -1)):
        out = samples[::step][outside[:, ::step].argmax(axis=1)]
        inner = fine[rows, (out - step) % len(samples)]
        drop = np.where(outside[rows, out], inner - fine[rows, out], np.nan)
        ends.append(out - step * (half - fine[rows, out]) / drop)
    return (ends[0] - ends[1]) / FINENESS
