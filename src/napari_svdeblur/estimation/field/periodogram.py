"""Welch's periodogram, in rings and sectors of spatial frequency in cycles per pixel."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, sparse

from ...backend.holes import nearest_filled
from ...retina.spectrum import FIRST_RING

_RING_GROWTH = 0.14
# The least share of one patch that must be valid.
_LEAST_SEEN = 0.3


class Periodogram:
    """For patches of a shape with three axes, which are square in Y and X.

    As for the retina, it is taken of the slopes, whose spectrum is nearly flat, so that little
    power leaks across it.

    Attributes
    ----------
    axial, radius, turn, ring
        The frequencies along Z; and of each lateral bin its frequency, its means of cos 2θ and
        sin 2θ, and the number of its ring.
    samples
        How many independent samples one patch gives, by axial frequency and bin.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = planes, side, _ = tuple(shape)
        self._tapers = [np.hanning(n + 2)[1:-1] for n in shape]
        self._window = window = np.einsum("i,j,k", *self._tapers).astype(np.float32)
        fy, fx = np.broadcast_arrays(fft.fftfreq(side)[:, None], fft.rfftfreq(side))
        radius, angle = np.hypot(fy, fx).ravel(), np.arctan2(fy, fx).ravel()
        edges = [FIRST_RING / side]
        while edges[-1] < 0.6:
            edges.append(edges[-1] + max(1.3 / side, _RING_GROWTH * edges[-1]))
        ring = np.searchsorted(edges[:-1], radius) - 1
        sectors = np.where((planes > 1) | (ring < 3), 4, 8)
        bins = 8 * ring + np.rint(angle / np.pi * sectors).astype(int) % sectors
        used = np.flatnonzero((ring >= 0) & ((fx > 0) | (fy > 0)).ravel())
        names, index, counts = np.unique(bins[used], return_inverse=True, return_counts=True)
        self._mean = sparse.csr_array((1 / counts[index], (index, used)), (len(names), ring.size))
        self._gain = (4 * np.sin(np.pi * fy) ** 2 + 4 * np.sin(np.pi * fx) ** 2).ravel() + 1e-12
        self.axial, self.radius, self.ring = fft.rfftfreq(planes), self._mean @ radius, names // 8
        self.turn = np.array([self._mean @ np.cos(2 * angle), self._mean @ np.sin(2 * angle)])
        self._folded = np.isclose(self.axial[:, None], abs(fft.fftfreq(planes)))
        spread = window.size * np.sum(window**4.0) / np.sum(window**2.0) ** 2
        self.samples = np.outer(self._folded.sum(1), counts) / spread

    def transforms(
        self, arrays: Sequence[np.ndarray], valid: np.ndarray
    ) -> tuple[list[np.ndarray], float] | None:
        """Those of each array's patches, and how many patches' worth are valid, if enough."""
        seen = np.ones(valid.shape, np.float32)
        if not valid.all():
            # A saturated spot is left out with its flanks, and softly, so that it leaves no edge.
            holes = ndimage.maximum_filter(~valid, (1, 13, 13)).astype(np.float32)
            seen = (1 - 2 * ndimage.gaussian_filter(holes, (0, 2.5, 2.5))).clip(0) ** 2
        weights = self._window * self._patches(seen)
        energy = float(np.sum(weights**2, dtype=float))
        if (patches := energy / float(np.sum(self._window**2))) < _LEAST_SEEN:
            return None
        weights /= math.sqrt(energy)
        found = []
        for array in arrays:
            values = nearest_filled(array, valid)
            slopes = [np.diff(values, axis=k, append=np.take(values, [-1], k)) for k in (1, 2)]
            cut = np.array([self._patches(it) for it in slopes], np.float32) * weights
            level = cut.sum((-2, -1), keepdims=True)
            cut -= weights * level / (weights.sum((-2, -1), keepdims=True) + 1e-20)
            found.append(fft.rfftn(cut, axes=(-3, -2, -1)))
        return found, patches

    def power(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The cross power of two transforms, by axial frequency and bin."""
        power = (first.real * second.real + first.imag * second.imag).sum((0, 1))
        pooled = (self._mean @ (power.reshape(len(power), -1) / self._gain).T).T
        return self._folded @ pooled / self._folded.sum(1, keepdims=True)

    def leak(self) -> np.ndarray:
        """The share of each axial frequency's power that the window spreads to each other one."""
        planes, passed = np.arange(self.shape[0]), np.abs(fft.fft(self._tapers[0])) ** 2
        full = passed[(planes[: len(self.axial), None] - planes) % len(planes)] / passed.sum()
        return full @ self._folded.T

    def _patches(self, array: np.ndarray) -> np.ndarray:
        """Those that overlap by about half."""
        if array.shape == self.shape:
            return array[None]
        starts = [
            np.linspace(0, n - side, math.ceil(2 * (n - side) / side - 0.2) + 1).astype(int)
            for n, side in zip(array.shape, self.shape, strict=True)
        ]
        return sliding_window_view(array, self.shape)[np.ix_(*starts)].reshape(-1, *self.shape)
