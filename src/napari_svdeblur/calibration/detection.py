"""Finding the spots in bead images."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..psf.cleaning import inliers
from ..psf.measure import FINENESS, FWHM_PER_SIGMA, fwhm_along, lines_along
from .frames import Frame
from .ground import sample
from .stages import BATCH, Stage

THRESHOLD = 5.5  # noise deviations of the filtered image
MAX_PEAKS = 20_000
FAINTEST = 0.03  # of the typical height; anything fainter is no bead


@dataclass(frozen=True)
class Spots:
    """One row for each spot: its frame, its position and FWHM in pixels, and its height."""

    frame: np.ndarray
    position: np.ndarray
    width: np.ndarray
    height: np.ndarray

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, rows: np.ndarray) -> "Spots":
        return Spots(self.frame[rows], self.position[rows], self.width[rows], self.height[rows])

    def typical(self, values: np.ndarray) -> np.ndarray:
        """A median that neither many specks nor one aggregate can move."""
        weights = np.minimum(self.height, np.sort(self.height)[-3:][0])
        return np.quantile(values, 0.5, axis=0, weights=weights, method="inverted_cdf")

    def neighbors(self, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each spot and each other in its frame within `reach` along every axis."""
        places = np.column_stack([2.0 * self.frame, self.position / reach])
        pairs = KDTree(places).query_pairs(1, p=np.inf, output_type="ndarray")
        return pairs.ravel(), pairs[:, ::-1].ravel()


def detect(frames: list[Frame], stage: Stage) -> Spots:
    """All spots, in reading order. A first pass finds their size, and a second is tuned to it."""
    first, second = stage.split(1, 1)
    spots = _find(frames, np.ones(frames[0].light.ndim), first)
    if len(spots):
        sigma = np.maximum(0.7 * spots.typical(spots.width) / FWHM_PER_SIGMA, 0.7)
        spots = _find(frames, sigma, second)
    if len(spots):
        spots = spots[spots.height > FAINTEST * spots.typical(spots.height)]
    return spots[np.lexsort((spots.position[:, -1], spots.position[:, -2], spots.frame))]


def _find(frames: list[Frame], sigma: np.ndarray, stage: Stage) -> Spots:
    found = [_spots_in(frame, sigma, part) for frame, part in stage.each(frames)]
    numbers = np.repeat(np.arange(len(frames)), [len(heights) for *_, heights in found])
    return Spots(numbers, *map(np.concatenate, zip(*found, strict=True)))


def _spots_in(frame: Frame, sigma: np.ndarray, stage: Stage) -> tuple[np.ndarray, ...]:
    """The position, width and height of each."""
    smoothing, searching, measuring, sifting = stage.split(3, 3, 1, 1)
    smooth = _in_strips(
        lambda strip: ndimage.gaussian_filter(strip, sigma, mode="constant", truncate=3),
        frame.light,
        int(3 * sigma[-2] + 0.5),
        smoothing,
    )
    peaks = _peaks(smooth, frame.valid, sigma, searching)
    heights = smooth[tuple(peaks.T)].astype(float)

    def measure(some: np.ndarray) -> np.ndarray:
        return np.column_stack([fwhm_along(smooth, some, axis) for axis in range(smooth.ndim)])

    widths = np.concatenate(measuring.batches(measure, peaks, 32 * FINENESS))
    widths = np.fmax(widths, 1.1 * FWHM_PER_SIGMA * sigma)
    own = _no_side_lobes(peaks, widths, heights)
    sifting.report()
    unsmoothed = np.sqrt(widths[own] ** 2 - (FWHM_PER_SIGMA * sigma) ** 2)
    return peaks[own] + _vertices(smooth, peaks[own]), unsmoothed, heights[own]


def _in_strips(
    function: Callable[[np.ndarray], np.ndarray], image: np.ndarray, reach: int, stage: Stage
) -> np.ndarray:
    """A filter that reaches so many rows, applied to strips that overlap by as many."""
    result, rows = np.empty_like(image), image.shape[-2]
    height = max(BATCH * rows // image.size, 16 * reach, 1)

    def fill(top: int) -> None:
        above = min(top, reach)
        strip = function(image[..., top - above : top + height + reach, :])
        result[..., top : top + height, :] = strip[..., above : above + height, :]

    stage.map(fill, range(0, rows, height))
    return result


def _peaks(smooth: np.ndarray, valid: np.ndarray, sigma: np.ndarray, stage: Stage) -> np.ndarray:
    """Local maxima that stand out from their lateral surroundings, brightest first."""
    box = (8 * sigma[-2:]).astype(int) | 1
    filtering, comparing = stage.split(2, 1)
    contrast = _in_strips(
        lambda strip: strip - ndimage.uniform_filter(strip, box, axes=(-2, -1)),
        smooth,
        int(box[0]) // 2,
        filtering,
    )
    noise = max(inliers(sample(contrast[valid])).std(), 1e-4 * float(contrast.max()))
    found = np.flatnonzero((contrast > THRESHOLD * noise) & (smooth > 0))
    peaks = np.column_stack(np.unravel_index(found, smooth.shape))
    # Each neighbour rules out many of the pixels that are left.
    for step in np.ndindex((3,) * smooth.ndim):
        beside = (peaks + step - 1).clip(0, np.array(smooth.shape) - 1)
        peaks = peaks[smooth[tuple(peaks.T)] >= smooth[tuple(beside.T)]]
    comparing.report()
    return peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")[:MAX_PEAKS]]


def _no_side_lobes(peaks: np.ndarray, widths: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Which peaks, brightest first, are too high to be a brighter one's rings or axial lobes.

    At r FWHMs from a spot, those reach 0.4 / r² of its height, and 1 / r on its axis.
    """
    alive, places = np.ones(len(peaks), bool), np.ascontiguousarray(peaks.T, np.float32)
    scales = (1 / widths[:, :, None]).astype(np.float32)
    for index in range(len(peaks)):
        if alive[index]:
            rest = slice(index + 1, None)
            squares = ((places[:, rest] - places[:, index, None]) * scales[index]) ** 2
            squared, on_axis = squares.sum(axis=0), squares[-2] + squares[-1] < 0.8**2
            falls = np.where(on_axis, np.sqrt(squared), squared / 0.4)
            alive[rest] &= heights[rest] * falls > heights[index]
    return alive


def _vertices(smooth: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Offset of the top of the parabola through each peak and its neighbours, along each axis."""
    lines = [lines_along(smooth, peaks, axis, np.arange(-1, 2)) for axis in range(smooth.ndim)]
    before, top, after = np.transpose(lines)
    return (after - before) / (2 * np.maximum(2 * top - before - after, 1e-6 * top))
