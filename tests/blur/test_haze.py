"""The thin margin under a PSF that reaches far, against SciPy on the whole surroundings."""

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_svdeblur as sv
from benchmarks.problems import fluorescence
from napari_svdeblur.backend.arrays import box
from napari_svdeblur.blur import base
from napari_svdeblur.pipeline.execution import jobs
from napari_svdeblur.solvers.base import Problem
from napari_svdeblur.solvers.parts.coarse import enlarged, halved
from napari_svdeblur.terms import FIDELITIES
from napari_svdeblur.terms.priors.root_hessian import RootHessian
from tests.references import psnr

pytestmark = pytest.mark.filterwarnings("ignore::napari_svdeblur.SvdeblurWarning")

# Lopsided, and of even length along X.
WIDE = fluorescence.widefield(size=(21, 61))
PSF = (WIDE + 0.5 * np.roll(WIDE, (1, -1, 1), (0, 1, 2)))[..., :-1]


def blobs(shape, rng):
    return 3000 * ndimage.gaussian_filter(1.0 * (rng.random(shape) < 0.004), (0.7, 1.5, 1.5)) * 30


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_is_the_convolution_of_what_its_voxels_stand_for(rng, dtype):
    blur, shape = sv.Convolution(PSF), (9, 37, 150)
    op = blur._block_operator(shape, (0, 0, 0), shape, "unknown", thin=True)
    assert np.prod(op.domain) < 0.4 * np.prod(blur.operator(shape, "unknown").domain)
    x, y = blobs(op.domain, rng).astype(dtype), rng.random(shape).astype(dtype)
    whole, starts = x, []
    for axis, counts in enumerate(op.core.volumes()):
        assert (counts[op.view.interior[axis]] == 1).all()
        whole = np.repeat(whole, counts, axis)
        starts.append(counts[: op.view.margin[axis]].sum())
    assert (np.subtract(whole.shape, shape) >= np.array(PSF.shape) // 2).all()
    wrapped = np.pad(whole, [(k - 1 - k // 2, k // 2) for k in PSF.shape], "wrap")
    exact = signal.fftconvolve(wrapped.astype(float), blur.psf, "valid")[box(starts, shape)]
    np.testing.assert_allclose(op.forward(x), exact, atol=1e-5 * exact.max())
    assert np.vdot(op.forward(x), y) == pytest.approx(np.vdot(x, op.adjoint(y)), rel=1e-4)


def test_a_coarse_solution_fits_the_fine_image_too(rng):
    blur, shape = sv.Convolution(PSF), (9, 37, 70)
    op = blur._block_operator(shape, (0, 0, 0), shape, "unknown", thin=True)
    valid = np.ones(shape)
    valid[:, ::3, ::5] = 0
    data = FIDELITIES["gaussian"](np.where(valid, 5.0, 1e6), valid, 1.0)
    coarse = halved(Problem(blur, op, data, RootHessian(op.domain, False), 1.0))
    np.testing.assert_allclose(coarse.fidelity.observed[coarse.fidelity.valid > 0], 5)

    x = ndimage.gaussian_filter(blobs(coarse.operator.domain, rng), (0, 1, 1))
    fine = op.forward(enlarged(x, coarse.operator, op, 2, np.empty(op.domain)))
    binned = fine[:, :36].reshape(9, 18, 2, 35, 2).mean((2, 4))
    assert (coarse.operator.forward(x)[:, :18] - binned).std() < 0.04 * binned.std()


def test_it_restores_as_well_as_whole_surroundings_and_tiles_leave_no_seam(rng, monkeypatch):
    sharp = blobs((24, 100, 160), rng) + 3
    field = np.s_[4:-4, 30:-30, 24:-24]
    image = fluorescence.exposed(signal.fftconvolve(sharp, PSF / PSF.sum(), "same")[field])
    truth = 2 * sharp[field] + 100
    thin = sv.restore(image, sv.Convolution(PSF)).image
    tiled = sv.restore(image, sv.Convolution(PSF), tile=(16, 40, 64)).image
    assert psnr(tiled, truth) > psnr(thin, truth) - 0.1
    steps = np.abs(np.diff(tiled - thin, axis=2)).mean((0, 1))
    assert steps[63] < 0.1 * np.abs(np.diff(thin, axis=2)).mean((0, 1))[63]
    monkeypatch.setattr(base, "thin_reach", lambda psf: None)
    assert psnr(thin, truth) > psnr(sv.restore(image, sv.Convolution(PSF)).image, truth) - 0.3


def test_tiles_are_sized_for_the_method_that_was_chosen(rng, monkeypatch):
    used, restore_tiles = [], jobs.restore_tiles

    def noting(capture, worker, *others):
        used.append(worker.tiling)
        return restore_tiles(capture, worker, *others)

    monkeypatch.setattr(jobs, "restore_tiles", noting)
    image = fluorescence.exposed(signal.fftconvolve(blobs((6, 60, 200), rng), PSF, "same"))
    for emits in (True, False):
        monkeypatch.setattr(
            "napari_svdeblur.pipeline.tuning.channel.emits_light", lambda *_, it=emits: it
        )
        sv.restore(
            image, sv.Convolution(PSF), memory="60MB", regularizer="auto", weight=1, max_iter=1
        )
    assert used[0].shape == image.shape != used[1].shape
