import csv

import numpy as np
import pytest

import napari_svdeblur as sv
from napari_svdeblur.cli import main
from tests.calibration.slides import flawed_slide


@pytest.fixture
def folder(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    sv.write_image("beads.tif", sv.Image(flawed_slide(rng)[0], "YX", {"Y": 0.1, "X": 0.1}))
    sv.write_image("empty.tif", rng.poisson(100, (64, 64)).astype(np.uint16))
    return tmp_path


def test_the_model_and_the_table_are_saved(folder, capsys):
    line = "calibrate beads.tif beads.tif -o m.npz --grid 2x3 --bead-diameter 0.1 --table t.csv"
    assert main(line.split()) == 0
    assert "kept 48" in capsys.readouterr().out
    blur = sv.load_blur("m.npz")
    assert (blur.psfs.shape[:2], blur.field_shape) == ((2, 3), (180, 200))
    assert blur.voxel_size == pytest.approx((0.1, 0.1))
    rows = list(csv.DictReader((folder / "t.csv").read_text("utf-8-sig").splitlines()))
    kept = [float(row["fwhm_x_um"]) for row in rows if row["verdict"] == "kept"]
    assert kept == pytest.approx([0.353] * 48, rel=0.1)
    assert {row["image"] for row in rows} == {"0", "1"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("empty.tif -o m.npz", "Found 0 beads"),
        ("beads.tif -o m.npz --grid 9 --table t.csv", "needs 81"),
        ("beads.tif -o m.npz --grid fine", "--grid"),
        ("beads.tif -o m.npz --table t.xlsx", ".csv"),
        ("beads.tif -o beads.tif", ".npz"),
        ("missing.tif -o m.npz", "missing.tif"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(folder, capsys, line, cause):
    assert main(["calibrate", *line.split()]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert sorted(path.name for path in folder.iterdir()) == ["beads.tif", "empty.tif"]
