"""Simulated captures, each with the default's restoration of it, which the network refines.

The package reads the noise from each capture as it does from a user's, so the network is trained
with the errors of those estimates.
"""

import math
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from napari_svdeblur import Convolution
from napari_svdeblur.pipeline.capture.block import Block
from napari_svdeblur.pipeline.execution.solve import PosedBlock
from napari_svdeblur.pipeline.plan import make_plan
from napari_svdeblur.pipeline.settings import Settings
from napari_svdeblur.pipeline.tuning.channel import tune

from . import blurs, scenes
from .scenes import spread

#: Examples from this number on are the extra ones.
BROAD = 3200

Example = dict[str, np.ndarray]
#: A scene, whether a microscope sees it, and the range of its photons.
Subject = tuple[np.ndarray, bool, tuple[float, float]]


def _exposed(
    rng: Generator, light: np.ndarray, photons: tuple[float, float] | None
) -> tuple[np.ndarray, float, float]:
    """A capture, with the counts of a light of one and those of none.

    `photons` is the range of the first, or None for Gaussian noise.
    """
    if photons:
        peak = spread(rng, *photons)
        noise = rng.poisson(peak * light.clip(0)) - peak * light
        noise += rng.normal(0, rng.uniform(0.3, 3), light.shape)
    else:
        peak = 1 / spread(rng, 0.002, 0.04)
        noise = rng.standard_normal(light.shape)
    if rng.random() < 0.07:  # as from a scanner's amplifier, or from resampling
        noise = ndimage.gaussian_filter(noise, rng.uniform(0.3, 0.7, 2))
    offset = 50.0 * (bool(photons) or rng.random() < 0.3)
    return (peak * light + noise + offset).astype(np.float32), peak, offset


def _mask(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    valid = rng.random(shape) > spread(rng, 0.001, 0.3)
    for y, x, rows, columns in rng.integers(1, [*shape, 20, 20], (rng.integers(6), 4)):
        valid[y : y + rows, x : x + columns] = False
    return valid


def _broad(rng: Generator, pyramids: list[scenes.Pyramid]) -> Subject:
    microscope = rng.random() < 0.75
    scene = (scenes.fluorescence if microscope else scenes.photograph)(rng, pyramids)
    return scene + spread(rng, 0.004, 0.15) * (rng.random() < 0.92), microscope, (12, 4000)


def _extra(rng: Generator, pyramids: list[scenes.Pyramid]) -> Subject:
    """Bright beads and plain shapes, where the default is near right and harm is easy.

    Real images among them keep their share.
    """
    kind, ground = rng.random(), spread(rng, 0.002, 0.06)
    if kind < 0.42:
        return scenes.beads(rng) + ground, True, (150, 20_000)
    if kind < 0.57:
        return scenes.leaves(rng, plain=True) + ground, rng.random() < 0.5, (30, 4000)
    return scenes.real(rng, pyramids) + ground, True, (20, 2000)


def simulate(rng: Generator, subject: Subject) -> Example:
    scene, microscope, light = subject
    blur = blurs.random_blur(rng, microscope)
    psf = blur(1.0)
    true = blur(spread(rng, 0.87, 1.15)) if rng.random() < 0.1 else psf
    photons = light if rng.random() < (0.9 if microscope else 0.15) else None
    capture, peak, offset = _exposed(rng, signal.fftconvolve(scene, true, "valid"), photons)
    mask = _mask(rng, capture.shape) if rng.random() < 0.06 else None

    settings = Settings(regularizer="learned", mend="none", device="cpu")
    tuning = tune(make_plan(capture, Convolution(psf), mask, settings), 0, lambda done: None)
    assert tuning.start
    block = Block.of(capture, mask, math.inf, (0, 0), capture.shape)
    posed = PosedBlock(block, tuning.start, tuning.scale)
    *_, last = posed.iterates(posed.start, posed.method.tol_under(posed.tuning.blur))
    problem, data = posed.problem, posed.problem.fidelity
    # Where a blur varies, its filters are made for its sharpest PSF.
    varies = rng.random() < (0.08 if microscope else 0.45)
    return {
        "truth": ((peak * scene + offset - tuning.offset) / tuning.scale).astype(np.float32),
        "start": posed.snapshot(last.estimate),
        "observed": data.observed,
        "valid": block.valid,
        "psf": psf,
        "sharpest": blur(spread(rng, 0.35, 1)) if varies else psf,
        "noise": np.array([data.noise, tuning.weight, *data.variance]),
        "floor": np.array(problem.bounds[0]),
        "prior": np.array(problem.regularizer.name),
    }


def example(folder: Path, seed: int, number: int, pyramids: list[scenes.Pyramid]) -> Example:
    """Made once, and then read from `folder`."""
    path = folder / f"{seed}-{number}.npz"
    if not path.exists():
        rng = np.random.default_rng([seed, number])
        made = simulate(rng, (_broad if number < BROAD else _extra)(rng, pyramids))
        np.savez(path.with_suffix(".part.npz"), **made)
        path.with_suffix(".part.npz").replace(path)
    with np.load(path) as saved:
        return dict(saved)
