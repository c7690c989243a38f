"""A grid of PSFs applied cell by cell, at a cost that hardly grows with the number of nodes.

Between neighbouring nodes only the corner PSFs matter, so a cell takes one small transform for
each corner and one back. Windows are separable, so each is applied just before its own axis is
transformed, and the corners share the transforms of the other axes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ..backend import fft, threads
from ..backend.arrays import Array, Shape, as_volume, like, namespace
from .cell_kernels import cut, merge, mix, paste, unmix, weigh
from .cell_layout import Batch, batches
from .gain import greatest_power
from .operator import Core

# Values in a batch: on the CPU it should stay in the cache, on the GPU fill the device.
_BATCH_VALUES = {"cpu": 400_000, "gpu": 2**24}


@dataclass(frozen=True)
class _Job:
    """A batch on the device and in the precision where it runs. Starts have three axes."""

    fft_shape: Shape
    weighted_starts: Array
    plain_starts: Array
    windows: tuple[Array, ...]
    no_window: Array
    spectra: Array
    nodes: Array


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
        self._places = [row - low for row, low in zip(places, lows, strict=True)]
        self._grid, self._size = psfs[used].shape[:ndim], psfs.shape[ndim:]
        self._psfs = psfs[used].reshape(-1, *self._size)
        self._weigh_first = weigh_first
        self._weighted_shape = tuple(map(len, places))
        self._kept = [
            range(k - 1, n) if weigh_first else range(n + k - 1)
            for n, k in zip(self._weighted_shape, self._size, strict=True)
        ]
        self._plans: dict[tuple[ModuleType, np.dtype], list[_Job]] = {}
        self.circulant = len(self._psfs) == 1

    def forward(self, padded: Array) -> Array:
        return self._spread(padded) if self._weigh_first else self._collect(padded)

    def adjoint(self, block: Array) -> Array:
        return self._collect(block) if self._weigh_first else self._spread(block)

    def gain(self, grid: Shape) -> np.ndarray:
        return greatest_power(self._psfs, grid)

    def _spread(self, x: Array) -> Array:
        return self._apply(_spread, x, tuple(map(len, self._kept)))

    def _collect(self, x: Array) -> Array:
        return self._apply(_collect, x, self._weighted_shape)

    def _apply(
        self, step: Callable[[_Job, Array], tuple[Array, Array, Array]], x: Array, shape: Shape
    ) -> Array:
        xp = namespace(x)
        if (xp, x.dtype) not in self._plans:
            self._plans[xp, x.dtype] = self._plan(x)
        jobs, source = self._plans[xp, x.dtype], as_volume(x, x.ndim)
        out = xp.zeros(shape, x.dtype)
        target = as_volume(out, x.ndim)
        # With few batches, the threads share each one's transforms instead.
        if xp is np and len(jobs) >= 2 * threads.available():
            pieces = threads.run(lambda job: step(job, source), jobs)
        else:
            pieces = [step(job, source) for job in jobs]

        def paste_band(first: int, last: int) -> None:
            # Cells overlap, so threads take bands of the output: the sum keeps its order.
            for cells, starts, windows in pieces:
                paste(cells, target, starts, windows, first, last, rows=1)

        threads.split(paste_band, shape[-2], out.size // 4 if xp is np else 0)
        return out

    def _plan(self, x: Array) -> list[_Job]:
        values = _BATCH_VALUES["cpu" if namespace(x) is np else "gpu"]
        found = batches(self._places, self._grid, self._size, self._kept, values)
        kernels = self._psfs if self._weigh_first else np.flip(self._psfs, tuple(range(-x.ndim, 0)))
        jobs = []
        for shape in dict.fromkeys(batch.fft_shape for batch in found):
            alike = [batch for batch in found if batch.fft_shape == shape]
            nodes = np.unique(np.concatenate([batch.nodes.ravel() for batch in alike]))
            spectra = _as_lines(fft.rfftn(like(x, kernels[nodes]), shape), 1, len(shape))
            jobs += [self._job(x, batch, spectra, nodes) for batch in alike]
        return jobs

    def _job(self, x: Array, batch: Batch, spectra: Array, nodes: np.ndarray) -> _Job:
        xp = namespace(x)

        def starts(offset: Sequence[int]) -> Array:
            rows = np.zeros((len(batch.starts), 3), np.int64)
            rows[:, 3 - x.ndim :] = batch.starts - offset
            return xp.asarray(rows)

        return _Job(
            fft_shape=batch.fft_shape,
            weighted_starts=starts([0] * x.ndim),
            plain_starts=starts([kept.start for kept in self._kept]),
            windows=tuple(like(x, windows) for windows in batch.windows),
            no_window=xp.ones((len(batch.starts), 1, batch.fft_shape[-1]), x.dtype),
            spectra=spectra,
            nodes=xp.asarray(np.searchsorted(nodes, batch.nodes).astype(np.int64)),
        )


def _real(spectrum: Array) -> Array:
    return namespace(spectrum).ascontiguousarray(spectrum).view(spectrum.real.dtype)


def _as_lines(spectrum: Array, lead: int, ndim: int) -> Array:
    """Real values in rows of a plane or less, which the threads can share out."""
    lines = spectrum.shape[lead] if ndim == 3 else 1
    return _real(spectrum).reshape(*spectrum.shape[:lead], lines, -1)


def _cut(image: Array, starts: Array, windows: Array, shape: Shape) -> Array:
    """The cells, transformed along x: (cells, corners, *other axes, frequencies)."""
    cells = namespace(image).empty((*windows.shape[:2], *shape), image.dtype)
    volumes = as_volume(cells, len(shape))
    cut(volumes, image, starts, windows, rows=len(cells) * volumes.shape[2])
    return fft.transform("rfft", cells, axis=-1)


def _uncut(spectrum: Array, length: int) -> Array:
    cells = fft.transform("irfft", spectrum, n=length, axis=-1, overwrite_x=True)
    return as_volume(namespace(cells).ascontiguousarray(cells), cells.ndim - 2)


def _spread(job: _Job, image: Array) -> tuple[Array, Array, Array]:
    """Weigh and convolve the cells of a batch, and return what `paste` takes."""
    xp, ndim, count = namespace(image), len(job.fft_shape), len(job.nodes)
    lengths = [windows.shape[2] for windows in job.windows[:-1]]
    parts = _cut(image, job.weighted_starts, job.windows[-1], (*lengths, job.fft_shape[-1]))
    for axis in range(ndim - 2, -1, -1):
        windows, shape = job.windows[axis], list(parts.shape)
        lines = math.prod(shape[1 : axis + 2])
        narrow = _real(parts).reshape(count, lines, lengths[axis], -1)
        shape[1] *= windows.shape[1]
        shape[axis + 2] = job.fft_shape[axis]
        parts = xp.empty(shape, parts.dtype)
        wide = _real(parts).reshape(count, windows.shape[1], lines, job.fft_shape[axis], -1)
        weigh(wide, narrow, windows, rows=count * lines)
        parts = fft.transform("fft", parts, axis=axis + 2, overwrite_x=True)
    whole = xp.empty((count, *parts.shape[2:]), parts.dtype)
    out = _as_lines(whole, 1, ndim)
    mix(out, _as_lines(parts, 2, ndim), job.spectra, job.nodes, rows=count * out.shape[1])
    for axis in range(ndim - 1):
        whole = fft.transform("ifft", whole, axis=axis + 1, overwrite_x=True)
    return _uncut(whole[:, None], job.fft_shape[-1]), job.plain_starts, job.no_window


def _collect(job: _Job, image: Array) -> tuple[Array, Array, Array]:
    """The adjoint of `_spread`, step by step in reverse."""
    xp, ndim, count = namespace(image), len(job.fft_shape), len(job.nodes)
    whole = _cut(image, job.plain_starts, job.no_window, job.fft_shape)[:, 0]
    for axis in range(ndim - 1):
        whole = fft.transform("fft", whole, axis=axis + 1, overwrite_x=True)
    parts = xp.empty((*job.nodes.shape, *whole.shape[1:]), whole.dtype)
    out = _as_lines(parts, 2, ndim)
    unmix(out, _as_lines(whole, 1, ndim), job.spectra, job.nodes, rows=count * out.shape[2])
    for axis in range(ndim - 1):
        windows, shape = job.windows[axis], list(parts.shape)
        parts = fft.transform("ifft", parts, axis=axis + 2, overwrite_x=True)
        shape[1] //= windows.shape[1]
        shape[axis + 2] = windows.shape[2]
        lines = math.prod(shape[1 : axis + 2])
        wide = _real(parts).reshape(count, windows.shape[1], lines, job.fft_shape[axis], -1)
        parts = xp.empty(shape, parts.dtype)
        narrow = _real(parts).reshape(count, lines, windows.shape[2], -1)
        merge(narrow, wide, windows, rows=count * lines)
    return _uncut(parts, job.fft_shape[-1]), job.weighted_starts, job.windows[-1]
