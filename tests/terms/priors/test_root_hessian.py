import numpy as np
import pytest
from scipy import optimize

from napari_svdeblur.backend import fft
from napari_svdeblur.terms.noise.root import Root
from napari_svdeblur.terms.priors.root_hessian import RootHessian
from tests.references import root_hessian

SHAPES = [(6, 9), (1, 7), (2, 3), (3, 4, 5), (1, 5, 2)]


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_value_and_gradient_are_those_of_the_written_out_sum(rng, shape, periodic):
    t, prior = rng.random(shape), RootHessian(shape, periodic, 2.5)

    def expected(flat):
        return root_hessian(flat.reshape(shape), 0.2, 2.5, "wrap" if periodic else "symmetric")

    assert prior.value(t, 0.2) == pytest.approx(expected(t))
    slopes = optimize.approx_fprime(t.ravel(), expected, 1e-7)
    np.testing.assert_allclose(prior.gradient(t, 0.2).ravel(), slopes, atol=2e-5)


@pytest.mark.parametrize("shape", [(6, 9), (4, 5, 6)])
def test_the_power_is_the_curvature_of_a_faint_image(rng, shape):
    t, prior = 1e-4 * rng.random(shape), RootHessian(shape, True, 3.0)
    expected = fft.filtered(t, prior.power(shape), shape)
    np.testing.assert_allclose(prior.gradient(t, 1.0), expected, atol=1e-8)


@pytest.mark.parametrize(("a", "b"), [(1.0, 0.0), (0.3, 2.0), (1e-4, 5.0)])
def test_the_root_evens_the_noise_and_has_an_inverse(a, b):
    root, x = Root(a, b), np.linspace(0.05, 9, 40)
    slope = (root.of(x + 1e-6) - root.of(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(slope * np.sqrt(a + b * x), 1, rtol=1e-5)
    np.testing.assert_allclose(root.image(root.of(x)), x)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(61, 555), (3, 30, 275), (1, 1, 1), (2, 1, 9)])
def test_the_loop_equals_the_formula_on_whole_arrays(rng, monkeypatch, shape, periodic):
    prior, t = RootHessian(shape, periodic, 2.0), rng.random(shape, np.float32)
    in_columns = prior.gradient(t, 0.1)
    monkeypatch.setattr("napari_svdeblur.terms.priors.root_hessian.compiled", lambda x: False)
    np.testing.assert_allclose(in_columns, prior.gradient(t.astype(float), 0.1), atol=1e-4)
