"""One PSF on a volume, in one transform of it all. Cells would overlap too much to be quicker."""

import copy

import numpy as np

from ..backend import fft
from ..backend.arrays import Array, Shape, once_per_kind
from ..backend.circulant import Cells, Circulant, plain_cells
from ..backend.room import Room
from .operator import Core
from .power import greatest_power
from .view import View


class RingCore(Core):
    """Periodic convolution on a `grid`, over whose `cells` the padded block is spread."""

    def __init__(self, psf: np.ndarray, view: View, grid: Shape, cells: Cells) -> None:
        self._psf, self._grid, self._cells = psf, grid, cells
        self._block = plain_cells(view.shape)
        # Skipping the padding puts the block at the corner.
        pairs = zip(cells, view.reach, strict=True)
        self._skip = tuple(int(np.searchsorted(row, before)) for row, (before, _) in pairs)
        self.circulant = tuple(map(len, cells)) == view.padded
        self._room: Room | None = None

    def forward(self, padded: Array) -> Array:
        return self._filter(padded)(padded, self._cells, self._block, room=self._room)

    def adjoint(self, block: Array) -> Array:
        return self._filter(block)(block, self._block, self._cells, conjugate=True, room=self._room)

    def within(self, room: Room) -> Core:
        twin = copy.copy(self)
        # Both keep one set of filters, whichever of them needs it first.
        twin._room, twin._filter = room, self._filter  # type: ignore[method-assign]
        return twin

    def power(self, grid: Shape) -> np.ndarray:
        return greatest_power(self._psf[np.newaxis], grid)

    def volumes(self) -> list[np.ndarray] | None:
        return None if self.circulant else [np.bincount(row) for row in self._cells]

    @once_per_kind
    def _filter(self, x: Array) -> Circulant:
        response = fft.transfer(self._psf.astype(x.dtype), self._grid, self._skip)
        return Circulant(response, self._grid, x)
