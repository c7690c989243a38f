"""What a blind restoration reports."""

from dataclasses import dataclass, field

import numpy as np

from ...blur import Blur
from ...errors import InputError
from ...retina.marginal import SpectrumFit
from ..result import Result


@dataclass(frozen=True, eq=False)
class RetinaResult(Result):
    """A `Result` with the blur that was found.

    For a stack, `psf_weights`, `psf_intervals` and `psf` begin with the image's axes other than Y
    and X, and `weight` has one value for each frame. With `regions`, their rows and columns
    come next.

    Attributes
    ----------
    psf_weights
        The share of each candidate in the PSF. They sum to one.
    psf_intervals
        A 90% interval (low, high) for each weight. None for the ADMM methods, which give none.
    candidates
        The candidate PSFs as they were used, of shape (candidates, rows, columns).
    blurs
        One model for each frame: a `Convolution`, or with `regions` a `PSFGrid`.
    spectra
        For each frame its `.frequency`, with the `.measured` and the `.fitted` power; None
        where nothing was fitted.
    settings
        `restore_retina(image, psfs, **settings)` repeats the run.
    """

    psf_weights: np.ndarray
    psf_intervals: np.ndarray | None
    candidates: np.ndarray = field(repr=False)
    blurs: tuple[Blur, ...] = field(repr=False)
    spectra: tuple[SpectrumFit | None, ...] = field(repr=False)

    @property
    def psf(self) -> np.ndarray:
        """The mix of the candidates."""
        return np.tensordot(self.psf_weights, self.candidates, 1)

    @property
    def blur(self) -> Blur:
        """The model of a single frame, which `restore` and `save_blur` accept."""
        if len(self.blurs) > 1:
            raise InputError(
                f"Each of the {len(self.blurs)} frames has its own blur. Take one from .blurs."
            )
        return self.blurs[0]
