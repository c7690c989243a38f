"""Measuring and judging the beads while the field of PSFs is fitted to the good ones."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..psf.checks import by
from ..psf.measure import FINENESS, fwhm_along
from . import verdicts
from .detection import Spots
from .field import Field
from .frames import Frame
from .stages import Stage
from .stamps import Stamps

REACH = 3.0  # of a PSF, in FWHMs
WINGS = {2: 4.5, 3: 9.0}  # lateral reach of rings and of haze, in FWHMs
MAX_WINGS = 32  # and in pixels
MAX_STAMP_VALUES = 2**28
MAX_FITTED = 1500  # beads; more add time and no accuracy


class Survey:
    """The spots, their verdicts, and the field that the kept ones give.

    Rows in `keep` and `reject` have the user's verdict, whatever the rules say.
    """

    def __init__(
        self,
        frames: list[Frame],
        spots: Spots,
        shape: tuple[int, ...] | None,
        keep: Sequence[int],
        reject: Sequence[int],
        stage: Stage,
    ) -> None:
        self.spots = spots
        self.field_shape = tuple(np.max([frame.light.shape for frame in frames], axis=0).tolist())
        self.notes: list[str] = []
        self._keep, self._reject = (
            _rows("keep", keep, len(spots)),
            _rows("reject", reject, len(spots)),
        )
        self._first = verdicts.first_verdicts(frames, spots)
        self._spare_the_central_bead()
        self.verdicts = self._overruled(self._first)
        shape = shape or self._stamp_shape()
        if len(spots) * math.prod(shape) > MAX_STAMP_VALUES:
            raise InputError(
                f"Found {len(spots)} spots of {by(shape)} pixels, too many to hold. Give a smaller "
                "shape or fewer images, and check that they show beads."
            )
        judging, cutting = stage.split(1, 4)
        judging.report()
        self.stamps = Stamps(frames, spots, shape, cutting)
        self.in_depth = self._spread_in_depth()
        self.misfit = np.zeros(len(spots))

    @property
    def kept(self) -> np.ndarray:
        return self.verdicts == verdicts.KEPT

    @property
    def fitted(self) -> np.ndarray:
        """The rows from which the field is fitted."""
        rows = np.flatnonzero(self.kept)
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), MAX_FITTED)).astype(int)]

    @property
    def places(self) -> np.ndarray:
        """Positions from 0 to 1. Beads on a slide say nothing of depth, and are put midway."""
        places = np.clip(self.stamps.position / (np.array(self.field_shape) - 1), 0, 1)
        if not self.in_depth:
            places[:, :-2] = 0.5
        return places

    def field(self) -> Field:
        """Bright beads count for more, up to a point, and those that fit badly for less."""
        rows = self.fitted
        flux, misfit = self.stamps.flux[rows], self.misfit[rows]
        weights = np.minimum(flux / np.median(flux), 1.2) ** 2
        weights /= 1 + (misfit / max(3 * np.median(misfit), 0.05)) ** 2
        return Field(self.stamps.images[rows], self.places[rows], weights)

    def refine(self, stage: Stage) -> None:
        """Fit the field, measure every bead against it, and judge anew."""
        fitting, measuring, judging = stage.split(2, 5, 1)
        models, images = self.field().at(self.places), self.stamps.images
        fitting.report()
        self.stamps.refine(models, measuring)

        def compare(some: np.ndarray) -> None:
            self.misfit[some] = verdicts.misfits(images[some], models[some])

        rows = np.flatnonzero(self._first == verdicts.KEPT)
        judging.batches(compare, rows, images[0].size)
        judged = self._first.copy()
        clumps = verdicts.clumps(self.places[rows], self.stamps.flux[rows], self.misfit[rows])
        judged[rows[clumps]] = verdicts.CLUMP
        self.verdicts = self._overruled(judged)

    def widths(self, stage: Stage) -> np.ndarray:
        """Each spot's FWHM in pixels."""
        images, shape = self.stamps.images, self.stamps.shape

        def measure(rows: np.ndarray) -> np.ndarray:
            centers = np.column_stack([rows, *(np.full_like(rows, size // 2) for size in shape)])
            return np.column_stack([fwhm_along(images, centers, n) for n in range(1, images.ndim)])

        return np.concatenate(stage.batches(measure, np.arange(len(images)), FINENESS * max(shape)))

    def _overruled(self, judged: np.ndarray) -> np.ndarray:
        final = judged.copy()
        final[self._keep], final[self._reject] = verdicts.KEPT, verdicts.BY_USER
        return final

    def _spare_the_central_bead(self) -> None:
        """An image cropped about one bead means that bead, even if another is near it."""
        width = self.spots.typical(self.spots.width)[-2:]
        middle = np.array(self.field_shape[-2:]) // 2
        distance = np.linalg.norm((self.spots.position[:, -2:] - middle) / width, axis=1)
        row = np.argmin(distance)
        alone = len(self.spots) == 2 and verdicts.KEPT not in self._first
        apart = verdicts.separations(self.spots)[row] > 1.2
        if alone and apart and distance[row] < 2 and self._first[row] == verdicts.NEIGHBOR:
            self._first[row] = verdicts.KEPT
            self.notes.append("The only usable bead has a close neighbour, which was masked out.")

    def _stamp_shape(self) -> tuple[int, ...]:
        spots = self.spots[self.kept] if self.kept.any() else self.spots
        typical = spots.typical(spots.width)
        widest = np.minimum(np.percentile(spots.width, 95, axis=0), 2.5 * typical)
        half = np.maximum(REACH * typical, 2 * widest).clip(4)
        half[-2:] = np.maximum(half[-2:], np.minimum(WINGS[len(half)] * typical[-2:], MAX_WINGS))
        room = np.maximum(spots.position, np.array(self.field_shape) - 1 - spots.position)
        half = np.minimum(half, np.median(room, axis=0)).clip(1)
        return tuple((2 * np.ceil(half).astype(int) + 1).tolist())

    def _spread_in_depth(self) -> bool:
        """Whether the beads fill a volume, as in a gel, and do not lie on a tilted slide."""
        spots = self.spots[self.kept]
        if len(self.field_shape) == 2 or len(spots) < 4:
            return False
        slides = spots.frame[:, None] == np.unique(spots.frame)
        design, z = np.column_stack([slides, spots.position[:, 1:]]), spots.position[:, 0]
        off_slide = z - design @ np.linalg.lstsq(design, z)[0]
        return bool(np.median(abs(off_slide)) > 0.5 * spots.typical(spots.width)[0])


def _rows(name: str, rows: Sequence[int], count: int) -> np.ndarray:
    index = np.array(list(rows) if np.iterable(rows) else [rows])
    if index.size and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= count):
        raise InputError(f"{name} takes row numbers of the bead table, from 0 to {count - 1}.")
    return index.astype(int)
