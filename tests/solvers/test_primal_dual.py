import numpy as np
import pytest

import napari_svdeblur as sv
from tests.references import convolve, psnr
from tests.scenes import noisy, shapes


@pytest.mark.parametrize("boundary", ["zero", "reflect", "nearest"])
@pytest.mark.parametrize("psf", [np.ones((9, 9)), np.tri(7, 11) ** 2], ids=["box", "wedge"])
def test_it_stays_stable_where_the_circulant_does_not_bound_the_blur(boundary, psf):
    sharp = shapes((80, 72))
    observed = noisy(convolve(sharp, psf, boundary), 0.001)
    result = sv.restore(observed, sv.Convolution(psf), boundary=boundary, weight=5e-5)
    assert result.converged
    assert psnr(result.image, sharp) > psnr(observed, sharp) + 5
