"""Running a plan: tuning each channel, then its tiles, at once or lazily."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...backend.arrays import working_dtype
from ...backend.device import NO_CUPY, Device
from ...backend.heap import keep_small_arrays
from ...backend.threads import POLL, awaited
from ...errors import Cancelled
from ...image import facts_of
from ..inputs import is_lazy
from ..layout import Frame
from ..method import Method
from ..plan import Capture, Plan
from ..result import Callback, Progress, Result
from ..tuning.channel import tune
from ..tuning.choices import chosen_settings, in_words
from .machines import cluster
from .solve import Tuning
from .tally import Tally
from .tiles import Tiling, choose_tiling, why_untiled
from .worker import Tile, TileWorker, tell

Region = tuple[slice, ...]


def execute(plan: Plan, callback: Callback | None, region: Region | None = None) -> Result:
    """Restore the image, or only a `region` of it: one slice an axis, with both ends given."""
    keep_small_arrays()
    layout, data = plan.layout, plan.source.data
    lazy = is_lazy(data) and region is None
    part = region or tuple(slice(0, n) for n in layout.shape)
    spans = dict(zip(layout.axes, part, strict=True))
    frames = [
        frame
        for frame in layout.frames()
        if all(
            spans[a].start <= k < spans[a].stop for a, k in zip(layout.others, frame, strict=True)
        )
    ]

    def laid_out(methods: Sequence[Sequence[Method]]) -> tuple[Tiling, list[tuple[Frame, Tile]]]:
        tiling = choose_tiling(replace(plan, methods=tuple(map(tuple, methods))))
        tiles = list(tiling.tiles())
        if region and not why_untiled(plan):
            tiles = _clipped(tiles, tuple(spans[axis] for axis in layout.space), tiling.shape)
        return tiling, [(frame, tile) for frame in frames for tile in tiles]

    # A thin margin takes far less memory, but not every method that "auto" may choose has one.
    hopeful = [
        [it for it in row if it.thin_reach(blur)] or row
        for blur, row in zip(plan.blurs, plan.methods, strict=True)
    ]
    tiling, jobs = laid_out(hopeful)
    tally = Tally(len(jobs), (*plan.notes, *device_notes(tiling.device)))
    channels = sorted({c for frame in frames if (c := layout.channel(frame)) is not None})
    head_start = 0.0 if lazy else 0.5 * len(channels) / (len(channels) + len(jobs))

    def tuner(channel: int, tick: Callable[..., None]) -> Tuning:
        return plan.device.run(partial(tune, plan, channel, tick))

    tunings = tune_each(channels, tuner, callback, head_start, tally)
    if lazy and tally.stop.is_set():
        raise Cancelled("The run was stopped.")
    if any(it.method not in hopeful[channel] for channel, it in tunings.items()):
        tiling, jobs = laid_out(plan.methods)
        tally.total = len(jobs)
    worker = TileWorker(layout, tiling, tunings, tally, callback, head_start)
    return _result(plan, restore_tiles(plan, worker, jobs, part, lazy), worker)


def _clipped(tiles: Iterable[Tile], region: Region, shape: Sequence[int]) -> list[Tile]:
    """The region as one tile if it is no larger than one, else the tiles' parts inside it."""
    if all(part.stop - part.start <= side for part, side in zip(region, shape, strict=True)):
        return [region]
    parts = (tuple(map(_overlap, tile, region)) for tile in tiles)
    return [tile for tile in parts if all(part.start < part.stop for part in tile)]


def _overlap(a: slice, b: slice) -> slice:
    return slice(max(a.start, b.start), min(a.stop, b.stop))


def tune_each(
    keys: Sequence[Any],
    tuner: Callable[..., Any],
    callback: Callback | None,
    share: float,
    tally: Tally,
) -> dict[Any, Any]:
    """`tuner(key, tick)` for each channel or frame, until the run is stopped."""
    done: dict[Any, Any] = {}

    def tick(part: float, stage: str = "tuning") -> None:
        tell(callback, Progress(stage, share * (len(done) + part) / len(keys)), tally)
        if tally.stop.is_set():
            raise Cancelled

    try:
        for key in keys:
            done[key] = tuner(key, tick)
    except BaseException as error:
        # A callback may also stop the run by raising, and the GPU's thread may still be at work.
        tally.stop.set()
        if not isinstance(error, Cancelled):
            raise
    return done


def restore_tiles(
    capture: Capture,
    worker: TileWorker,
    jobs: Sequence[tuple[Frame, Tile]],
    region: Region,
    lazy: bool,
) -> Any:
    """The `region` of the result, or all of it as a dask array."""
    layout, data, stop = capture.layout, capture.source.data, worker.tally.stop
    if lazy:
        from .graph import lazy_image

        return lazy_image(data, capture.mask, worker)
    out = np.array(data[region], working_dtype(data.dtype), order="C")
    client = cluster() if len(jobs) > 1 else None
    at_once = 2 * max(1, sum(client.nthreads().values())) if client else worker.tiling.slots

    def run(frame: Frame, tile: Tile) -> None:
        if stop.is_set():
            return
        index = layout.index(frame, worker.tiling.reads(tile))
        mask = None if capture.mask is None else np.asarray(capture.mask[index])
        work = partial(worker.restore, frame, tile, np.asarray(data[index]), mask)
        with suppress(Cancelled):
            pixels, account = awaited(client.submit(work, pure=False)) if client else work()
            if client:
                worker.report(frame, tile, len(account.history), 1.0, lambda: pixels)
            _place(out, region, pixels, layout.index(frame, tile))
            worker.tally.record(account)

    if len(jobs) == 1 or at_once == 1:
        for job in jobs:
            run(*job)
        return out
    with ThreadPoolExecutor(at_once, "svdeblur-tile") as pool:
        try:
            pending = {pool.submit(run, *job) for job in jobs}
            while pending:
                done, pending = wait(pending, POLL, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        except BaseException:
            stop.set()
            raise
    return out


def _place(out: np.ndarray, region: Region, pixels: np.ndarray, index: tuple[Any, ...]) -> None:
    """Copy the part of `pixels`, which belong at `index`, that lies in `region`, which is `out`."""
    target: list[int | slice] = []
    source = []
    for at, part in zip(index, region, strict=True):
        if isinstance(at, slice):
            both = _overlap(at, part)
            target.append(slice(both.start - part.start, both.stop - part.start))
            source.append(slice(both.start - at.start, both.stop - at.start))
        else:
            target.append(at - part.start)
    out[tuple(target)] = pixels[tuple(source)]


def device_notes(device: Device) -> list[str]:
    return [] if device.reason in ("", NO_CUPY) else [f"Running on the CPU: {device.reason}."]


def _result(plan: Plan, image: Any, worker: TileWorker) -> Result:
    tunings, idle = worker.tunings, plan.layout.idle
    each = dict.fromkeys(idle, 0.0) | {channel: it.weight for channel, it in tunings.items()}
    weights = tuple(each[channel] for channel in sorted(each)) or (0.0,)
    return Result(
        image=image,
        weight=weights[0] if len(weights) == 1 else weights,
        settings=chosen_settings(plan, tunings).model_dump(mode="json"),
        axes=plan.source.axes,
        scale=plan.source.scale,
        channel_names=plan.source.channel_names,
        device=str(worker.tiling.device),
        _tally=worker.tally,
        blurs=tuple(None if k in idle else blur for k, blur in enumerate(plan.blurs)),
        _facts=facts_of(plan.source),
        _origin=plan.source_of_blur,
        _choices=in_words(plan, tunings),
    )
