"""The front door of blind restoration."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...backend.arrays import working_dtype
from ...errors import Cancelled, InputError, unknown_name, warn
from ...retina.candidates import default_psfs
from ...retina.marginal import undecided
from ..inputs import is_lazy
from ..layout import Frame, Layout
from ..plan import Plan, make_plan
from ..result import Callback, Progress
from ..runner import asks_to_stop
from ..settings import Settings
from ..solve import Solution
from ..tally import Tally
from . import admm
from .frame import Plane, Restored, Watcher, mixed_blur, restore_marginal, trimmed
from .inputs import checked_candidates, checked_regions
from .result import RetinaResult

METHODS = ("marginal", *admm.STEPS)
_MOST_NOTES = 5


def restore_retina(
    image: Any,
    psfs: Any = None,
    method: str = "marginal",
    *,
    regions: int | Sequence[int] | None = None,
    mask: Any = None,
    callback: Callback | None = None,
    **options: Any,
) -> RetinaResult:
    """Restore an adaptive-optics image of the retina whose PSF is an unknown mix of known ones.

    A ragged black border is left out of the fit, and stays black. Each frame of a stack gets its
    own mix. This is a research tool, not a medical device.

    Parameters
    ----------
    image
        An array or an `Image`. It is never changed. A lazy one is read a frame at a time, and
        restored at once; the result is then a dask array too.
    psfs
        The candidates: a list of 2D PSFs, or one array of them, such as `retina_psfs` gives.
        By default a focused and a defocused PSF, scaled to the finest detail of the first frame.
    method
        "marginal" estimates the mix by marginal likelihood, with intervals, and then restores.
        "admm-lap" and "admm-bcd" minimise over image and mix together, which favours the
        sharpest candidate. They stop when the residual reaches the noise, unless given a `tol`.
    regions
        Estimate a mix in each of so many regions a side, or of (rows, columns).
    mask, callback, **options
        As for `restore`. The callback's stage is "estimating" at the start of each frame.

    Returns
    -------
    RetinaResult

    Examples
    --------
    >>> from napari_svdeblur.samples.mosaic import blurred_mosaic
    >>> image, psfs, _ = blurred_mosaic(weight=0.3)
    >>> low, high = restore_retina(image, psfs).psf_intervals[0]
    >>> bool(low < 0.3 < high)
    True
    """
    result = run(image, psfs, method, regions=regions, mask=mask, callback=callback, **options)
    warn(result.notes)
    return result


def run(
    image: Any,
    psfs: Any = None,
    method: str = "marginal",
    *,
    regions: Any = None,
    mask: Any = None,
    callback: Callback | None = None,
    **options: Any,
) -> RetinaResult:
    """`restore_retina`, with the notes on the result only."""
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method", method, METHODS)
    if callback is not None and not callable(callback):
        raise InputError(f"callback={callback!r} cannot be called. Give a function, or None.")
    settings = Settings.parse({**options, "solver_options": options.get("solver_options") or {}})
    checked = settings
    if method != "marginal":
        admm.check(method, settings, regions)
        checked = settings.model_copy(update={"solver_options": {}})
    # Any 2D blur settles the axes and checks the options.
    plan = make_plan(image, np.ones((1, 1)), mask, checked)
    layout = plan.layout
    regions = checked_regions(regions, layout.field)
    frames = list(layout.frames())
    pixel_size = [plan.source.scale.get(axis) for axis in "YX"]
    if psfs is None:
        first = _plane(plan, frames[0])
        candidates, notes = default_psfs(first.pixels, first.valid), []
    else:
        candidates, notes = checked_candidates(psfs, layout.field, pixel_size)

    tally = Tally(len(frames))
    out = np.empty(layout.shape, working_dtype(plan.source.data.dtype))
    done = []
    for frame in frames:
        plane, channel = _plane(plan, frame), layout.channel(frame)
        restored = Restored(undecided(len(candidates), regions), Solution(plane.pixels))
        if len(frames) > 1 and not plane.valid.any():
            blank = Solution(
                np.zeros(layout.field), notes=("It has no valid pixel, and is black.",)
            )
            restored = replace(restored, solution=blank)
        elif channel is not None and not tally.stop.is_set():
            own = settings.for_channel(channel).model_copy(update={"axes": "YX"})
            watch = partial(_watch, callback, plan, tally, frame)
            with suppress(Cancelled):
                restored = _restore(plane, trimmed(candidates), method, regions, own, watch)
        out[_whole(plan, frame)] = layout.stored(restored.solution.pixels)
        tally.record(frame, replace(restored.solution, notes=()), 0, 0)
        done.append(replace(restored, solution=replace(restored.solution, pixels=np.empty(0))))
    tally.early_notes = [*notes, *_frame_notes(done)]

    chosen = (len(done) == 1 and done[0].settings) or settings.model_dump(mode="json")
    stack = [layout.length(axis) for axis in layout.others]
    weights = np.array([each.mix.weights for each in done])
    intervals = np.array([each.mix.intervals for each in done])
    known_size = None if None in pixel_size else pixel_size
    return RetinaResult(
        image=_like(out, plan.source.data, layout),
        weight=done[0].weight if len(done) == 1 else tuple(each.weight for each in done),
        settings={
            **chosen,
            "axes": layout.axes,
            "method": method,
            "regions": regions and [*regions],
        },
        axes=layout.axes,
        scale=plan.source.scale,
        channel_names=plan.source.channel_names,
        device=done[0].device,
        _tally=tally,
        psf_weights=weights.reshape(*stack, *weights.shape[1:]),
        psf_intervals=(
            intervals.reshape(*stack, *intervals.shape[1:]) if method == "marginal" else None
        ),
        candidates=candidates,
        blurs=tuple(mixed_blur(each, candidates, layout.field, known_size) for each in weights),
        spectra=tuple(each.mix.spectrum for each in done),
    )


def _restore(
    plane: Plane,
    psfs: np.ndarray,
    method: str,
    regions: tuple[int, int] | None,
    settings: Settings,
    watch: Watcher,
) -> Restored:
    if method == "marginal":
        restored = restore_marginal(plane, psfs, regions, settings, watch)
    else:
        restored = admm.restore_jointly(plane, psfs, method, settings, watch)
    np.copyto(restored.solution.pixels, plane.pixels, where=plane.border)
    return restored


def _whole(plan: Plan, frame: Frame) -> tuple[int | slice, ...]:
    return plan.layout.index(frame, tuple(slice(0, n) for n in plan.layout.field))


def _plane(plan: Plan, frame: Frame) -> Plane:
    def read(array: Any) -> np.ndarray:
        return plan.layout.upright(np.asarray(array[_whole(plan, frame)]))

    return Plane(read(plan.source.data), None if plan.mask is None else read(plan.mask) != 0)


def _watch(
    callback: Callback | None, plan: Plan, tally: Tally, frame: Frame, progress: Progress
) -> bool:
    """Pass one frame's progress on as the whole image's."""
    if callback is None:
        return False
    tile: Any = progress.index
    overall = replace(
        progress,
        fraction=tally.advance(frame, progress.fraction),
        index=tile and plan.layout.index(frame, tile),
        _fetch=tile and (lambda: plan.layout.stored(np.asarray(progress.estimate))),
    )
    if asks_to_stop(callback, overall):
        tally.stop.set()
    return tally.stop.is_set()


def _frame_notes(done: Sequence[Restored]) -> list[str]:
    """The notes of a few frames. One that all frames share is told once."""
    each = [(*frame.mix.notes, *frame.solution.notes) for frame in done]
    shared = [note for note in each[0] if all(note in notes for notes in each)]
    own = [
        f"Frame {number} of {len(done)}: {note}"
        for number, notes in enumerate(each, 1)
        for note in notes
        if note not in shared
    ]
    if len(own) > _MOST_NOTES:
        own[_MOST_NOTES:] = [f"There are {len(own) - _MOST_NOTES} more such notes on later frames."]
    return shared + own


def _like(out: np.ndarray, source: Any, layout: Layout) -> Any:
    """The result as the kind of array that the input was."""
    if not is_lazy(source):
        return out
    import dask.array as da

    chunks = tuple(-1 if axis in "YXS" else 1 for axis in layout.axes)
    return da.from_array(out, chunks, name=False)
