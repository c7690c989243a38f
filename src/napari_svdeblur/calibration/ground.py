"""The background under beads, which may change across the field and from plane to plane."""

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from ..backend import threads
from ..backend.holes import nearest_filled

BLOCK = 48  # pixels over which the background is taken to be flat
SAMPLE = 200_000  # values that are enough for a statistic
_PER_BLOCK = 6000  # and for a block, over all its planes


def sample(values: np.ndarray) -> np.ndarray:
    """Some of the values, the same at each call."""
    if values.size <= SAMPLE:
        return values.ravel()
    return values.flat[np.random.default_rng(0).integers(values.size, size=SAMPLE)]


class Ground:
    """The pixels that tell the background in each block of an image of some shape.

    `clearance` is each YX pixel's distance from the beads; only the clearest are then used.
    """

    def __init__(
        self, shape: tuple[int, ...], block: float, clearance: np.ndarray | None = None
    ) -> None:
        self._edges = rows, columns = [
            np.linspace(0, n, max(int(n / block), 1) + 1).astype(int) for n in shape[-2:]
        ]
        pixels, picks = np.arange(math.prod(shape[-2:])).reshape(shape[-2:]), []
        enough = max(_PER_BLOCK // math.prod(shape[:-2]), 300)
        for i, j in np.ndindex(len(rows) - 1, len(columns) - 1):
            box = np.s_[rows[i] : rows[i + 1], columns[j] : columns[j + 1]]
            pick = pixels[box].ravel() if clearance is None else pixels[box][clear(clearance[box])]
            picks.append(pick[:: len(pick) // enough | 1])
        self._counts = np.array([len(pick) for pick in picks])
        self._used = np.arange(self._counts.max()) < self._counts[:, None]
        self._picks = np.zeros(self._used.shape, int)
        self._picks[self._used] = np.concatenate(picks)

    def under(self, pixels: np.ndarray, valid: np.ndarray, step: float) -> np.ndarray:
        """A smooth surface through the robust mean of each block's valid pixels."""
        planes, masks = (it.reshape(-1, math.prod(it.shape[-2:])) for it in (pixels, valid))

        def measure(z: int) -> tuple[np.ndarray, np.ndarray]:
            values = np.where(masks[z][self._picks] & self._used, planes[z][self._picks], np.nan)
            return _robust_means(values, self._counts, step)

        shape = len(planes), *(len(edges) - 1 for edges in self._edges)
        found = threads.run(measure, range(len(planes)))
        levels, errors = (np.reshape(each, shape) for each in zip(*found, strict=True))
        known = np.isfinite(levels)
        if not known.any():
            return np.zeros_like(pixels)
        surface = _steady(nearest_filled(levels, known), float(np.median(errors[known])))
        down, across = map(_interpolation, self._edges)
        floor = np.empty((len(surface), len(down), len(across)), pixels.dtype)
        for z, plane in enumerate(surface):
            floor[z] = down @ plane @ across.T
        return floor if pixels.ndim == 3 else floor[0]


def _interpolation(edges: np.ndarray) -> np.ndarray:
    """The matrix from blocks to pixels. One block stays one value."""
    if len(edges) == 2:
        return np.ones((1, 1))
    middles = (edges[1:] + edges[:-1] - 1) / 2
    return make_interp_spline(middles, np.eye(len(middles)), k=1)(np.arange(edges[-1]))


def untilted(floor: np.ndarray) -> np.ndarray:
    """Less each plane's slope, which no bead's haze makes, and less the mean."""
    for axis in (-2, -1):
        ramp = np.linspace(-1, 1, floor.shape[axis], dtype=floor.dtype)
        ramp = ramp[:, None] if axis == -2 else ramp
        floor = floor - ramp * (floor * ramp).mean((-2, -1), keepdims=True) / (ramp**2).mean()
    return floor - floor.mean()


def clear(clearance: np.ndarray) -> np.ndarray:
    """True for the two fifths of the pixels that are farthest from the beads."""
    rank = math.ceil(0.6 * (clearance.size - 1))
    return clearance >= np.partition(clearance, rank, axis=None)[rank]


def _robust_means(
    rows: np.ndarray, lengths: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each row's inliers, and its standard error. NaN where too few are known."""
    rows, counts = np.sort(rows, axis=1).astype(float), np.isfinite(rows).sum(axis=1)
    ranks = (np.multiply.outer([0.16, 0.5, 0.84], counts - 1)).round().astype(int)
    low, middle, high = rows[np.arange(len(rows)), ranks][..., None]
    inside = abs(rows - middle) <= np.maximum(2 * (high - low), 2.5 * step)
    counts = np.where(counts > lengths / 8, inside.sum(axis=1), np.nan)
    return rows.sum(axis=1, where=inside) / counts, (high - low)[:, 0] / 2 / np.sqrt(counts)


def _steady(levels: np.ndarray, error: float) -> np.ndarray:
    """The mean over the planes, with their one common change, as in bleaching, if that is clear."""
    mean = levels.mean(axis=0, keepdims=True)
    left, sizes, right = np.linalg.svd((levels - mean).reshape(len(levels), -1), False)
    if sizes[0] <= 2 * error * (len(levels) ** 0.5 + mean.size**0.5):
        return mean
    return mean + sizes[0] * np.outer(left[:, 0], right[0]).reshape(levels.shape)
