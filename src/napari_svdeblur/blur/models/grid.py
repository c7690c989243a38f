"""A blur that varies smoothly between PSFs on a grid."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...backend.ahead import awaits_compiler
from ...backend.arrays import Shape
from ...errors import InputError, unknown_name
from ...psf.checks import by
from ..base import Blur
from ..cells import CellCore
from ..checks import checked_position, frozen, real_array, unit_kernels
from ..operator import Core
from ..regridding import Regridding
from ..view import Reach, View, kernel_reach
from ..windowed import Term, WindowedCore, only_psf
from .convolution import Convolution

ORDERS = ("filter-flow", "nagy-oleary")


class PSFGrid(Blur):
    """PSFs at the nodes of a grid, blended by multilinear windows U_p.

    Parameters
    ----------
    psfs
        Shape `(*grid, *kernel)`, 2D or 3D. Each is normalised to sum one.
    nodes
        One increasing array of pixel coordinates per axis, not necessarily evenly spaced.
        Beyond the outer nodes the blur is constant.
    model
        "filter-flow" weights and then convolves (Σ K_p U_p): each point spreads by its own PSF.
        "nagy-oleary" convolves and then weights (Σ U_p K_p).
    voxel_size
        The pixel size in µm, one number or one per axis.
    field_shape
        The shape of the image that the nodes refer to.
    """

    kind = "grid"
    psfs: np.ndarray
    nodes: tuple[np.ndarray, ...]
    model: str

    def __init__(
        self,
        psfs: ArrayLike,
        nodes: Sequence[ArrayLike],
        model: str = "filter-flow",
        *,
        voxel_size: ArrayLike | None = None,
        field_shape: Sequence[int] | None = None,
    ) -> None:
        kernels = real_array(psfs, "grid of PSFs")
        if kernels.ndim not in (4, 6):
            raise InputError(
                f"The PSFs have shape {kernels.shape}. Give (rows, columns, height, width) "
                "for 2D, or three grid axes and three kernel axes for 3D."
            )
        if not isinstance(model, str) or model not in ORDERS:
            raise unknown_name("model", model, ORDERS)
        ndim = kernels.ndim // 2
        self._define(
            ndim,
            voxel_size,
            field_shape,
            psfs=unit_kernels(kernels, ndim),
            nodes=_checked_nodes(nodes, kernels.shape[:ndim]),
            model=str(model),
        )

    def arguments(self) -> dict[str, Any]:
        names = ("psfs", "nodes", "model", "voxel_size", "field_shape")
        return {name: getattr(self, name) for name in names}

    def psf_at(self, position: Sequence[float]) -> np.ndarray:
        psf = self.psfs
        for place in self._places(list(checked_position(position, self.ndim))):
            low = int(place)
            psf = psf[low] + (place - low) * (psf[min(low + 1, len(psf) - 1)] - psf[low])
        return psf

    def _places(self, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Pixel coordinates as fractional node numbers, per axis."""
        return [
            np.interp(row, nodes, np.arange(len(nodes)))
            for row, nodes in zip(coordinates, self.nodes, strict=True)
        ]

    def _varies(self) -> np.ndarray:
        return np.array([len(row) > 1 for row in self.nodes])

    def _single_psf(self) -> np.ndarray | None:
        return only_psf(self.psfs, self.ndim)

    def _order(self) -> str:
        return self.model

    def _terms(self, coordinates: Sequence[np.ndarray]) -> Iterator[Term]:
        places = self._places(coordinates)
        for node in np.ndindex(self.psfs.shape[: self.ndim]):
            hats = [np.maximum(1 - np.abs(row - k), 0) for row, k in zip(places, node, strict=True)]
            if all(hat.any() for hat in hats):
                yield self.psfs[node], reduce(np.multiply.outer, hats)

    def _regridded(self, onto: Regridding) -> dict[str, Any]:
        nodes, field = onto.points(self.nodes), self.field_shape and onto.shape
        return {"psfs": onto.kernels(self.psfs), "nodes": nodes, "field_shape": field}

    def _likely_field(self, shape: Shape) -> Shape:
        return self.field_shape or tuple(
            max(round(row[0] + row[-1]) + 1, len(row)) if len(row) > 1 else n
            for row, n in zip(self.nodes, shape, strict=True)
        )

    def _doubts(self, shape: Shape) -> list[str]:
        spans = self._likely_field(shape)
        lateral = zip(self.nodes[-2:], spans[-2:], shape[-2:], strict=True)
        fits = (
            len(row) == 1 or (row[-1] <= 1.1 * n and span > 0.6 * n) for row, span, n in lateral
        )
        if self.field_shape or all(fits):
            return []
        return [
            f"The grid's nodes suit an image of about {by(spans)} pixels, but this one has "
            f"{by(shape)}. They were used as pixel coordinates from its first corner."
        ]

    def _reach(self, field: Shape) -> Reach:
        return kernel_reach(self.psfs.shape[self.ndim :])

    def _core(self, view: View) -> Core:
        if all(len(row) == 1 for row in self.nodes):
            return Convolution(self.psfs[(0,) * self.ndim])._core(view)
        weigh_first = self.model == "filter-flow"
        weighted = view.sources if weigh_first else view.targets
        if awaits_compiler(math.prod(view.padded)):
            return WindowedCore(self._terms(weighted), weigh_first)
        return CellCore(self.psfs, self._places(weighted), weigh_first)


def _checked_nodes(nodes: Any, grid: Shape) -> tuple[np.ndarray, ...]:
    rows = [real_array(row, "list of nodes") for row in nodes] if np.iterable(nodes) else []
    if [row.shape for row in rows] != [(n,) for n in grid]:
        raise InputError(
            f"The PSFs form a grid of {grid}, but the nodes have lengths "
            f"{tuple(row.size for row in rows)}. Give one array per axis, a coordinate per node."
        )
    if any((np.diff(row) <= 0).any() for row in rows):
        raise InputError("The nodes must increase along each axis. Sort them, and their PSFs.")
    return tuple(map(frozen, rows))
