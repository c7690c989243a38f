import pickle

import numpy as np
import pytest

import napari_svdeblur as sv


def test_models_are_values(rng):
    psfs = rng.random((2, 1, 3, 4))
    blur = sv.PSFGrid(psfs, ([0, 9], [4]), voxel_size=0.1, field_shape=(10, 8))
    twin = pickle.loads(pickle.dumps(blur))
    assert twin == blur
    assert len({blur, twin, blur.replace(model="nagy-oleary"), blur.replace(voxel_size=1)}) == 3
    psfs[:] = 0
    assert blur.psfs.sum() == pytest.approx(2)
    with pytest.raises(AttributeError):
        blur.model = "nagy-oleary"
    with pytest.raises(ValueError, match="read-only"):
        twin.psfs[0] = 0


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sv.Convolution(np.zeros((3, 3))), "sums to zero"),
        (lambda: sv.Convolution([[1, np.nan]]), "NaN"),
        (lambda: sv.Convolution([1, 2]), "2 or 3 axes"),
        (lambda: sv.Convolution([[1, 2], [3]]), "real numbers"),
        (lambda: sv.Convolution("psf.tif"), "real numbers"),
        (lambda: sv.Convolution(np.ones((0, 3))), "empty"),
        (lambda: sv.Convolution(np.broadcast_to(1, (10**5, 10**5))), "limit"),
        (lambda: sv.Convolution([[1]], voxel_size=(1, 2, 3)), "voxel size"),
        (lambda: sv.PSFGrid(np.ones((2, 3, 3, 3)), ([0, 1, 2], [0, 1])), "grid of"),
        (lambda: sv.PSFGrid(np.ones((2, 1, 3, 3)), ([5, 5], [0])), "increase"),
        (lambda: sv.PSFGrid(np.ones((1, 1, 3, 3)), ([5], [0]), "filterflow"), "'filter-flow'"),
        (lambda: sv.Convolution([[1]]).operator((4, 4), "wrap"), "boundary"),
        (lambda: sv.Convolution([[1]]).operator((4, 4, 4)), "2D blur"),
        (lambda: sv.Convolution([[1]]).operator((4, 4)).forward(np.ones((4, 5))), "planned"),
    ],
)
def test_bad_models_are_refused_with_the_cause(build, cause):
    with pytest.raises(sv.InputError, match=cause):
        build()
