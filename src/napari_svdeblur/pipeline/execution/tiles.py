"""Cutting a frame into tiles that fit the memory, each with a halo that follows from the blur."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...backend.arrays import Shape, working_dtype
from ...backend.device import Device
from ...errors import InputError
from ..plan import Plan
from .machines import machine

# On the CPU, a plane is quicker in tiles of about this side, which stay in the cache.
_QUICK_SIDE = 1024
_SMALLEST_SIDE = 16
_CPU = Device("cpu")


@dataclass(frozen=True)
class Tiling:
    """A regular grid of tiles of `shape`, of which `slots` may be solved at once."""

    field: Shape
    shape: Shape
    halo: Shape
    slots: int = 1
    #: Where they will be solved.
    device: Device = _CPU

    def cores(self, axis: int) -> list[slice]:
        """What each tile along an axis gives to the result."""
        n, side = self.field[axis], self.shape[axis]
        return [slice(start, min(start + side, n)) for start in range(0, n, side)]

    def tiles(self) -> Iterator[tuple[slice, ...]]:
        return itertools.product(*map(self.cores, range(len(self.field))))

    def widened(self, axis: int, core: slice) -> slice:
        """What is read and solved, for that core."""
        halo = self.halo[axis]
        return slice(max(0, core.start - halo), min(self.field[axis], core.stop + halo))

    def reads(self, tile: tuple[slice, ...]) -> tuple[slice, ...]:
        return tuple(itertools.starmap(self.widened, enumerate(tile)))


def why_untiled(plan: Plan) -> str | None:
    for method in itertools.chain(*plan.methods):
        if not method.solver.tiles:
            return f"Solver {method.solver.name!r} works on whole frames"
    if plan.settings.boundary == "periodic":
        return "The boundary 'periodic' joins opposite edges"
    return None


def choose_tiling(plan: Plan) -> Tiling:
    field, asked = plan.layout.field, plan.settings.tile
    pairs = list(zip(plan.blurs, plan.methods, strict=True))
    reaches = [(it.thin_reach(blur) or blur._reach(field)) for blur, row in pairs for it in row]
    reach = np.max(reaches, axis=(0, 2))
    # An edge disturbs the restoration further in than the light reaches. In 3D that costs more,
    # and measured PSFs are mostly faint skirt.
    thin = all(it.thin_reach(blur) for blur, row in pairs for it in row)
    halo = tuple(((2 if len(field) == 2 or thin else 1) * reach + 16).tolist())
    arrays = max(
        method.solver.arrays(blur)
        + method.solver.basis(method.options)
        + method.regularizer.arrays[len(field) - 2]
        for blur, methods in pairs
        for method in (*methods, *(it.start for it in methods if it.start))
    )
    pixel_bytes = arrays * working_dtype(plan.source.data.dtype).itemsize

    def cost(shape: Shape) -> float:
        read = np.minimum(np.add(shape, np.multiply(halo, 2)), field)
        return float(np.prod(read + 2.0 * reach) * pixel_bytes)

    host, allowed = machine(plan.settings.device), plan.settings.memory
    on_gpu, workers = host.device.name == "cuda", host.workers
    budget = min(allowed or math.inf, host.budget) if on_gpu else allowed or host.budget
    obstacle = why_untiled(plan)
    if asked is None or (asked == "auto" and obstacle):
        shape = field
    elif isinstance(asked, str):
        quick = field if on_gpu else _quick_shape(field, halo)
        # Tiles get smaller so that every core has one, unless that would make them mostly halo.
        shape = _shrunk(quick, halo, 4, lambda shape: cost(shape) <= budget / workers)
        if quick == field and cost(field) <= budget:
            shape = field
        shape = _shrunk(shape, halo, 0, lambda shape: cost(shape) <= budget)
        shape = tuple(_even(n, -(-n // side)) for n, side in zip(field, shape, strict=True))
    else:
        shape = _given_shape(asked, field)
        if obstacle and shape != field:
            raise InputError(f"{obstacle}, so it cannot be tiled. Use tile=None.")
    most = budget if allowed else host.limit
    if (asked == "auto" or obstacle) and cost(shape) > most:
        cause = obstacle or "The blur is wide"
        raise InputError(
            f"{cause}, so it needs about {cost(shape) / 1e6:,.0f} MB, more than the "
            f"{most / 1e6:,.0f} MB allowed. Raise memory, or use another solver or a smaller PSF."
        )
    return Tiling(field, shape, halo, max(1, min(workers, int(budget / cost(shape)))), host.device)


def _even(length: int, pieces: int) -> int:
    """The side that cuts a length into so many tiles, in the 16s that TIFF tiles come in."""
    return min(length, -(-length // (pieces * _SMALLEST_SIDE)) * _SMALLEST_SIDE)


def _quick_shape(field: Shape, halo: Shape) -> Shape:
    if len(field) == 3:
        return field
    sides = (max(_QUICK_SIDE, 12 * width) for width in halo)
    return tuple(_even(n, max(1, round(n / side))) for n, side in zip(field, sides, strict=True))


def _shrunk(shape: Shape, halo: Shape, halos: int, fits: Callable[[Shape], bool]) -> Shape:
    """Shorten the side with least halo until it fits, but none to under `halos` halos."""
    sides = list(shape)
    while not fits(tuple(sides)):
        shorter = [(side * 3 // 4) // _SMALLEST_SIDE * _SMALLEST_SIDE for side in sides]
        open_axes = [k for k, side in enumerate(shorter) if side >= max(1, halos * halo[k])]
        if not open_axes:
            break
        axis = max(open_axes, key=lambda k: sides[k] / halo[k])
        sides[axis] = shorter[axis]
    return tuple(sides)


def _given_shape(tile: int | Shape, field: Shape) -> Shape:
    sides = (tile,) * len(field) if isinstance(tile, int) else tile
    if len(sides) != len(field):
        raise InputError(
            f"tile={tile} does not fit a {len(field)}D blur. Give one size, or {len(field)}."
        )
    return tuple(map(min, sides, field))
