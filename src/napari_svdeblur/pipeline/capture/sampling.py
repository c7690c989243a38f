"""Reading a sample of a channel, from which everything that is chosen once is chosen."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...backend import threads
from ...backend.arrays import Shape, box
from ...defects import Inspector, checked_kinds
from ...errors import InputError
from ..execution.machines import cluster
from ..inputs import is_lazy
from ..layout import Frame
from ..plan import Capture, Plan
from .block import Block

# By number of axes: a patch's least side, and the pixels up to which a frame is one patch.
_SIDE = {2: 192, 3: 48}
_WHOLE = {2: 110_000, 3: 400_000}
_SAMPLE_PIXELS = 4_000_000


@dataclass(frozen=True)
class ChannelSample:
    """Patches with valid pixels, and the value from which pixels count as saturated."""

    blocks: list[Block]
    top: float
    inspector: Inspector


def inspector_for(plan: Plan, channel: int) -> Inspector:
    kinds = checked_kinds(plan.settings.mend)
    if plan.methods[channel][0].fidelity.robust:  # Wild pixels are then the noise model's.
        kinds = tuple(kind for kind in kinds if kind != "spikes")
    return Inspector.under(plan.blurs[channel]._some_psfs(plan.layout.field), kinds)


def read_sample(plan: Plan, channel: int, inspector: Inspector) -> ChannelSample:
    """Patches spread over a channel's frames. It reads on only while it has seen no contrast."""
    layout = plan.layout
    shape = _patch_shape(layout.field, plan.blurs[channel]._reach(layout.field))
    origins = list(itertools.product(*map(_starts, layout.field, shape)))
    frames = [frame for frame in layout.frames() if layout.channel(frame) == channel]
    found = ChannelSample([], math.inf, inspector)
    for places in _draws(frames, origins, max(4, _SAMPLE_PIXELS // math.prod(shape))):
        raws, masks = read_parts(
            plan, [layout.index(frame, box(at, shape)) for frame, at in places]
        )
        top = saturation_in(raws, plan.settings.for_channel(channel).saturation)
        blocks = [
            Block.of(raw, mask, top, at, layout.field)
            for raw, mask, (_, at) in zip(raws, masks, places, strict=True)
        ]
        if blocks := [block for block in blocks if block.valid.any()]:
            found = _inspected(blocks, top, inspector, plan.methods[channel][0].fidelity.robust)
            if any(np.ptp(block.values[block.valid]) for block in found.blocks):
                break
    if not found.blocks:
        which = f"Channel {channel} of the image" if layout.channels > 1 else "The image"
        raise InputError(
            f"{which} has no valid pixel: all are masked, saturated, NaN or infinite. "
            "Check the image, and that the mask is True where pixels count."
        )
    return found


def _inspected(blocks: list[Block], top: float, inspector: Inspector, wild: bool) -> ChannelSample:
    inspector, found = inspector.taught([(block.values, block.valid) for block in blocks])
    mended = [
        replace(block, values=values, valid=valid)
        for block, (values, valid, *_) in zip(blocks, found, strict=True)
        if valid.any()
    ]
    if not wild:
        mended = threads.run(
            lambda it: replace(it, valid=inspector.trusted(it.values, it.valid)), mended
        )
    return ChannelSample(mended or blocks, top, inspector)


def _patch_shape(field: Shape, reach: Sequence[tuple[int, int]]) -> Shape:
    if math.prod(field) <= _WHOLE[len(field)]:
        return field
    kernels = 5 if len(field) == 2 else 2
    sides = [max(_SIDE[len(field)], kernels * (before + after)) for before, after in reach]
    return tuple(n if side > 0.75 * n else side for n, side in zip(field, sides, strict=True))


def _starts(length: int, side: int) -> list[int]:
    return np.linspace(0, length - side, -(-length // side)).astype(int).tolist()


def _draws(
    frames: Sequence[Frame], origins: Sequence[Shape], count: int
) -> Iterator[list[tuple[Frame, Shape]]]:
    """All patches, `count` at a time, in an order that looks random but never changes."""
    rng = np.random.default_rng(0)
    shuffled = [frames[k] for k in rng.permutation(len(frames))]
    # Few frames at a time, since a file may have to read all of a frame for one patch.
    together = max(8, count // len(origins))
    for first in range(0, len(shuffled), together):
        places = list(itertools.product(shuffled[first : first + together], origins))
        order = rng.permutation(len(places))
        for start in range(0, len(places), count):
            yield [places[k] for k in np.sort(order[start : start + count])]


def read_parts(plan: Capture, indices: Sequence[tuple[int | slice, ...]]) -> tuple[list, list]:
    arrays = [plan.source.data] if plan.mask is None else [plan.source.data, plan.mask]
    parts = [array[index] for array in arrays for index in indices]
    if is_lazy(plan.source.data):
        import dask.threaded

        # Left to choose, dask would import `distributed` only to find no client.
        chosen = cluster() or dask.config.get("scheduler", None)
        parts = list(dask.compute(*parts, scheduler=None if chosen else dask.threaded.get))
    parts = [plan.layout.upright(np.asarray(part)) for part in parts]
    return parts[: len(indices)], parts[len(indices) :] or [None] * len(indices)


def saturation_in(raws: Sequence[np.ndarray], setting: Any) -> float:
    """The top of the integer type, or of a camera's 10, 12 or 14 bits if pixels pile up there."""
    if not isinstance(setting, str):
        return math.inf if setting is None else setting
    if raws[0].dtype.kind not in "iu":
        return math.inf

    def count(value: int) -> int:
        return sum(int(np.count_nonzero(raw == value)) for raw in raws)

    brightest, top = max(int(raw.max()) for raw in raws), int(np.iinfo(raws[0].dtype).max)
    if brightest in (1023, 4095, 16383) and count(brightest) > 3 + 3 * count(brightest - 1):
        top = brightest
    # A drawing or a blank page is mostly at the top value, without being overexposed.
    darkest = min(int(raw.min()) for raw in raws)
    at_ends = count(top) + (count(darkest) if darkest < top else 0)
    return math.inf if count(top) and at_ends == sum(raw.size for raw in raws) else float(top)
