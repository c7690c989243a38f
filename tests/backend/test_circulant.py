"""The circulant filter between cells, against SciPy's wrapped convolution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from napari_svdeblur.backend.circulant import Circulant, plain_cells
from napari_svdeblur.backend.room import Room


def some_cells(length, rng):
    """With lumps at both ends, and perhaps a gap."""
    steps = np.ones(rng.integers(max(length - 9, 1), length + 1), np.int64)
    for end in (steps[:20], steps[-20:]):
        end[:] = rng.random(len(end)) < 0.6
    steps[0] = 0
    return np.cumsum(steps)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(
    grid=st.tuples(*map(st.sampled_from, ([1, 6, 15], [1, 7, 20, 45], [2, 14, 48, 90]))),
    real=st.booleans(),
    seed=st.integers(0, 99),
)
def test_it_spreads_convolves_and_sums(dtype, grid, real, seed):
    rng = np.random.default_rng(seed)
    kernel = rng.random([min(k, n - 1 | 1) for k, n in zip((3, 5, 7), grid, strict=True)])
    kernel = kernel + np.flip(kernel) if real else kernel
    impulse = np.zeros(grid)
    impulse[0, 0, 0] = 1
    response = fft.rfftn(ndimage.convolve(impulse, kernel, mode="wrap"))
    reads, writes = (tuple(some_cells(n, rng) for n in grid) for _ in range(2))
    x, y = (rng.random([row[-1] + 1 for row in it]).astype(dtype) for it in (reads, writes))

    whole, expected = np.zeros(grid), np.zeros(y.shape)
    whole[*(slice(len(row)) for row in reads)] = x[np.ix_(*reads)]
    blurred = ndimage.convolve(whole, kernel, mode="wrap")
    np.add.at(expected, np.ix_(*writes), blurred[*(slice(len(row)) for row in writes)])

    circulant = Circulant(response.real if real else response, grid, x)
    found = circulant(x, reads, writes, out=np.full_like(y, np.nan))
    np.testing.assert_allclose(found, expected, atol=2e-5 * max(expected.max(), 1))
    back = circulant(y, writes, reads, conjugate=True)
    assert back.dtype == dtype
    assert np.vdot(x, back) == pytest.approx(np.vdot(expected, y), rel=1e-4, abs=1e-3)

    # In one room, the second filter reads the memory that it writes.
    room = Room()
    there = circulant(x, reads, writes, room=room)
    again = circulant(there, writes, reads, conjugate=True, room=room)
    np.testing.assert_array_equal(again, circulant(found, writes, reads, conjugate=True))


def test_an_array_of_another_shape_is_refused():
    x = np.ones((2, 4, 6), np.float32)
    with pytest.raises(ValueError, match="does not fill"):
        Circulant(np.ones((2, 4, 5)), (2, 4, 8), x)(x, *[plain_cells((2, 4, 8))] * 2)
