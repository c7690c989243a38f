"""Each bead's own image: cut out, freed of its neighbours, centred and scaled to unit light."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..psf.cleaning import inliers
from ..psf.geometry import overlap
from .detection import Spots
from .frames import Frame
from .ground import BLOCK, Ground, clear, sample
from .stages import Stage

LOBES = 5  # of the Lanczos kernel
_FINENESS = 256  # shifts to a pixel
_MAX_SHIFT = 2  # pixels from where a spot was found
MAX_RIVALS = 16
CLAIM = 2.5  # FWHMs around a spot in which its neighbours' stamps do not trust the image


def shifted(stamps: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each stamp moved by two pixels or less. Lanczos interpolation does not widen it."""
    shape = stamps.shape
    steps = np.rint((offsets + _MAX_SHIFT) * _FINENESS).astype(int)
    for size, step in zip(shape[1:], steps.T, strict=True):
        matrices = np.ascontiguousarray(_shifters(size)[step])
        stamps = stamps.reshape(len(stamps), size, -1).swapaxes(1, 2) @ matrices
    return stamps.reshape(shape)


@lru_cache(maxsize=8)
def _shifters(size: int) -> np.ndarray:
    """The Toeplitz matrix of every shift, as a view of its taps."""
    shifts = np.linspace(-_MAX_SHIFT, _MAX_SHIFT, 2 * _MAX_SHIFT * _FINENESS + 1)
    lag = np.arange(1 - size, size) - shifts[:, None]
    taps = np.sinc(lag) * np.sinc(lag / LOBES) * (abs(lag) < LOBES)
    taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    return sliding_window_view(taps, size, axis=1)[:, ::-1]


