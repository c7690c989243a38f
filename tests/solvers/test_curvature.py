import numpy as np
import pytest

from napari_svdeblur.solvers.parts.curvature import MEMORY, Curvature


def test_its_steps_are_those_of_dense_bfgs_updates(rng):
    size = 12
    hessian, inverse = (it @ it.T + np.eye(size) for it in rng.normal(size=(2, size, size)))

    def precondition(gradient, out):
        out[:] = inverse @ gradient
        return gradient @ out

    x, pairs, scale = rng.normal(size=size), [], 0.5
    gradient, curvature = hessian @ x, Curvature(x, precondition)
    curvature.learn(gradient, 0.0)
    for count in range(10):
        dense = scale * inverse
        for s, y in filter(None, pairs[-MEMORY:]):
            mix = np.eye(size) - np.outer(s, y) / (s @ y)
            dense = mix @ dense @ mix.T + np.outer(s, s) / (s @ y)
        step, slope = curvature.descent()
        np.testing.assert_allclose(step, -dense @ gradient, atol=1e-7 * abs(step).max())
        assert slope == pytest.approx(step @ gradient)
        length = rng.uniform(0.3, 1)
        # One step meets a negative curvature, and teaches nothing.
        s, y = length * step, length * hessian @ step * (-1 if count == 4 else 1)
        pairs.append(None if count == 4 else (s, y))
        scale = scale if count == 4 else s @ y / (y @ inverse @ y)
        gradient = gradient + y
        assert curvature.slope(gradient) == pytest.approx(step @ gradient)
        curvature.learn(gradient, length)
