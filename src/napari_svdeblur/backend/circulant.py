"""A circulant filter between arrays that are smaller than its grid."""

import math

import numpy as np

from . import fft
from .arrays import Array, Shape, namespace
from .fused import pointwise
from .room import Room
from .vector import volumes

#: For each axis, the element of an array that each place of the grid holds, from its corner on.
#: They rise from zero by steps of none or one. The rest of the grid holds zeros.
Cells = tuple[np.ndarray, ...]


def plain_cells(shape: Shape) -> Cells:
    return tuple(np.arange(n, dtype=np.int64) for n in shape)


class Circulant:
    """The filter with a `response` at `rfftn`'s frequencies, for arrays of the kind of `x`."""

    def __init__(self, response: np.ndarray, grid: Shape, x: Array) -> None:
        self._grid = grid
        self._in_cache = len(grid) == 3 and fft.vectorised(x, grid)
        if self._in_cache:
            self._response = volumes.arranged(response)
        else:
            self._response = namespace(x).asarray(response, np.result_type(x.dtype, np.complex64))

    def __call__(
        self,
        x: Array,
        reads: Cells,
        writes: Cells,
        conjugate: bool = False,
        out: Array | None = None,
        room: Room | None = None,
    ) -> Array:
        """Spread `x` over the cells that it `reads`, filter, and sum over those that it `writes`.

        Swapping the two and conjugating gives the adjoint. With a `room` and no `out`, the next
        filter in that room may overwrite the outcome.
        """
        if x.shape != tuple(row[-1] + 1 for row in reads):
            raise ValueError(f"an array of shape {x.shape} does not fill these cells")
        if self._in_cache:
            room, shape = room or Room(), [int(row[-1]) + 1 for row in writes]
            out = room.take("outcome", math.prod(shape)).reshape(shape) if out is None else out
            volumes.filter_into(out, x, self._response, self._grid, reads, writes, conjugate, room)
            return out
        for axis, row in enumerate(reads):
            if len(row) > x.shape[axis]:
                x = x.take(namespace(x).asarray(row), axis)
        spectrum = fft.rfftn(x, self._grid)
        (_times_conjugate if conjugate else np.multiply)(spectrum, self._response, out=spectrum)
        x = _summed(fft.irfftn(spectrum, self._grid, tuple(map(len, writes))), writes)
        if out is None:
            return x
        out[...] = x
        return out


def _summed(x: Array, cells: Cells) -> Array:
    for axis, row in enumerate(cells):
        counts, before = np.bincount(row), (slice(None),) * axis
        if len(counts) < len(row):
            starts = np.cumsum(counts) - counts
            whole, x = x, x.take(namespace(x).asarray(starts), axis)
            for cell in np.flatnonzero(counts > 1).tolist():
                run = slice(int(starts[cell]), int(starts[cell] + counts[cell]))
                x[(*before, cell)] = whole[(*before, run)].sum(axis=axis)
    return x


@pointwise
def _times_conjugate(a: Array, b: Array) -> Array:
    return a * np.conj(b)
