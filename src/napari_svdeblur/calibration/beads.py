"""From images of beads to a blur model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import blas
from ..blur import PSFGrid
from ..defects import Damage, Inspector, checked_kinds
from ..errors import InputError, warn
from ..psf.checks import PerAxis, Shape, by, kernel_shape, positive
from ..psf.geometry import resized
from . import verdicts
from .detection import Spots, detect
from .field import Grid, candidate_grids
from .frames import Frame, bead_images
from .kernels import check_diameter, finished
from .optical import even_nodes
from .stages import Stage
from .survey import Survey

ROUNDS = 4
UNLIKE = 0.3  # median misfit at which the spots cannot all be images of a point


class TooFewBeads(InputError):
    """Carries the bead table, so that the rejected beads can be shown."""

    beads: np.ndarray


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` found.

    Attributes
    ----------
    blur
        The model, with the voxel size and shape of the bead images.
    beads
        A structured array with a row for each spot: `image`; the position `z`, `y`, `x` and the
        widths `fwhm_z`, `fwhm_y`, `fwhm_x` in pixels; `fwhm_z_um` and so on if the voxel size is
        known; `brightness`, the light in its core; `kept`; and `verdict`, which is
        "kept" or the reason why not.
    errors
        For each grid that `grid="auto"` tried, the relative error on left-out beads, their own
        noise included.
    notes
        What was done to the input, or is doubtful.
    """

    blur: PSFGrid
    beads: np.ndarray
    errors: dict[Grid, float]
    notes: tuple[str, ...]

    def __str__(self) -> str:
        grid = self.blur.psfs.shape[: self.blur.ndim]
        model = "one PSF" if max(grid) == 1 else f"a grid of {by(grid)} PSFs"
        return f"{verdicts.summary(self.beads['verdict'])} The model is {model}."


def calibrate(
    beads: Any,
    grid: str | int | Sequence[int] = "auto",
    *,
    bead_diameter: float = 0.0,
    voxel_size: PerAxis | None = None,
    axes: str | None = None,
    channel: int | None = None,
    shape: Shape = None,
    saturation: float | None = None,
    keep: Sequence[int] = (),
    reject: Sequence[int] = (),
    mend: str | Sequence[str] | bool = "all",
    callback: Callable[[float], bool | None] | None = None,
) -> Calibration:
    """Measure an instrument's blur, and how it varies, from images of small bright beads.

    Parameters
    ----------
    beads
        A 2D or 3D array or an `Image`, or a list of them that share one field of view.
        Time points count as further images.
    grid
        The number of PSFs along Y and X, as one number or one for each axis. It takes at least a
        bead for each. "auto" chooses the coarsest grid that cross-validation supports.
    bead_diameter
        In µm. A sphere of this size is divided out of the PSFs, which needs the voxel size.
    voxel_size
        In µm, one number or one for each axis. By default it is that of an `Image`.
    axes
        Names of the axes, if they are not "YX" or "ZYX".
    channel
        Which channel to use, if there are several.
    shape
        Size of the PSFs in pixels. By default it follows from the width of the beads.
    saturation
        The value at which the camera clips. By default it is recognised in the image.
    keep, reject
        Rows of the bead table whose verdict is overruled. The same images give the same rows.
    mend
        The defects to mend, as for `restore`.
    callback
        Gets the fraction that is done. Returning True raises `Cancelled`.

    Examples
    --------
    >>> calibration = calibrate(sv.read_image("beads.tif"), bead_diameter=0.1)  # doctest: +SKIP
    >>> result = sv.restore(specimen, calibration.blur)  # doctest: +SKIP
    """
    whole = Stage(callback)
    whole.report(0)
    arrays, voxel = bead_images(beads, axes, channel, voxel_size)
    ndim = arrays[0].ndim
    asked, diameter = _checked_grid(grid, ndim), _checked_diameter(bead_diameter, voxel)
    size = None if shape is None else kernel_shape(shape, [0] * ndim)
    inspector = Inspector.under(None, checked_kinds(mend))
    with blas.one_thread():
        inspecting, detecting, cutting, rest = whole.split(12, 17, 13, 58)
        frames = [
            Frame.of(arrays.pop(0), saturation, inspector, part)
            for _, part in inspecting.each(range(len(arrays)))
        ]
        spots = _spots(frames, detecting)
        stamp = size and tuple(max(n | 1, 5) for n in size)
        survey = Survey(frames, spots, stamp, keep, reject, cutting)
        refining, measuring, modeling = rest.split(*_costs(survey, frames))
        for _, part in refining.each(range(ROUNDS)):
            if survey.kept.any():
                survey.refine(part)
        table = _table(survey, voxel, measuring)
        _check_enough(survey, asked, table)
        notes = [*_image_notes(frames), *survey.notes, *_bead_notes(survey)]
        if diameter and voxel:
            notes += check_diameter(diameter, (spots.typical(spots.width) * voxel)[-2:])
        blur, errors = _model(survey, asked, diameter, voxel, size, modeling)
    warn(notes)
    return Calibration(blur, table, errors, tuple(notes))


