import threading

import numpy as np
import pytest
import tifffile

import napari_svdeblur as sv
from napari_svdeblur.calibration import detection, stages
from napari_svdeblur.psf.geometry import resized
from napari_svdeblur.psf.measure import centroid, fwhm
from tests.calibration.slides import draw, flawed_slide, lattice, photograph

SHAPE = (150, 210)


def error(blur, sigma, at=None):
    truth = sv.psf.gaussian(sigma)
    found = resized(blur.psf_at(at or (0,) * blur.ndim), truth.shape)
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def nearest(beads, place):
    return np.argmin(np.hypot(beads["y"] - place[0], beads["x"] - place[1]))


def varying(place):
    return 1.2 + place[0] / 200, 1.2 + place[1] / 150


@pytest.fixture
def slide(rng):
    return photograph(draw(SHAPE, lattice(SHAPE, 30, rng)), rng)


def test_a_uniform_instrument_gives_one_psf_and_a_true_table(rng):
    places = lattice(SHAPE, 30, rng)
    slope = np.linspace(0, 60, SHAPE[1])
    image = photograph(draw(SHAPE, places, (1.3, 1.9)) + slope, rng)
    found = sv.calibrate(sv.Image(image, "YX", {"Y": 0.1, "X": 0.2}))
    assert found.blur.psfs.shape[:2] == (1, 1)
    assert (found.blur.voxel_size, found.blur.field_shape) == ((0.1, 0.2), SHAPE)
    assert error(found.blur, (1.3, 1.9)) < 0.015
    rows = found.beads[[nearest(found.beads, place) for place in places]]
    assert len(found.beads) == rows["kept"].sum() == len(places)
    np.testing.assert_allclose(np.c_[rows["y"], rows["x"]], places, atol=0.08)
    np.testing.assert_allclose(rows["brightness"], 20_000, rtol=0.05)
    np.testing.assert_allclose(rows["fwhm_x_um"], 2.355 * 1.9 * 0.2, rtol=0.1)


@pytest.mark.parametrize("grid", ["auto", (3, 4)])
def test_a_varying_field_is_followed_even_across_a_gap(rng, grid):
    places = [p for p in lattice(SHAPE, 24, rng) if np.hypot(p[0] - 75, p[1] - 105) > 35]
    blur = sv.calibrate(photograph(draw(SHAPE, places, varying), rng), grid).blur
    for at in [(15, 15), (15, 190), (130, 20), (75, 105)]:
        assert error(blur, varying(at), at) < 0.08


def test_a_lopsided_psf_is_not_flipped(rng):
    places = lattice(SHAPE, 30, rng)
    light = draw(SHAPE, places) + draw(SHAPE, places + np.array([1, 3]), 2, flux=8000)
    dy, dx = centroid(sv.calibrate(photograph(light, rng)).blur.psf_at((0, 0)))
    assert dx > 2 * dy > 0.2


def test_each_fault_gets_its_verdict(rng):
    image, faults = flawed_slide(rng)
    found = sv.calibrate(image)
    assert {at: found.beads["verdict"][nearest(found.beads, at)] for at in faults} == faults
    assert found.beads["kept"].sum() == len(found.beads) - len(faults)
    assert error(found.blur, 1.5) < 0.02


def test_verdicts_can_be_overruled(rng):
    image, _ = flawed_slide(rng)
    clump = nearest(sv.calibrate(image).beads, (151, 21))
    found = sv.calibrate(image, keep=[clump], reject=range(22))
    assert found.beads["verdict"][[0, clump]].tolist() == ["rejected by user", "kept"]
    assert error(found.blur, 1.5) > 0.04


