"""Each bead's own image: cut out, freed of its neighbours, centred and scaled to unit light."""

import numpy as np

from ..psf.geometry import overlap, window
from ..psf.kernels import offsets
from .detection import Spots
from .frames import BLOCK, Frame, background

LOBES = 5  # of the Lanczos kernel
CLAIM = 2.5  # FWHMs around a spot in which its neighbours' stamps do not trust the image


def shifted(stamp: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The stamp moved by a pixel or less. Lanczos interpolation does not widen it."""
    for size, step in zip(stamp.shape, offset, strict=True):
        lag = np.arange(1 - size, size) - step
        taps = np.sinc(lag) * np.sinc(lag / LOBES) * (abs(lag) < LOBES)
        matrix = (taps / taps.sum())[np.subtract.outer(np.arange(size), np.arange(size)) + size - 1]
        stamp = np.tensordot(stamp, matrix.astype(np.float32), (0, 1))
    return stamp


class Stamps:
    """The stamps of all spots, which improve as the model of the PSF does.

    Attributes
    ----------
    images
        Shape `(spots, *shape)`. Where the image says nothing, they follow the model.
    position, flux
        Each spot's centre and total light.
    """

    def __init__(self, frames: list[Frame], spots: Spots, shape: tuple[int, ...]) -> None:
        self._frames, self._spots, self.shape = frames, spots, shape
        self._pixel = np.rint(spots.position).astype(int)
        self._width = spots.typical(spots.width)
        self._neighbors = spots.neighbors(np.array(shape) / 2 + CLAIM * self._width)
        self._trusted = [self._trusted_pixels(index) for index in range(len(spots))]
        self.position = spots.position.copy()
        self.flux = np.empty(len(spots))
        self.images = np.empty((len(spots), *shape), np.float32)
        for index, (number, pixel) in enumerate(zip(spots.frame, self._pixel, strict=True)):
            own = window(frames[number].light, pixel, shape) * self._trusted[index]
            self.flux[index] = max(own.sum(), spots.height[index] * spots.width[index].prod())
            self.images[index] = shifted(own, pixel - self.position[index]) / self.flux[index]

    @property
    def noise(self) -> np.ndarray:
        """The background noise in each stamp."""
        return np.array([frame.noise for frame in self._frames])[self._spots.frame] / self.flux

    def refine(self, models: np.ndarray) -> None:
        """Fit each spot with its model, in the image from which all the others are subtracted."""
        for number, frame in enumerate(self._frames):
            members = np.flatnonzero(self._spots.frame == number)
            residual = frame.light.copy()
            drawn = [self._drawn(index, models[index]) for index in members]
            for index, spot in zip(members, drawn, strict=True):
                inside, part = overlap(residual.shape, self._pixel[index], self.shape)
                residual[inside] -= spot[part]
            residual -= background(residual, max(BLOCK, 2 * max(self.shape[-2:])))
            for index, spot in zip(members, drawn, strict=True):
                rest = window(residual, self._pixel[index], self.shape) * self._trusted[index]
                self._fit(index, models[index], spot, spot + rest)

    def _drawn(self, index: int, model: np.ndarray) -> np.ndarray:
        return float(self.flux[index]) * shifted(model, self.position[index] - self._pixel[index])

    def _fit(self, index: int, model: np.ndarray, spot: np.ndarray, own: np.ndarray) -> None:
        """Gauss-Newton steps on flux and position, and then the stamp that they give."""
        for _ in range(2):
            slopes = np.array([spot, *np.gradient(-spot)], float).reshape(spot.ndim + 1, -1)
            step = np.linalg.lstsq(slopes @ slopes.T, slopes @ (own - spot).ravel())[0]
            self.flux[index] *= np.clip(1 + step[0], 0.3, 3)
            offset = self.position[index] - self._pixel[index] + np.clip(step[1:], -0.5, 0.5)
            self.position[index] = self._pixel[index] + np.clip(offset, -2, 2)
            spot = self._drawn(index, model)
        rest = shifted(
            (own - spot) * self._trusted[index], self._pixel[index] - self.position[index]
        )
        self.images[index] = model + rest / self.flux[index]

    def _trusted_pixels(self, index: int) -> np.ndarray:
        """Pixels inside the image, and not claimed by a spot that is nearer to them."""
        frame, pixel = self._frames[self._spots.frame[index]], self._pixel[index]
        trusted = window(frame.valid, pixel, self.shape)
        own = self._squared_distance(self._spots.position[index] - pixel)
        for other in self._neighbors[index]:
            distance = self._squared_distance(self._spots.position[other] - pixel)
            trusted &= distance > np.minimum(own, CLAIM**2)
        return trusted

    def _squared_distance(self, offset: np.ndarray) -> np.ndarray:
        along = zip(offsets(self.shape), offset, self._width, strict=True)
        return np.asarray(sum(((u - at) / width) ** 2 for u, at, width in along))
