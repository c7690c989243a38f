"""Richardson-Lucy on 64×256×256, to the error that scikit-image reaches.

The specimen keeps off the faces of the volume and has no background, so the peers' boundaries
(zero and periodic) cost them nothing. All run in float32, with FFTs on every core.
"""

import argparse
import time

import numpy as np
import scipy.fft
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import napari_svdeblur as sv
from napari_svdeblur.backend.threads import cores

from .common import print_table, seconds
from .search import lucy_scores

SHAPE, MARGIN = (64, 256, 256), (12, 16, 16)


def problem():
    """Spots and hollow shells, under a confocal PSF, with photon noise."""
    rng, inner = np.random.default_rng(0), np.subtract(SHAPE, np.multiply(MARGIN, 2))
    waves = ndimage.gaussian_filter(rng.standard_normal(inner, np.float32), (3, 7, 7))
    shells = np.exp(-(((waves / waves.std() - 1.5) / 0.2) ** 2))
    spots = np.pad(150 * (rng.random(inner) < 3e-4) + shells, [(m, m) for m in MARGIN])
    truth = ndimage.gaussian_filter(1000 * spots, 1.0).astype(np.float32)
    psf = sv.psf.confocal(1.2, 0.52, (0.12, 0.05, 0.05), (21, 25, 25), immersion_index=1.33)
    blurred = signal.fftconvolve(truth, psf.astype(np.float32), "same").clip(0)
    return truth, rng.poisson(blurred).astype(np.float32), psf.astype(np.float32)


def peers(image, psf, count):
    yield "scikit-image", lambda: richardson_lucy(image, psf, count, clip=False)
    try:
        from RedLionfishDeconv import doRLDeconvolutionFromNpArrays as lionfish
    except ImportError:
        print("RedLionfish is left out. It comes with the extra 'bench'.")
    else:
        yield "RedLionfish, CPU", lambda: lionfish(image, psf, niter=count, method="cpu")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=50, help="the peers'; 50 is the default")
    parser.add_argument("--auto", action="store_true", help="also let restore choose the count")
    asked = parser.parse_args()
    truth, image, psf = problem()
    blur = sv.Convolution(psf)

    def error(estimate):
        return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))

    def ours(max_iter, **options):
        return sv.restore(image, blur, solver="richardson-lucy", max_iter=max_iter, **options)

    rows = []
    for name, peer in peers(image, psf, asked.iterations):
        began = time.perf_counter()
        with scipy.fft.set_workers(cores()):
            estimate = peer()
        taken = time.perf_counter() - began
        rows.append([name, asked.iterations, error(estimate), taken])
    goal = rows[0][2]
    errors = lucy_scores(image, blur, error, lambda seen: seen[-1] <= goal, asked.iterations)
    own = seconds(lambda: ours(len(errors)), repeats=1, warm=False)
    rows.append(["napari-svdeblur", len(errors), errors[-1], own])
    bare = seconds(lambda: ours(len(errors), mend="none"), repeats=1, warm=False)
    rows.append(['napari-svdeblur, mend="none"', len(errors), errors[-1], bare])
    if asked.auto:
        began = time.perf_counter()
        result = ours(None)
        taken = time.perf_counter() - began
        rows.append(
            ["napari-svdeblur, its own count", result.iterations, error(result.image), taken]
        )
    header = ["Method", "Iterations", "Relative error", "Seconds", "Time over ours"]
    title = f"To scikit-image's error, from {error(image):.3f}"
    print_table(title, header, [[*row, row[-1] / own] for row in rows])


if __name__ == "__main__":
    main()
