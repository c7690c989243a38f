import csv

import numpy as np
import pytest

import napari_svdeblur as sv
from napari_svdeblur.cli import main
from tests.estimation.test_field import seen, specimen

pytestmark = pytest.mark.filterwarnings("ignore::napari_svdeblur.SvdeblurWarning")

QUICK = ["--weight", "0.01", "--max-iter", "3"]
SCALE = {"Y": 0.1, "X": 0.1}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_file_of_a_folder_gets_its_own_psfs(tmp_path, rng, capsys):
    for name, optics in {"a": {"na": 0.9}, "b": {"na": 0.6}, "c": {}}.items():
        given = sv.Optics(**optics, emission=(0.46, 0.6))
        image = sv.Image(rng.random((2, 30, 36), "f4"), "CYX", SCALE, optics=given)
        sv.write_image(f"in/{name}.ome.tif", image)
    assert main(["restore", "in", "-o", "out", *QUICK]) == 1
    assert "needs the NA. Give --na" in capsys.readouterr().err
    for name in "ab":
        expected = sv.restore(sv.read_image(f"in/{name}.ome.tif"), weight=0.01, max_iter=3)
        np.testing.assert_allclose(sv.read_image(f"out/{name}_restored.tif"), expected.image)


def test_a_model_and_an_instrument_repeat_the_flags(rng):
    sv.write_image("in.tif", sv.Image(rng.random((2, 4, 20, 24), "f4"), "CZYX"))
    sizes = ["--pixel-size", "0.1", "--z-step", "0.3"]
    flags = ["--na", "1.2", "--immersion-index", "water", "--emission", "460,600", *sizes]
    assert main(["psf", "in.tif", "-o", "m.npz", "--save-instrument", "lab", *flags]) == 0
    assert [blur.psf.shape[0] for blur in sv.load_blur("m.npz")] == [7, 7]
    ways = flags, ["--instrument", "lab", *sizes], ["--blur", "m.npz", *sizes]
    for number, way in enumerate(ways):
        assert main(["restore", "in.tif", "-o", f"{number}.tif", *way, *QUICK]) == 0
        np.testing.assert_allclose(sv.read_image(f"{number}.tif"), sv.read_image("0.tif"))
    assert sv.read_image("0.tif").scale == pytest.approx({"Z": 0.3, **SCALE})
    assert main(["psf", "-o", "psf.tif", *flags]) == 0
    assert sv.read_image("psf.tif").axes == "CZYX"
    assert main(["restore", "in.tif", "-o", "x.tif", "--blur", "m.npz", *flags]) == 1


def test_estimate_saves_what_restore_would_find(capsys):
    sv.write_image("in.tif", seen(specimen((120, 150)), 1.5))
    assert main(["estimate", "in.tif", "-o", "m.npz", "--pixel-size", "0.1"]) == 0
    assert "One PSF, with a FWHM in µm" in capsys.readouterr().out
    found = sv.estimate_blur(sv.read_image("in.tif")).blur
    assert sv.load_blur("m.npz") == found.replace(voxel_size=0.1)
    sv.write_image("blank.tif", np.ones((60, 70), "u1"))
    assert main(["estimate", "blank.tif", "-o", "n.npz"]) == 1
    assert "Give the optics (--na" in capsys.readouterr().err


def test_estimate_never_writes_over_its_mask(tmp_path, capsys):
    sv.write_image("in.tif", seen(specimen((120, 150)), 1.5))
    mask = tmp_path / "mask.tif"
    sv.write_image(mask, np.ones((120, 150), "u1"))
    (tmp_path / "m.npz").hardlink_to(mask)
    for name in ("m.npz", "mask.tif"):
        assert main(["estimate", "in.tif", "--mask", name, "-o", "m.npz", "--overwrite"]) == 1
        assert "would overwrite an input" in capsys.readouterr().err
    assert mask.samefile("m.npz")


def test_the_summary_and_the_pages_tell_how_far_to_trust_each_result(tmp_path, capsys):
    for name, sigma in (("fits", 2.0), ("sharper", 1.1)):
        sv.write_image(f"in/{name}.tif", seen(specimen((120, 150)), sigma))
    sv.save_blur("m.npz", sv.Convolution(sv.psf.gaussian(2.0)))
    command = ["restore", "in", "-o", "out", "--blur", "m.npz", "--report"]
    assert main([*command, "report.pdf"]) == 1
    for state in ("restored", "skipped"):
        assert main([*command, "r.html"]) == 0
        text = (tmp_path / "out" / "svdeblur-summary.csv").read_text("utf-8-sig")
        fits, sharper = csv.DictReader(text.splitlines())
        assert float(fits["resolution after"]) < float(fits["resolution before"])
        assert (fits["state"], fits["warnings"]) == (state, "")
        assert "too wide" in sharper["warnings"]
    assert "too wide" in capsys.readouterr().err
    assert "too wide: check" in (tmp_path / "r_sharper_restored.html").read_text("utf-8")
    assert (
        main(["restore", "in/fits.tif", "-o", "a.npy", "--blur", "m.npz", "--report", "a.html"])
        == 0
    )
    assert "no sign of a fault" in (tmp_path / "a.html").read_text("utf-8")