@pytest.mark.filterwarnings("ignore::napari_svdeblur.SvdeblurWarning")
@pytest.mark.parametrize("neighbor", [(22, 29), (28, 27), (8, 32)])
def test_a_bead_off_centre_on_an_offset_with_a_neighbour(rng, neighbor):
    found = sv.calibrate(photograph(draw((41, 41), [(22, 22), neighbor], flux=[1e5, 7e4]), rng))
    assert error(found.blur, 1.5) < 0.04
    assert abs(centroid(found.blur.psf_at((0, 0)))).max() < 0.1


def test_the_bead_diameter_is_divided_out(rng):
    points = rng.uniform(-2, 2, (1200, 3))
    ball = points[np.linalg.norm(points, axis=1) < 2][:, 1:]
    light = draw((41, 41), np.concatenate([20.2 + ball, 20.2 - ball]), flux=1000)
    image = photograph(np.tile(light, (2, 2)), rng)
    assert error(sv.calibrate(image).blur, 1.5) > 0.15
    with pytest.warns(sv.SvdeblurWarning, match="nearly as wide"):
        assert error(sv.calibrate(image, bead_diameter=0.4, voxel_size=0.1).blur, 1.5) < 0.04


def test_several_stacks_are_pooled(rng):
    def stack(planes):
        places = np.insert(lattice((90, 90), 30, rng), 0, planes / 2 + rng.uniform(-1, 1, 9), 1)
        return photograph(draw((planes, 90, 90), places, (2, 1.2, 1.5), 1e5), rng)

    found = sv.calibrate([stack(21), stack(25)], shape=(16, 11, 13))
    assert np.bincount(found.beads["image"]).tolist() == [9, 9]
    assert found.blur.psfs.shape == (1, 1, 1, 16, 11, 13)
    assert error(found.blur, (2, 1.2, 1.5)) < 0.02


def test_beads_in_a_gel_give_variation_in_depth(rng):
    def sigma(place):
        return 1.3 + place[0] / 60, 1.2, 1.2

    shape = (72, 72, 72)
    blur = sv.calibrate(photograph(draw(shape, lattice(shape, 24, rng), sigma, 1e5), rng)).blur
    for at in [(12, 30, 30), (60, 30, 30)]:
        assert error(blur, sigma(at), at) < 0.06


@pytest.mark.parametrize(
    "change",
    [
        lambda image: image.astype(">u2"),
        lambda image: image * 1e-9,
        lambda image: image + 33_000.0,
        lambda image: image - 500.0,
        lambda image: image[None],
    ],
)
def test_type_scale_and_offset_do_not_matter(slide, change):
    image = change(slide)
    image.flags.writeable = False
    assert error(sv.calibrate(image).blur, 1.5) < 0.015


def test_beads_without_noise(rng):
    found = sv.calibrate(draw(SHAPE, np.rint(lattice(SHAPE, 30, rng)) + 0.5))
    assert found.beads["kept"].all()
    assert found.blur.psfs.shape[:2] == (1, 1)
    assert error(found.blur, 1.5) < 0.005


def test_hot_and_missing_pixels_are_left_out(slide):
    image = slide.astype(float)
    image[30, 30], image[60, 90], image[:2] = 60_000, 9000, np.nan
    with pytest.warns(sv.SvdeblurWarning):
        found = sv.calibrate(image)
    assert len(found.notes) == 2
    assert "filled in: 2." in found.notes[0]
    assert found.notes[1].endswith("420.")
    assert error(found.blur, 1.5) < 0.015


def test_channels_never_mix(rng, slide):
    wide = photograph(draw(SHAPE, lattice(SHAPE, 30, rng), 2), rng)
    image = sv.Image(np.stack([slide, wide], -1), "YXC")
    assert error(sv.calibrate(image, channel=1).blur, 2) < 0.02
    with pytest.raises(sv.InputError, match="2 channels"):
        sv.calibrate(image)


@pytest.mark.parametrize("make", [np.zeros, np.ones, np.random.default_rng(0).standard_normal])
def test_no_beads(make):
    with pytest.raises(sv.InputError, match="Found 0 beads"):
        sv.calibrate(make(SHAPE))


