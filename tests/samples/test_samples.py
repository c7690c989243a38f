import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

import napari_svdeblur as sv


@pytest.mark.parametrize("make", [sv.samples.field, sv.samples.filaments, sv.samples.stack])
def test_a_sample_is_its_truth_under_its_blur(make):
    sample = make()
    image = np.asarray(sample.image, np.float32)
    np.testing.assert_array_equal(make().image, image)
    misfit = image - sample.blur.operator(image.shape).forward(sample.truth)
    assert misfit.std() < (image - sample.truth).std() / 3
    # What is left is noise, so neighbours do not go together.
    assert ndimage.uniform_filter(misfit, 3).std() < 0.4 * misfit.std()


def test_the_lens_is_worse_in_the_corners():
    blur = sv.samples.field().blur
    assert blur.psf_at((0, 0)).max() < blur.psf_at((256, 256)).max() / 3


def test_samples_compile_nothing(tmp_path):
    script = "from napari_svdeblur import samples as s; s.field(), s.stack(), s.beads(), s.cones()"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert not list(tmp_path.rglob("*.nbi"))
