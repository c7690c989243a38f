"""The core of a PSF grid, which picks the way to run its cells."""

import math
from collections.abc import Sequence

import numpy as np

from ...backend import fft
from ...backend.arrays import Array, Shape, once_per_kind
from ..operator import Core
from ..power import greatest_power
from .batches import BatchedCells
from .mesh import meshed
from .planes import PlaneCells

# A larger cell gains nothing from being kept on one thread.
_LONGEST_IN_CACHE = 512


class CellCore(Core):
    """Σ K_p U_p if `weigh_first`, else Σ U_p K_p, which is the adjoint of that with K_p mirrored.

    `places` gives, per axis, the fractional node number of each pixel that is weighted.
    """

    def __init__(self, psfs: np.ndarray, places: Sequence[np.ndarray], weigh_first: bool) -> None:
        ndim = len(places)
        lows = [math.floor(row.min()) for row in places]
        used = tuple(
            slice(k, math.ceil(row.max()) + 1) for k, row in zip(lows, places, strict=True)
        )
        places = [row - low for row, low in zip(places, lows, strict=True)]
        grid, size = psfs[used].shape[:ndim], psfs.shape[ndim:]
        self._psfs, self._weigh_first = psfs[used].reshape(-1, *size), weigh_first
        self._mesh = meshed(places, grid, size, valid=weigh_first)
        self.circulant = len(self._psfs) == 1
        self._powers: dict[Shape, np.ndarray] = {}

    def forward(self, padded: Array) -> Array:
        cells = self._cells(padded)
        return cells.spread(padded) if self._weigh_first else cells.collect(padded)

    def adjoint(self, block: Array) -> Array:
        cells = self._cells(block)
        return cells.collect(block) if self._weigh_first else cells.spread(block)

    def power(self, grid: Shape) -> np.ndarray:
        # Each trial of a weight asks again. A volume's would be too large to keep.
        if len(grid) == 3:
            return greatest_power(self._psfs, grid)
        if grid not in self._powers:
            self._powers[grid] = greatest_power(self._psfs, grid)
        return self._powers[grid]

    @once_per_kind
    def _cells(self, x: Array) -> BatchedCells | PlaneCells:
        axes = tuple(range(1, self._psfs.ndim))
        kernels = self._psfs if self._weigh_first else np.flip(self._psfs, axes)
        longest = max(span.fft_length for spans in self._mesh.spans for span in spans)
        if x.ndim == 2 and longest <= _LONGEST_IN_CACHE and fft.vectorised(x):
            return PlaneCells(kernels, self._mesh)
        return BatchedCells(kernels, self._mesh, x)
