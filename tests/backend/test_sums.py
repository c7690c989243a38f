import numpy as np
import pytest

from napari_svdeblur.backend import threads
from napari_svdeblur.backend.sums import combine, dots, moments


@pytest.mark.parametrize("shape", [(5, 7), (9, 301, 331)])
def test_they_equal_numpys_on_any_number_of_threads(rng, shape):
    rows, x = rng.random((4, *shape), np.float32), rng.random(shape, np.float32)
    rows[2] = np.nan
    box, found = tuple(slice(1, n - 2) for n in shape), []
    for count in (1, 3):
        with threads.limit(count):
            found.append([*dots(rows, [3, 0], x), *moments(x, box)])
    wide = x.astype(float)
    expected = [np.vdot(rows[3], wide), np.vdot(rows[0], wide)]
    np.testing.assert_allclose(found[0], [*expected, wide[box].mean(), (wide**2)[box].mean()], 1e-6)
    assert found[0] == found[1]

    total = 2 * rows[0] - 0.5 * rows[1] + rows[3]
    combine(rows, np.array([2, -0.5, 0, 1]), 1)
    np.testing.assert_allclose(rows[1], total, atol=1e-6)