def test_too_few_beads_says_how_many_why_and_what_to_change(rng, slide):
    with pytest.raises(
        sv.InputError, match=r"31 beads and kept 24 .*dim: 1.*8×8 needs 64.*coarser"
    ):
        sv.calibrate(flawed_slide(rng)[0], grid=8)
    with pytest.raises(sv.InputError, match=r"kept 0 \(saturated: 35\).*lower the exposure"):
        sv.calibrate(np.minimum(slide, 700))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"grid": 0}, "grid"),
        ({"grid": "fine"}, "grid"),
        ({"grid": (2, 2, 2)}, "grid"),
        ({"bead_diameter": 0.1}, "pixel size"),
        ({"bead_diameter": 100, "voxel_size": 0.1}, "in µm"),
        ({"keep": [99]}, "row numbers"),
        ({"channel": 1}, "channel"),
    ],
)
def test_bad_options_are_refused(slide, options, cause):
    with pytest.raises(sv.InputError, match=cause):
        sv.calibrate(slide, **options)


def test_bad_images_are_refused(slide):
    for beads in ([], "beads.tif", slide[0], slide[:3], [slide, slide.T], slide * np.nan):
        with pytest.raises(sv.InputError):
            sv.calibrate(beads)


@pytest.mark.parametrize("grid", ["auto", 1])
def test_progress_rises_in_small_steps_on_the_calling_thread(slide, grid, monkeypatch):
    monkeypatch.setenv("SVDEBLUR_THREADS", "2")
    calls = []
    sv.calibrate(slide, grid, callback=lambda done: calls.append((done, threading.get_ident())))
    fractions, callers = zip(*calls, strict=True)
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert np.diff(fractions).min() >= 0
    assert np.diff(fractions).max() < (0.2 if grid == "auto" else 0.4)
    assert set(callers) == {threading.get_ident()}


def test_neither_threads_nor_the_size_of_batches_change_the_result(rng, monkeypatch):
    image = flawed_slide(rng)[0]
    monkeypatch.setenv("SVDEBLUR_THREADS", "1")
    whole = sv.calibrate(image, 2)
    monkeypatch.setenv("SVDEBLUR_THREADS", "3")
    for module in (stages, detection):
        monkeypatch.setattr(module, "BATCH", 1000)
    pieces = sv.calibrate(image, 2)
    assert pieces.beads["verdict"].tolist() == whole.beads["verdict"].tolist()
    np.testing.assert_allclose(pieces.blur.psfs, whole.blur.psfs, atol=1e-4)


def test_a_blank_image_among_the_slides_adds_nothing(slide, rng):
    found = sv.calibrate([photograph(np.zeros(SHAPE), rng), slide])
    assert set(found.beads["image"]) == {1}
    np.testing.assert_allclose(found.blur.psfs, sv.calibrate(slide).blur.psfs, atol=1e-4)


def test_the_callback_can_cancel(slide):
    with pytest.raises(sv.Cancelled):
        sv.calibrate(slide, callback=lambda fraction: fraction > 0.3)


def test_real_beads_give_a_psf_as_wide_as_they_are(data_dir):
    stack = tifffile.imread(data_dir / "beads/haase/Bead_Image1_crop.tif")
    found = sv.calibrate(stack)
    assert len(found.beads) == 4
    raw = fwhm(stack[:, 60:100, 55:100] - 1.2)
    np.testing.assert_allclose(fwhm(found.blur.psf_at((0, 0, 0))), raw, rtol=0.15)


def test_haze_between_real_beads_is_no_bead(data_dir):
    stack = np.asarray(sv.read_image(data_dir / "beads/psf-extractor"))[:, 256:420, 256:420]
    beads = sv.calibrate(stack).beads
    assert beads["kept"].sum() >= 8
    assert np.ptp(beads["z"][beads["kept"]]) < 2
