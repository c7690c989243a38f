"""One frame of a blind restoration, and the default way to restore it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...blur import Blur, Convolution, PSFGrid
from ...errors import Cancelled
from ...psf.geometry import resized, support
from ...psf.measured import EXACT_LOSS
from ...retina.border import clear_of, find_border
from ...retina.marginal import Mix, estimate, noise_notes
from ...retina.regions import centres, estimate_regions
from ..execution import execute
from ..plan import Plan, make_plan
from ..result import Progress
from ..settings import Settings

# Gets the progress within one frame, and returns True to stop.
Watcher = Callable[[Progress], bool]


@dataclass(frozen=True)
class Plane:
    """A frame's pixels in the order YX, with the user's mask."""

    pixels: np.ndarray
    mask: np.ndarray | None

    @cached_property
    def border(self) -> np.ndarray:
        return find_border(self.pixels)

    @cached_property
    def counted(self) -> np.ndarray | None:
        """The mask without the border; None if all pixels count."""
        if not self.border.any():
            return self.mask
        return clear_of(self.border) & (True if self.mask is None else self.mask)

    @cached_property
    def valid(self) -> np.ndarray:
        return np.isfinite(self.pixels) & (True if self.counted is None else self.counted)

    def plan(self, blur: Blur, settings: Settings) -> Plan:
        return make_plan(self.pixels, blur, self.counted, settings)


@dataclass(frozen=True)
class Restored:
    """A frame's mix, and how its restoration went."""

    mix: Mix
    history: tuple[float, ...] = ()
    converged: bool = True
    notes: tuple[str, ...] = ()
    weight: float = 0.0
    settings: dict | None = None
    device: str = "cpu"


def mixed_blur(
    weights: np.ndarray, psfs: np.ndarray, field: tuple[int, ...], pixel_size: list | None = None
) -> Blur:
    """The model for one mix, or for a grid of them."""
    kernels = np.tensordot(weights, psfs, 1)
    if weights.ndim == 1:
        return Convolution(kernels, voxel_size=pixel_size)
    nodes = centres(field, weights.shape[:2])
    # Filter flow would ripple an even background wherever the mix changes.
    return PSFGrid(kernels, nodes, "nagy-oleary", voxel_size=pixel_size, field_shape=field)


def trimmed(psfs: np.ndarray) -> np.ndarray:
    """The candidates without the margins that are empty in all, which only cost time."""
    shape = np.max([support(psf, EXACT_LOSS) for psf in psfs], axis=0)
    return np.array([resized(psf, shape) for psf in psfs])


def restore_marginal(
    plane: Plane,
    psfs: np.ndarray,
    regions: tuple[int, int] | None,
    settings: Settings,
    watch: Watcher,
) -> tuple[np.ndarray, Restored]:
    """Estimate the mix by marginal likelihood, and restore with it."""
    share = 0.5 if regions else 0.2

    def tick(done: float) -> None:
        if watch(Progress("estimating", share * done)):
            raise Cancelled

    def relay(progress: Progress) -> bool:
        return watch(replace(progress, fraction=share + (1 - share) * progress.fraction))

    tick(0)
    if regions:
        mix = estimate_regions(plane.pixels, plane.valid, psfs, regions, tick)
    else:
        mix = estimate(plane.pixels, plane.valid, psfs)
    result = execute(plane.plan(mixed_blur(mix.weights, psfs, plane.pixels.shape), settings), relay)
    course = result.history, result.converged, (*noise_notes(mix.spectrum), *result.notes)
    weight = float(np.mean(result.weight))
    return result.image, Restored(mix, *course, weight, result.settings, result.device)