def _steps(spots: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The Gauss-Newton step of each spot towards `spots + rest`: in flux, then along each axis."""
    slopes = np.zeros((len(spots), spots.ndim, *spots.shape[1:]), np.float32)
    slopes[:, 0] = spots
    for axis in range(1, spots.ndim):
        along = spots.swapaxes(1, axis)
        slopes[:, axis].swapaxes(1, axis)[:, 1:-1] = (along[:, :-2] - along[:, 2:]) / 2
    slopes = slopes.reshape(len(spots), spots.ndim, -1)
    normal = np.einsum("nip,njp->nij", slopes, slopes).astype(float)
    normal += np.eye(spots.ndim) * (1e-12 * normal[:, :1, :1] + 1e-300)
    return np.linalg.solve(normal, slopes @ rest.reshape(len(spots), -1, 1))[..., 0]


class Stamps:
    """The stamps of all spots, which improve as the model of the PSF does.

    Attributes
    ----------
    images
        Shape `(spots, *shape)`. Where the image says nothing, they follow the model.
    position, flux
        Each spot's centre, and the light in and near its core.
    """

    def __init__(
        self, frames: list[Frame], spots: Spots, shape: tuple[int, ...], stage: Stage
    ) -> None:
        self._frames, self._spots, self.shape = frames, spots, shape
        self._size = math.prod(shape)
        self._pixel = np.rint(spots.position).astype(int)
        self._width = spots.typical(spots.width)
        self._boxes = [
            overlap(frames[number].light.shape, pixel, shape)
            for number, pixel in zip(spots.frame.tolist(), self._pixel.tolist(), strict=True)
        ]
        self._rivals = self._nearest_others()
        self._noise = np.array([frame.noise for frame in frames])
        self.position = spots.position.copy()
        self.flux = np.empty(len(spots))
        self.images = np.empty((len(spots), *shape), np.float32)
        self._shares = np.empty(self.images.shape, np.float16)
        self._grounds: list[Ground] = []
        self._darks: list[np.ndarray] = []
        self._lights: list[np.ndarray] = []
        for number, part in stage.each(range(len(frames))):
            self._take_in(number, part)

    @property
    def noise(self) -> np.ndarray:
        """The background noise in each stamp."""
        return self._noise[self._spots.frame] / self.flux

    def refine(self, models: np.ndarray, stage: Stage) -> None:
        """Fit each spot with its model, in the image from which all the others are subtracted."""
        for number, part in stage.each(range(len(self._frames))):
            self._refine_in(number, models, part)

    def _take_in(self, number: int, stage: Stage) -> None:
        """Find where a frame is clear of beads, level it there, and cut the first stamps."""
        frame, members = self._frames[number], np.flatnonzero(self._spots.frame == number)
        clearing, cutting = stage.split(frame.light.size, len(members) * self._size)
        free = np.ones(frame.light.shape[-2:], bool)
        free[tuple(np.clip(self._pixel[members, -2:], 0, np.array(free.shape) - 1).T)] = False
        clearance = ndimage.distance_transform_edt(free).astype(np.float32)
        clearing.report(0.5)
        block = max(BLOCK, 1.5 * max(self.shape[-2:]))
        self._grounds.append(Ground(frame.light.shape, block, clearance))
        dark = np.broadcast_to(clear(clearance), frame.valid.shape)
        seen = dark & frame.valid
        self._darks.append(sample(np.flatnonzero(seen if seen.any() else dark)))
        self._lights.append(self._leveled(frame.light + frame.floor, number))
        clearing.report()
        if len(members):
            cutting.batches(lambda rows: self._cut(rows, number), members, self._size)

    def _cut(self, rows: np.ndarray, number: int) -> None:
        spots = self._spots[rows]
        self._shares[rows] = self._shares_of(rows, self._frames[number].valid)
        own = self._windows(self._lights[number], rows) * self._shares[rows]
        core = self._squared_distances(np.zeros((1, len(self.shape))))[0] < CLAIM**2
        least = spots.height * spots.width.prod(axis=1)
        self.flux[rows] = np.maximum(own[:, core].sum(axis=1), least)
        own /= self._each(self.flux[rows])
        self.images[rows] = shifted(own, self._pixel[rows] - spots.position)

    def _refine_in(self, number: int, models: np.ndarray, stage: Stage) -> None:
        members = np.flatnonzero(self._spots.frame == number)
        if not len(members):
            return
        residual, values = self._lights[number].copy(), len(members) * self._size
        drawing, leveling, fitting = stage.split(values, residual.size, 4 * values)

        # Until they are fitted, the stamps hold the models as they lie in the image.
        def draw(rows: np.ndarray) -> None:
            self.images[rows] = shifted(models[rows], self.position[rows] - self._pixel[rows])

        drawing.batches(draw, members, self._size)
        for row in members.tolist():
            inside, part = self._boxes[row]
            residual[inside] -= float(self.flux[row]) * self.images[row][part]
        residual = self._leveled(residual, number)
        dark = residual.flat[self._darks[number]]
        self._noise[number] = inliers(dark, self._frames[number].step).std()
        leveling.report()
        fitting.batches(lambda rows: self._fit(rows, models[rows], residual), members, self._size)

    def _leveled(self, light: np.ndarray, number: int) -> np.ndarray:
        """`light`, changed to be without what is left of the background."""
        frame = self._frames[number]
        light -= self._grounds[number].under(light, frame.valid, frame.step)
        light *= frame.valid
        return light

    def _fit(self, rows: np.ndarray, models: np.ndarray, residual: np.ndarray) -> None:
        """Gauss-Newton steps on flux and position, and then the stamps that they give."""
        spots, offsets = self.images[rows], self.position[rows] - self._pixel[rows]
        own = self._windows(residual, rows) * self._shares[rows]
        own = spots + own / self._each(self.flux[rows])
        for _ in range(2):
            steps = _steps(spots, own - spots)
            growth = np.clip(1 + steps[:, 0], 0.3, 3)
            self.flux[rows] *= growth
            own /= self._each(growth)
            offsets = np.clip(offsets + np.clip(steps[:, 1:], -0.5, 0.5), -_MAX_SHIFT, _MAX_SHIFT)
            spots = shifted(models, offsets)
        self.position[rows] = self._pixel[rows] + offsets
        self.images[rows] = models + shifted(own - spots, -offsets)

    def _nearest_others(self) -> np.ndarray:
        """For each spot the rows of those whose stamps overlap its own, nearest first; then -1."""
        rows, others = self._spots.neighbors(np.array(self.shape))
        steps = (self._spots.position[others] - self._pixel[rows]) / self._width
        order = np.lexsort((others, np.linalg.norm(steps, axis=1), rows))
        rows, others = rows[order], others[order]
        ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
        table, near = np.full((len(self._spots), MAX_RIVALS), -1), ranks < MAX_RIVALS
        table[rows[near], ranks[near]] = others[near]
        return table

    def _shares_of(self, rows: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """How much of the unexplained light in each pixel is put down to each of these spots.

        None is, outside the image or near another spot's core. Wings that overlap share it, since
        the fit would swing if each took all.
        """
        spots, pixels = self._spots, self._pixel[rows]
        own = self._squared_distances(spots.position[rows] - pixels)
        nearest, rivalry = np.full_like(own, np.inf), np.zeros_like(own)
        for others in self._rivals[rows].T:
            some = np.flatnonzero(others >= 0)
            distance = self._squared_distances(spots.position[others[some]] - pixels[some])
            nearest[some] = np.minimum(nearest[some], distance)
            heights = spots.height[others[some]] / spots.height[rows[some]]
            rivalry[some] += self._each(heights) / (1 + distance) ** 2
        trusted = self._windows(valid, rows) & (nearest > np.minimum(own, CLAIM**2))
        return trusted / (1 + rivalry * (1 + own) ** 2)

    def _squared_distances(self, offsets: np.ndarray) -> np.ndarray:
        """In FWHMs, of a stamp's pixels from the point at each offset."""
        total = self._each(np.zeros(len(offsets)))
        grid = np.ix_(*(np.arange(size) - size // 2 for size in self.shape))
        for u, at, width in zip(grid, offsets.T, self._width.tolist(), strict=True):
            total = total + ((u.astype(np.float32) - self._each(at)) / width) ** 2
        return total

    def _windows(self, image: np.ndarray, rows: np.ndarray) -> np.ndarray:
        windows = np.zeros((len(rows), *self.shape), image.dtype)
        for window, row in zip(windows, rows.tolist(), strict=True):
            inside, part = self._boxes[row]
            window[part] = image[inside]
        return windows

    def _each(self, numbers: np.ndarray) -> np.ndarray:
        """A number for each stamp, shaped to broadcast over it."""
        return numbers.astype(np.float32).reshape(-1, *(1,) * len(self.shape))
