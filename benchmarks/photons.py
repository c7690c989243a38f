"""Dim fluorescence: the Poisson fidelity against its rivals, and the Hessian against TV.

A camera with a gain and an offset records a blurred image whose peak is 50 photons.
"""

import numpy as np
from scipy import ndimage, signal

import napari_svdeblur as sv

from .common import classic, print_table, psnr
from .search import best_weight, lucy_scores

PEAK, GAIN, OFFSET = 50, 2.2, 100
CAMERA = {"gain": GAIN, "offset": OFFSET}
PSF = sv.psf.gaussian(1.6, 15)
PRIORS = {"TV": {}, "exact TV": {"smoothing": 0}, "Hessian": {"regularizer": "hessian"}}


def nuclei(side=206):
    """Smooth fluorescence: soft, uneven blobs on a dim ground."""
    rng = np.random.default_rng(0)
    coarse, fine = (ndimage.gaussian_filter(rng.normal(size=(side, side)), s) for s in (9, 3))
    return 0.02 + np.logaddexp(0, 6 * coarse / coarse.std() - 2) * np.exp(0.25 * fine / fine.std())


def cells(side=206):
    """Evenly filled cells with sharp outlines, from dim to bright, on a dark ground."""
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(side, side)), 5)
    labels, count = ndimage.label(field > 0.6 * field.std())
    levels = np.append(0.02, np.random.default_rng(3).permutation(np.geomspace(0.1, 1, count)))
    return ndimage.gaussian_filter(levels[labels], 0.5)


def specimens():
    yield "Filled cells", cells()
    yield "Filaments", sv.samples.filaments().truth[90:296, 150:356] - 100
    yield "Smooth nuclei", nuclei()
    yield "Cameraman", classic("cameraman")[20:226, 30:236]


class Capture:
    """A specimen as the camera reads it, in counts."""

    def __init__(self, specimen):
        blurred = signal.convolve(specimen, PSF, "valid")
        scale = PEAK / blurred.max()
        photons = np.random.default_rng(1).poisson(scale * blurred)
        self.image = (GAIN * photons + OFFSET).astype(np.float32)
        self.truth = GAIN * scale * specimen[7:-7, 7:-7] + OFFSET
        self.blur = sv.Convolution(PSF)

    def score(self, estimate):
        """PSNR, for the peak of the sharp image above the offset."""
        return psnr(estimate, self.truth) + 20 * float(np.log10(self.truth.max() - OFFSET))

    def scores(self, **options):
        """At the best weight, and in brackets at the automatic one."""
        auto = sv.restore(self.image, self.blur, **CAMERA, **options)
        best = best_weight(self.image, self.blur, self.truth, auto.weight, 1.5, **CAMERA, **options)
        return f"{self.score(best.image):.2f} ({self.score(auto.image):.2f})"

    def lucy(self, accelerated):
        """At the best count, and in brackets at the automatic one."""
        options = {"noise": "poisson", "solver_options": {"accelerated": accelerated}, **CAMERA}
        auto = sv.restore(self.image, self.blur, solver="richardson-lucy", **options)
        found = lucy_scores(
            self.image, self.blur, self.score, lambda s: s[-1] < max(s) - 0.3, 500, **options
        )
        return f"{max(found):.2f} ({self.score(auto.image):.2f})"


def main():
    columns = {}
    for name, specimen in specimens():
        capture = Capture(specimen)
        columns[name] = {
            "Captured": f"{capture.score(capture.image):.2f}",
            "Richardson-Lucy, classic": capture.lucy(accelerated=False),
            "Richardson-Lucy, accelerated": capture.lucy(accelerated=True),
            **{
                f"{noise.title()}, {prior}": capture.scores(noise=noise, **options)
                for prior, options in PRIORS.items()
                for noise in ("gaussian", "poisson")
            },
        }
    rows = [[method, *(found[method] for found in columns.values())] for method in columns[name]]
    print_table("PSNR in dB at the best weight or count (automatic)", ["Method", *columns], rows)


if __name__ == "__main__":
    main()
