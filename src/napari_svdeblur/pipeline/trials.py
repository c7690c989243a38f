"""Judging a trial restoration without the truth, by its residual on a few patches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend import fft
from ..backend.arrays import Array, like, to_host
from ..backend.fused import add_scaled, dot
from ..terms import Fidelity

# The nudge, in deviations of the noise: small enough to be linear, large enough to stand out.
_NUDGE = 0.3
# Whiteness is judged up to this lag, by number of axes.
_LAGS = {2: 16, 3: 6}


@dataclass(frozen=True)
class Whiteness:
    #: The logarithm of the residual's summed squared autocorrelation; least when it is white.
    score: float
    #: The correlation of neighbouring pixels, along the axis where it is largest.
    neighbours: float


def whiteness(residuals: Sequence[Array]) -> Whiteness:
    """For residuals of one shape."""
    shape = residuals[0].shape
    grid = fft.fast_shape(shape)
    spectra = (fft.rfftn(residual, grid) for residual in residuals)
    power = sum(spectrum * spectrum.conj() for spectrum in spectra)
    covariance = to_host(fft.irfftn(power, grid)).astype(float)
    lags = [min(_LAGS[len(shape)], (n - 1) // 2) for n in shape]
    near = covariance[np.ix_(*(np.arange(-lag, lag + 1) for lag in lags))]
    near /= max(covariance.flat[0], 1e-300)
    units = np.eye(len(shape), dtype=int)
    neighbours = [near[tuple(lags + unit)] for lag, unit in zip(lags, units, strict=True) if lag]
    spread = float(np.sum(near**2)) - 1
    return Whiteness(math.log(max(spread, 1e-12)), float(max(neighbours, default=0.0)))


class Nudged:
    """The same data with a little more noise, which shows how closely a fit follows its noise."""

    def __init__(self, data: Fidelity, seed: int) -> None:
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], data.observed.shape)
        self.nudge = like(data.observed, signs * _NUDGE) * data.deviations() * data.valid
        self.data = type(data)(data.observed + self.nudge, data.valid, data.noise)


def cross_validation(
    residuals: Sequence[Array], nudged_residuals: Sequence[Array], nudges: Sequence[Nudged]
) -> float:
    """The logarithm of the generalised cross-validation score ‖r‖²/(1 - h)².

    h is the mean leverage: the share of a nudge to the data that the fit takes up.
    """
    left = sum(
        dot(add_scaled(plain, -1.0, moved), nudged.nudge)
        for plain, moved, nudged in zip(residuals, nudged_residuals, nudges, strict=True)
    )
    whole = sum(dot(nudged.nudge, nudged.nudge) for nudged in nudges)
    energy = sum(dot(residual, residual) for residual in residuals)
    return math.log(max(energy, 1e-300)) - 2 * math.log(max(left / max(whole, 1e-300), 1e-3))
