"""Choosing a channel's weight, smoothing, bounds and the like: once, and never per tile."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..blur.dissection import single_psf
from ..errors import InputError
from .block import Block
from .noise import noise_deviation
from .offset import pedestal, photon_offset
from .plan import Plan
from .sampling import read_sample
from .settings import as_interval
from .solve import Tuning, contrast
from .weight import choose_count, choose_weight

# The Huber threshold, as a share of the image's contrast, unless the noise is larger.
_SMOOTHING = 0.03
_SEARCH_PIXELS = 80_000


def tune(plan: Plan, channel: int, tick: Callable[[float], None]) -> Tuning:
    """`tick` gets the share of the work done, often, and may raise to stop it."""
    method, blur = plan.method, plan.blurs[channel]
    given: Any = method.settings.for_channel(channel)
    sample = read_sample(plan, channel)
    robust, photons = method.fidelity.robust, not method.fidelity.shift_invariant
    values = np.concatenate(
        [(block.despeckled if robust else block.values)[block.valid] for block in sample.blocks]
    )
    darkest, brightest, scale = float(values.min()), float(values.max()), contrast(values)
    mean = float(values.mean(dtype=np.float64))
    patches = _informative(sample.blocks)

    offset = given.offset
    if offset == "auto" and photons:
        offset = photon_offset(patches, darkest)
    elif offset == "auto":
        # Finding a pedestal applies the blur, and a solver that needs no search counts those.
        plain = given.boundary == "zero" or method.solver.regularized_by == "noise"
        offset = 0.0 if plain else pedestal(patches, blur, darkest, brightest)

    if photons and darkest < offset:
        _check_photons(values - offset, noise_deviation(patches, robust, average=True), offset)

    noise = given.noise_level
    if noise == "auto" and photons and given.gain != "auto":
        level = np.mean([block.values[block.valid].mean(dtype=np.float64) for block in patches])
        noise = math.sqrt(given.gain * max(level - offset, 0))
    elif noise == "auto":
        noise = noise_deviation(patches, robust, average=photons)
    noise = max(noise, 1e-5 * scale) or 1.0

    bounds = given.bounds
    if bounds == "auto":
        floor = offset if photons or given.offset != "auto" else 0.0
        bounds = None if not photons and _signed(values - floor, noise) else (floor, None)

    smoothing = given.smoothing
    if smoothing == "auto":
        smoothing = (
            max(_SMOOTHING * scale, noise if scale else 0.0) if method.solver.smooths else 0.0
        )

    tuning = Tuning(
        blur=blur,
        weight=0.0 if given.weight == "auto" else given.weight,
        smoothing=smoothing,
        max_iter=given.max_iter or method.solver.max_iter,
        noise=noise,
        offset=offset,
        bounds=as_interval(bounds),
        scale=scale,
        top=sample.top,
        mean=mean,
    )
    # With nothing to undo there is no noise to hold down, and the image is left as it is.
    sharp = (psf := single_psf(blur)) is not None and np.count_nonzero(psf) == 1
    if scale and method.solver.regularized_by == "weight" and given.weight == "auto" and not sharp:
        return replace(tuning, weight=choose_weight(patches, tuning, method, tick))
    if scale and method.solver.regularized_by == "iterations" and given.max_iter is None:
        return replace(tuning, max_iter=choose_count(patches, tuning, method, tick))
    return tuning


def _check_photons(light: np.ndarray, noise: float, offset: float) -> None:
    """A camera's read noise goes a little below its offset. Much more would be clipped away."""
    if (share := np.mean(light < -6 * noise)) > 0.02:
        raise InputError(
            f"{share:.0%} of the image lies well below the offset of {offset:g}, so it cannot be "
            "photon counts. Give a lower offset, or use noise='gaussian'."
        )


def _signed(values: np.ndarray, noise: float) -> bool:
    """Whether values go below zero further, or more often, than noise would take them."""
    if values.min() >= 0:
        return False
    allowed = min(4 * noise, values.max())
    return bool(np.mean(values < -allowed) > 0.002 or np.mean(values < 0) > 0.6)


def _informative(blocks: Sequence[Block]) -> list[Block]:
    """A few patches, spread over those of the sample that have something to show."""

    def detail(block: Block) -> float:
        values = block.values[block.valid]
        return contrast(values) * (values.size / block.values.size) ** 2

    ranked = sorted(blocks, key=detail, reverse=True)
    # In a sparse image most patches hold only noise, which says nothing of the weight.
    ranked = [block for block in ranked if detail(block) >= detail(ranked[0]) / 4]
    count = min(len(ranked), 16, max(1, round(_SEARCH_PIXELS / blocks[0].values.size)))
    return [ranked[(2 * k + 1) * len(ranked) // (2 * count + 1)] for k in range(count)]
