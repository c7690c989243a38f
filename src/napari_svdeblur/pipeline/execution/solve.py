"""Restoring one block: scaling it, posing the problem, and running the solver until it stops."""

import math
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from ...backend.arrays import Array, to_host
from ...backend.fused import clip
from ...blur import Blur
from ...defects import Inspector
from ...errors import InputError
from ...solvers.base import Iterate, Problem, Solver
from ..capture.block import Block
from ..method import Method
from .fit import Fit, measure_fit


@dataclass(frozen=True)
class Tuning:
    """What is chosen once for a channel, in the image's units, and holds for all its blocks."""

    blur: Blur
    method: Method
    weight: float
    smoothing: float
    max_iter: int
    noise: float
    offset: float
    #: A calibrated noise model's counts per photon, and its deviation at the offset.
    gain: float
    read_noise: float
    #: A volume's step along Z, in pixels of its planes.
    aspect: float
    bounds: tuple[float, float]
    #: The span of the values, as `contrast` measures it.
    scale: float
    #: The value from which pixels count as saturated.
    top: float
    inspector: Inspector
    #: What a block with no valid pixel becomes.
    mean: float
    #: About how far the weight was raised for what the blur and white noise cannot explain.
    caution: float = 1.0
    #: That of the method's start, if it has one.
    start: "Tuning | None" = None


def contrast(values: np.ndarray) -> float:
    """About the range of a photograph, but not set by a few bright pixels."""
    flat, mean = values.ravel(), values.mean(dtype=np.float64)
    # In parts, or a volume would be copied in double precision.
    parts = (flat[k : k + 2**16] - mean for k in range(0, flat.size, 2**16))
    return 4 * math.sqrt(
        sum(float(np.square(it, dtype=np.float64).sum()) for it in parts) / max(flat.size, 1)
    )


class PosedBlock:
    """A block as a `Problem`: on the device, less the offset, and scaled to span about one."""

    def __init__(self, block: Block, tuning: Tuning, scale: float) -> None:
        method = tuning.method
        self.method, self.tuning, self.scale = method, tuning, scale
        xp, boundary = method.device.xp, method.settings.boundary
        op = tuning.blur._block_operator(
            block.field, block.origin, block.values.shape, boundary, method.solver.thin
        )
        observed = self._inward(block.filled)
        guess = self._inward(block.despeckled) if method.fidelity.robust else observed
        widths = [
            (m, d - m - n) for m, d, n in zip(op.view.margin, op.domain, op.shape, strict=True)
        ]
        low, high = ((end - tuning.offset) / scale for end in tuning.bounds)
        self.start = clip(xp.asarray(np.pad(guess, widths, "edge")), low, high)
        valid = xp.asarray(block.valid.astype(observed.dtype))
        camera = (tuning.read_noise / scale, tuning.gain / scale) * method.fidelity.calibrated
        voxel = (tuning.aspect,) * method.regularizer.metric
        self.problem = Problem(
            blur=tuning.blur,
            operator=op,
            fidelity=method.fidelity(xp.asarray(observed), valid, tuning.noise / scale, *camera),
            regularizer=method.regularizer(op.domain, op.view.boundary == "periodic", *voxel),
            weight=tuning.weight / self.weight_unit,
            smoothing=tuning.smoothing / scale,
            bounds=(low, high),
            max_iter=tuning.max_iter,
            options=method.options,
        )

    @property
    def weight_unit(self) -> float:
        """What a weight of one in the scaled problem is in the image's units."""
        return self.scale ** (self.method.fidelity.degree - 1)

    def _inward(self, values: np.ndarray) -> np.ndarray:
        return (values - self.tuning.offset) / self.scale

    def snapshot(self, estimate: Array) -> Array:
        """A copy of an estimate, within the bounds, and still on the device."""
        return clip(estimate, *self.problem.bounds)

    def outward(self, estimate: Array) -> np.ndarray:
        """An estimate as pixels of the block, in the image's units."""
        inner = to_host(estimate[self.problem.operator.view.interior])
        return np.clip(inner * self.scale + self.tuning.offset, *self.tuning.bounds)

    def iterates(self, start: Array, tol: float, **changes: Any) -> Iterator[Iterate]:
        """The solver's iterates up to the first within `tol`, on the problem with `changes`."""
        problem = replace(self.problem, **{"state": {}, **changes})
        return islice(_until(self.method.solver, problem, start, tol), problem.max_iter)

    def refined(self, start: Array, tuning: Tuning) -> Iterator[Iterate]:
        """The iterates of a method that starts from this problem's solution."""
        method, prior = tuning.method, self.problem.regularizer
        problem = replace(
            self.problem,
            regularizer=method.regularizer(prior.shape, prior.periodic),
            weight=tuning.weight,
            options=method.options,
            started_by=prior,
        )
        return _until(method.solver, problem, self.snapshot(start), 0.0)


def _until(solver: Solver, problem: Problem, start: Array, tol: float) -> Iterator[Iterate]:
    for iterate in solver.iterate(problem, start):
        if math.isnan(iterate.residual):
            raise InputError(
                f"Solver {solver.name!r} diverged. Use its default options, or solver='auto'."
            )
        yield iterate
        if iterate.residual < tol or iterate.final:
            return


@dataclass(frozen=True)
class Solution:
    pixels: np.ndarray
    history: tuple[float, ...] = ()
    converged: bool = True
    notes: tuple[str, ...] = ()
    findings: Any = None
    fit: Fit = Fit()  # noqa: RUF009 (frozen)


_FOREIGN = (
    "Part of the image is far sharper than the blur allows, as text or damaged data would be. It "
    "was left out of the fit, and is unchanged. Set mend to 'none' if that is wrong."
)

