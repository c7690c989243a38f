import numpy as np
import pytest
from scipy import special

import napari_svdeblur as sv
from napari_svdeblur.retina import typed
from napari_svdeblur.retina.border import find_border
from tests.retina.eyes import ragged

OPTICS = {"wavelength": 0.8, "pupil_diameter": 6.0, "pixel_size": 0.5}


def radii(psf):
    return np.hypot(*(np.indices(psf.shape) - len(psf) // 2))


def test_in_focus_a_flood_camera_has_the_airy_pattern_and_a_closed_pinhole_its_square():
    (flood,) = sv.retina_psfs(**OPTICS, defocus=[0])
    phase = np.pi * 6.0 / 16.7 * 0.5 * radii(flood) / 0.8 + 1e-9
    airy = (2 * special.j1(phase) / phase) ** 2
    np.testing.assert_allclose(flood / flood.max(), airy, atol=2e-3)
    (confocal,) = sv.retina_psfs(**OPTICS, defocus=[0], instrument="confocal", pinhole=0)
    cut = (len(flood) - len(confocal)) // 2
    np.testing.assert_allclose(confocal / confocal.max(), airy[cut:-cut, cut:-cut] ** 2, atol=0.02)


def test_a_dioptre_spreads_light_over_the_geometric_disk():
    (psf,) = sv.retina_psfs(**OPTICS, defocus=[1.0])
    # An angle of 3 mm × 1 D, seen from 16.7 mm; half the light is within 1/√2 of that radius.
    radius = 3e-3 * 16.7e3 / 0.5
    assert psf[radii(psf) < radius / np.sqrt(2)].sum() == pytest.approx(0.5, abs=0.04)


def test_coma_makes_the_candidates_lopsided_along_its_axis():
    for psf in sv.retina_psfs(**OPTICS, aberrations=typed.aberrations("coma x = 0.1, 11=0")):
        np.testing.assert_allclose(psf, psf[::-1], atol=1e-9)
        assert np.abs(psf - psf[:, ::-1]).sum() > 0.1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wavelength": 790}, "µm"),
        ({"pupil_diameter": 6000}, "in mm"),
        ({"pixel_size": 0.0005}, "pixel_size in µm"),
        ({"defocus": [0, 40]}, "dioptres"),
        ({"defocus": []}, "each candidate"),
        ({"defocus": [np.nan]}, "finite"),
        ({"instrument": "confocl"}, "Did you mean 'confocal'"),
        ({"aberrations": {"comma": 0.1}}, "Zernike"),
    ],
)
def test_impossible_optics_are_refused(change, cause):
    with pytest.raises(sv.InputError, match=cause):
        sv.retina_psfs(**OPTICS | change)


def test_typed_lists():
    assert typed.numbers("defocus", "[0, -0.15 .3]") == [0, -0.15, 0.3]
    assert typed.aberrations("Spherical=0.05; 7 = -0.02,") == {11: 0.05, 7: -0.02}
    with pytest.raises(sv.InputError, match="with its size"):
        typed.aberrations("spherical")


def test_the_border_is_the_black_that_touches_the_edge(rng):
    border = ragged((80, 90), rng)
    frame = np.where(border, 0, rng.integers(1, 200, border.shape))
    frame[40:50, 40:50] = frame[-1, 60] = 0
    np.testing.assert_array_equal(find_border(frame), border)
    assert not find_border(np.zeros((40, 40))).any()
    assert not find_border(np.pad(np.ones((6, 6)), 20)).any()
