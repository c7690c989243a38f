import numpy as np
import pytest
from scipy import signal, special

import napari_svdeblur as sv
from napari_svdeblur.psf.measure import fwhm, peak_index

VOXEL = (0.1, 0.04, 0.04)


def error(kernel, reference):
    reference = reference / reference.sum()
    return np.linalg.norm(kernel - reference) / np.linalg.norm(reference)


def reference_psf(z, size, wavelength, na=1.3, sample_index=1.518, depth=0.0):
    psfmodels = pytest.importorskip("psfmodels")
    return psfmodels.make_psf(
        z, size, dxy=0.04, pz=depth, NA=na, wvl=wavelength, ns=sample_index, ni=1.518, ni0=1.518,
        model="scalar",
    )  # fmt: skip


def test_airy_equals_the_analytic_pattern():
    y, x = np.ix_((np.arange(30) - 15) * 0.05, (np.arange(41) - 20) * 0.07)
    v = 2 * np.pi * 1.2 / 0.5 * np.hypot(y, x) + 1e-12
    assert error(sv.psf.airy(1.2, 0.5, (0.05, 0.07), (30, 41)), (special.j1(v) / v) ** 2) < 1e-4


def test_widefield_agrees_with_psfmodels():
    kernel = sv.psf.widefield(1.3, 0.52, VOXEL, (31, 51, 51))
    assert error(kernel, reference_psf((np.arange(31) - 15) * 0.1, 51, 0.52)) < 0.03


def test_index_mismatch_agrees_with_psfmodels():
    z = np.arange(8, 16, 0.01)
    focus = z[np.argmax(reference_psf(z, 3, 0.52, sample_index=1.36, depth=10)[:, 1, 1])]
    reference = reference_psf(focus + (np.arange(41) - 20) * 0.1, 41, 0.52, 1.3, 1.36, 10)
    kernel = sv.psf.widefield(1.3, 0.52, VOXEL, (41, 41, 41), sample_index=1.36, depth=10)
    assert peak_index(kernel) == (20, 20, 20)
    assert error(kernel, reference) < 0.04
    assert error(kernel[::-1], reference) > 0.2


def test_confocal_is_excitation_times_emission_through_the_pinhole():
    z = (np.arange(21) - 10) * 0.1
    pinhole = sv.psf.disk(0.61 * 0.52 / 1.3 / 0.04)[None]
    detection = signal.fftconvolve(reference_psf(z, 61, 0.52), pinhole, "same")
    reference = (reference_psf(z, 61, 0.488) * detection)[:, 15:-15, 15:-15]
    kernel = sv.psf.confocal(1.3, 0.52, VOXEL, (21, 31, 31), excitation=0.488)
    assert error(kernel, reference) < 0.03


def test_a_closed_pinhole_squares_the_widefield_psf():
    arguments = (1.3, 0.52, (0.05, 0.02, 0.02), (21, 31, 31))
    assert error(sv.psf.confocal(*arguments, pinhole=0), sv.psf.widefield(*arguments) ** 2) < 1e-4


def test_zernike_terms_act_on_the_same_pupil():
    arguments = (1.3, 0.52, VOXEL, (15, 31, 31))
    perfect = sv.psf.widefield(*arguments)
    assert error(sv.psf.widefield(*arguments, aberrations={4: 1e-9}), perfect) < 0.005
    astigmatic = sv.psf.widefield(*arguments, aberrations={"astigmatism": 0.1})
    assert error(astigmatic[::-1].transpose(0, 2, 1), astigmatic) < 1e-6
    assert np.ptp(fwhm(astigmatic[4])) > 1


def test_the_strehl_ratio_follows_marechal():
    perfect, aberrated = (
        sv.psf.widefield(0.5, 0.5, 0.2, 101, aberrations={"spherical": rms}) for rms in (0, 0.05)
    )
    strehl = np.exp(-((2 * np.pi * 0.05) ** 2))
    assert aberrated.max() / perfect.max() == pytest.approx(strehl, abs=0.01)


@pytest.mark.parametrize("make", [sv.psf.airy, sv.psf.widefield, sv.psf.confocal])
def test_undersampling_is_warned_of(make):
    with pytest.warns(sv.SvdeblurWarning, match="undersample.*0.093"):
        assert make(1.4, 0.52, 0.3).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"immersion_index": 1.333}, "NA of 1.4 .* immersion index of 1.333"),
        ({"na": -1}, "na="),
        ({"wavelength": 520}, "wavelength=520"),
        ({"excitation": 488}, "excitation=488"),
        ({"sample_index": 0.5}, "sample_index"),
        ({"pinhole": 50}, "Airy units"),
        ({"voxel_size": (0.1, 0, 0.1)}, "voxel_size"),
        ({"voxel_size": (1e-7, 1e-7, 1e-7)}, "too large"),
        ({"depth": -2}, "depth"),
        ({"aberrations": {"spherial": 1}}, "spherical"),
    ],
)
def test_impossible_optics_are_refused_by_name(change, name):
    with pytest.raises(sv.InputError, match=name):
        sv.psf.confocal(**{"na": 1.4, "wavelength": 0.52, "voxel_size": VOXEL, **change})