# About how much of the work a refiner's start takes.
_START_SHARE = 0.6

# Gets the iteration, the share of the work done and a way to see the estimate; True stops.
Watcher = Callable[[int, float, Callable[[], np.ndarray]], bool]


class _Look:
    """A way to see an estimate, which is copied only if it is kept past the iteration."""

    def __init__(self, posed: PosedBlock, estimate: Array) -> None:
        self._posed, self._estimate, self._lock = posed, estimate, threading.Lock()

    def __call__(self) -> np.ndarray:
        with self._lock:
            return self._posed.outward(self._estimate)

    def keep(self) -> None:
        with self._lock:
            self._estimate = self._posed.snapshot(self._estimate)


def solve(block: Block, tuning: Tuning, watch: Watcher | None = None) -> Solution:
    """Restore a block. A run that `watch` stops gives its last estimate, as not converged."""
    trusted = block.valid
    if not tuning.method.fidelity.robust:
        trusted = tuning.inspector.trusted(block.values, block.valid)
    first = _solved(block, trusted, tuning, watch)
    if trusted is block.valid or not (tuning.inspector.kinds and first.fit.notes()):
        return first
    # If a few pixels alone spoil the fit, they would ring far into the rest.
    second = _solved(replace(block, valid=trusted), trusted, tuning, watch)
    if second.fit.notes() or not second.converged:
        return first
    pixels = np.where(block.valid & ~trusted, block.values, second.pixels)
    return replace(second, pixels=pixels, notes=(*second.notes, _FOREIGN))


def _solved(block: Block, trusted: np.ndarray, tuning: Tuning, watch: Watcher | None) -> Solution:
    valid = block.values if block.valid.all() else block.values[block.valid]
    if valid.size == 0 or valid.min() == valid.max():
        level = np.clip(valid.flat[0] if valid.size else tuning.mean, *tuning.bounds)
        return Solution(np.full(block.values.shape, level, block.values.dtype))
    # A tile is solved to its channel's precision, and a whole frame to its own.
    scale = tuning.scale if block.values.shape != block.field else 0.0
    scale = scale or contrast(valid if trusted is block.valid else block.values[trusted])
    first = tuning
    if start := tuning.start:  # A cluster's worker has chosen its own device.
        first = replace(start, method=replace(start.method, device=tuning.method.device))
    posed, method = PosedBlock(block, first, scale or contrast(valid)), first.method
    by_count = method.solver.regularized_by == "iterations"
    tol = 0.0 if by_count and method.settings.tol is None else method.tol_under(tuning.blur)
    history: list[float] = []

    def followed(iterates: Iterator[Iterate], done: Callable[[], float]) -> tuple[Iterate, bool]:
        """The last iterate, and whether `watch` stopped there."""
        for iterate in iterates:
            history.append(iterate.residual)
            if watch:
                look = _Look(posed, iterate.estimate)
                stop, held = watch(len(history), done(), look), weakref.ref(look)
                del look
                if kept := held():
                    kept.keep()
                if stop:
                    return iterate, True
        return iterate, False

    part = _START_SHARE if tuning.start else 1.0
    iterate, stopped = followed(
        posed.iterates(posed.start, tol), lambda: part * _share_done(history, tol, tuning.max_iter)
    )
    spent = (count := len(history)) == tuning.max_iter
    converged = iterate.final or history[-1] < tol or (by_count and spent)
    if tuning.start and not stopped:
        iterate, stopped = followed(
            posed.refined(iterate.estimate, tuning),
            lambda: 1 - (1 - part) / (1 + len(history) - count),
        )
    if tuning.start and stopped:
        converged = spent = False
    # The estimate may be a part of all that the solver held.
    iterate = replace(iterate, estimate=posed.snapshot(iterate.estimate))
    notes, pixels, fit = tuple(posed.problem.notes), posed.outward(iterate.estimate), Fit()
    if not converged and spent:
        notes += (
            f"The run stopped at max_iter={tuning.max_iter} before it had converged. Raise "
            "max_iter if the result is still soft.",
        )
    # A solver that refines the blur has fitted another than this one.
    if (converged or spent) and not iterate.findings:
        fit = _fit(posed, block, iterate.estimate, pixels, converged)
    found = iterate.findings and (iterate.findings[0], iterate.findings[1] * posed.weight_unit)
    return Solution(pixels, tuple(history), converged, notes, found, fit)


def _fit(posed: PosedBlock, block: Block, x: Array, pixels: np.ndarray, converged: bool) -> Fit:
    tuning, robust = posed.tuning, posed.method.fidelity.robust
    fitted = posed.problem.operator.forward(x) * posed.scale + tuning.offset
    valid = block.tame if robust else block.valid
    if tuning.bounds[1] < math.inf:  # Whoever sets both bounds knows that they may bind.
        valid = valid & (block.filled >= tuning.bounds[0]) & (block.filled <= tuning.bounds[1])
    # The noise as it was measured, before it was raised to cover what the blur cannot explain.
    measured = float(tuning.inspector.grain.deviation(tuning.mean))
    noise = measured if measured and not robust else tuning.noise
    # A run that was cut short has a note of its own.
    return measure_fit(block.filled, valid, fitted, pixels, noise**2 if converged else math.inf)


def _share_done(history: list[float], tol: float, max_iter: int) -> float:
    by_count = len(history) / max_iter
    first, best = history[0], min(history)
    if not 0 < tol < first < math.inf:
        return by_count
    # The residual falls fastest at first, so its logarithm runs ahead of the work.
    return max(by_count, (math.log(first / max(best, tol)) / math.log(first / tol)) ** 2)
