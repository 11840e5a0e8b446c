import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from sovjax.numerics.least_squares import least_squares
from sovjax.numerics.roots import increasing_root


def tangent(target):
    # Newton's method alone diverges on this from a start of 5.
    return increasing_root(lambda x: jnp.arctan(x) - target, jnp.full_like(target, 5), -9.0, 9.0)


def test_roots_and_lanes_without_one():
    target = np.array([-1.2, 0.0, 0.7, 1.55, np.nan, -3.0])
    root, converged = jax.jit(tangent)(target)
    assert converged.tolist() == [True] * 3 + [False] * 3
    np.testing.assert_allclose(root[:3], np.tan(target[:3]), atol=1e-13)


def test_two_orders_of_implicit_derivative():
    slope = jax.grad(lambda x: tangent(x)[0])
    np.testing.assert_allclose(slope(0.7), 1 / np.cos(0.7) ** 2)
    np.testing.assert_allclose(jax.grad(slope)(0.7), 2 * np.tan(0.7) / np.cos(0.7) ** 2)


def test_bounded_least_squares_matches_scipy_in_a_batch():
    t, rng = np.linspace(0, 3, 20), np.random.default_rng(0)
    curves = 2 * np.exp(-t) + rng.normal(0, 0.3, (8, 1)) + rng.normal(0, 0.05, (8, 20))
    start, lower, upper = np.ones(3), np.array([0, 0.1, 0]), np.array([9, 1.3, 9])

    def residuals(x, curve):
        return x[0] * jnp.exp(-x[1] * t) + x[2] - curve

    ours = jax.vmap(lambda y: least_squares(lambda x: residuals(x, y), start, lower, upper))(curves)
    theirs = [
        optimize.least_squares(residuals, start, bounds=(lower, upper), args=(y,)).x for y in curves
    ]
    assert ours.converged.all() and np.any(ours.point[:, 2] == 0)
    np.testing.assert_allclose(ours.point, theirs, atol=1e-4)
