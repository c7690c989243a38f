"""A stack's problem on pixels twice as large, and the way back from its solution.

A widefield stack's haze takes most of the iterations, and is smooth within a plane.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...backend import threads
from ...backend.arrays import Array, like, namespace
from ...blur import Convolution
from ...blur.haze import haze_core
from ...blur.operator import Operator
from ...blur.view import View
from ..base import Problem

# About what binning the image and interpolating the estimate add to the PSF.
_SOFTENING = np.array([1, 4, 6, 4, 1])
_LEAST_MARGIN = 4


def halved(problem: Problem) -> Problem:
    """For a smooth prior, and one PSF with a thin margin. It keeps the weight and the noise."""
    data, psf = problem.fidelity, np.asarray(problem.blur._single_psf())
    for axis in (1, 2):
        centre = psf.shape[axis] // 2
        kept = np.arange(centre % 2, psf.shape[axis], 2)
        psf = ndimage.correlate1d(psf, _SOFTENING, axis, mode="constant").take(kept, axis)
    valid = _binned(data.valid)
    observed = _binned(data.observed, data.valid) / np.maximum(valid, 0.25)
    along_z, *across = problem.operator.view.reach
    margins = [(max(-(-max(it) // 2), _LEAST_MARGIN),) * 2 for it in across]
    view = View(valid.shape, (0, 0, 0), valid.shape, (along_z, *margins), "unknown")  # type: ignore[arg-type]
    blur = Convolution(psf)
    return replace(
        problem,
        blur=blur,
        operator=Operator(view, haze_core(blur.psf, view)),
        fidelity=data.seeing(observed, valid),
        regularizer=problem.regularizer.halved(view.domain),
    )


def _binned(x: Array, weights: Array | None = None) -> Array:
    """Means of 2×2 pixels, with zeros beyond an odd end."""
    depth, height, width = x.shape
    out = namespace(x).zeros((depth, -(-height // 2), -(-width // 2)), x.dtype)

    def plane(z: int) -> None:
        values = x[z] if weights is None else x[z] * weights[z]
        rows = values[::2] / 4
        rows[: height // 2] += values[1::2] / 4
        out[z] = rows[:, ::2]
        out[z, :, : width // 2] += rows[:, 1::2]

    threads.run(plane, range(depth))
    return out


def enlarged(x: Array, coarse: Operator, fine: Operator, factor: int, out: Array) -> Array:
    """From one domain to that of pixels so many times as small, by linear interpolation."""
    xp, steps = namespace(x), []
    for axis in (1, 2):
        nodes = factor * _centres(coarse, axis)
        places = np.interp(_centres(fine, axis), nodes, np.arange(len(nodes)))
        low = np.minimum(places.astype(int), len(nodes) - 2)
        steps.append((xp.asarray(low), xp.asarray(low + 1), like(x, places - low)))

    def plane(z: int) -> None:
        (above, below, down), (left, right, along) = steps
        rows = (first := x[z].take(left, 1)) + along * (x[z].take(right, 1) - first)
        out[z] = rows.take(above, 0)
        out[z] += down[:, np.newaxis] * (rows.take(below, 0) - out[z])

    threads.run(plane, range(len(x)))
    return out


def _centres(operator: Operator, axis: int) -> np.ndarray:
    """Of the domain's voxels, in pixels from the block's edge."""
    volumes = operator.core.volumes()
    counts = volumes[axis] if volumes else np.ones(operator.domain[axis])
    return np.cumsum(counts) - counts / 2 - counts[: operator.view.margin[axis]].sum()