def _checked_grid(grid: Any, ndim: int) -> Grid | None:
    if isinstance(grid, str) and grid == "auto":
        return None
    counts = list(grid) if isinstance(grid, tuple | list | np.ndarray) else [grid] * 2
    if len(counts) not in (2, ndim) or not all(
        isinstance(n, int | np.integer) and n > 0 for n in counts
    ):
        raise InputError(
            f"grid={grid!r} is not valid for {ndim}D beads. Give 'auto', or the number of PSFs "
            "along Y and X, such as 3 or (3, 4)."
        )
    return (1, *map(int, counts))[-ndim:]


def _checked_diameter(diameter: float, voxel: tuple[float, ...] | None) -> float:
    diameter = positive("bead_diameter", diameter or 0, or_zero=True)
    if diameter and voxel is None:
        raise InputError(
            "Allowing for the bead diameter needs the pixel size and, in a stack, the Z step, "
            "which the image lacks. Give the voxel size in µm, or leave the diameter out."
        )
    return diameter


def _spots(frames: list[Frame], stage: Stage) -> Spots:
    spots = detect(frames, stage)
    if not len(spots):
        lone = sum(frame.damage.spikes for frame in frames)
        detail = f"only {lone} lone bright pixels" if lone else "no spot stands out from the noise"
        raise InputError(
            f"Found 0 beads: {detail}. Give an image of bright beads on a dark background, "
            "each a few pixels wide; if it is one, raise the exposure."
        )
    return spots


def _costs(survey: Survey, frames: list[Frame]) -> tuple[float, float, float]:
    """Roughly how long refining, measuring and modelling take, in refined values of a stamp."""
    refining = survey.stamps.images.size + sum(frame.light.size for frame in frames) / 3
    # A model's cost grows with the beads only while they allow finer grids.
    return refining, 30.0 * len(survey.spots), refining / 10 + 15_000 * min(survey.kept.sum(), 64)


def _check_enough(survey: Survey, grid: Grid | None, table: np.ndarray) -> None:
    needed, kept = math.prod(grid or ()), survey.kept.sum()
    if kept >= needed:
        if grid and len(grid) == 3 and grid[0] > 1 and not survey.in_depth:
            raise InputError(
                f"The beads lie in one plane, so they cannot give {grid[0]} PSFs along Z. "
                "Use 1 there, or image beads in a gel."
            )
        return
    need = (
        f"A grid of {by(grid)} needs {needed}: use a coarser one or 'auto',"
        if kept and grid
        else "To get some,"
    )
    error = TooFewBeads(
        f"{verdicts.summary(survey.verdicts)} {need} {verdicts.remedy(survey.verdicts)}."
    )
    error.beads = table
    raise error


def _model(
    survey: Survey,
    grid: Grid | None,
    diameter: float,
    voxel: tuple[float, ...] | None,
    size: tuple[int, ...] | None,
    stage: Stage,
) -> tuple[PSFGrid, dict[Grid, float]]:
    fitting, choosing, finishing = stage.split(1, 4 * (grid is None), 2)
    field, shape = survey.field(), survey.field_shape
    fitting.report()
    errors: dict[Grid, float] = {}
    if grid is None:
        candidates = candidate_grids(shape, survey.kept.sum(), survey.in_depth)
        grid, errors = field.choose_grid(candidates, choosing)
    grid = tuple(map(min, grid, shape))
    images, noises = field.on_grid(grid, survey.stamps.noise[survey.fitted])
    psfs = finished(images, noises, diameter / np.array(voxel) if diameter else None, finishing)
    if size is not None:
        psfs = np.array([resized(psf, size) for psf in psfs])
    nodes = list(map(even_nodes, shape, grid))
    psfs = psfs.reshape(*grid, *psfs.shape[1:])
    return PSFGrid(psfs, nodes, voxel_size=voxel, field_shape=shape), errors


def _table(survey: Survey, voxel: tuple[float, ...] | None, stage: Stage) -> np.ndarray:
    axes, widths = "zyx"[-len(survey.field_shape) :], survey.widths(stage)
    columns = {
        "image": survey.spots.frame,
        **dict(zip(axes, survey.stamps.position.T, strict=True)),
    }
    columns |= {f"fwhm_{axis}": widths[:, n] for n, axis in enumerate(axes)}
    columns |= {f"fwhm_{axes[n]}_um": widths[:, n] * size for n, size in enumerate(voxel or ())}
    columns |= {"brightness": survey.stamps.flux, "kept": survey.kept, "verdict": survey.verdicts}
    table = np.empty(len(widths), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        table[name] = column
    return table


def _image_notes(frames: list[Frame]) -> list[str]:
    invalid = sum(frame.not_finite for frame in frames)
    notes = sum((frame.damage for frame in frames), Damage()).notes()
    return notes + [f"NaN or infinite pixels were left out: {invalid}."] * bool(invalid)


def _bead_notes(survey: Survey) -> list[str]:
    spots, notes = survey.spots[survey.kept], []
    if np.median(survey.misfit[survey.kept]) > UNLIKE:
        notes.append("The spots differ widely in shape. Check that this is an image of beads.")
    if (narrowest := spots.typical(spots.width).min()) < 1.7:
        notes.append(
            f"The beads are only {narrowest:.1f} pixels wide, which undersamples the PSF. "
            "Smaller pixels or Z steps would give a truer model."
        )
    return notes
