import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import rosen_hess

from sovjax.numerics import search

LOWER, UPPER = np.full(4, -3.0), np.full(4, 3.0)


def maximise(terms, start, lower, upper):
    def objective(x):
        return terms(x).sum(), terms(x)

    return jax.tree.map(np.asarray, search.maximise(objective, start, lower, upper))


def valley(x):
    return -100 * (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def bowl(centre):
    return lambda x: -50 * (x - centre.astype(float)) ** 2


def test_follows_a_curved_valley():
    maximum = maximise(valley, np.array([0.2, 1.5, -0.5, 2.0]), LOWER, UPPER)
    assert maximum.converged
    np.testing.assert_allclose(maximum.point, 1, atol=2e-3)
    np.testing.assert_allclose(
        maximum.information, 100 * rosen_hess(maximum.point), rtol=1e-3, atol=1
    )
    np.testing.assert_allclose(maximum.scores, jax.jacfwd(valley)(maximum.point), atol=1)


def test_a_maximum_outside_the_box_lands_exactly_on_the_bound():
    maximum = maximise(bowl(np.array([5, -4, 1, 0])), np.zeros(4), LOWER, UPPER)
    assert maximum.converged
    assert maximum.point[:2].tolist() == [3, -3]
    np.testing.assert_allclose(maximum.point[2:], [1, 0], atol=1e-3)


def test_leaves_a_bound_that_it_starts_on_and_holds_a_fixed_coordinate():
    lower, upper = np.array([-3, -3, -3, 2.0]), np.array([3, 3, 3, 2.0])
    maximum = maximise(bowl(np.ones(4)), np.array([3, -3, 9, 0.0]), lower, upper)
    np.testing.assert_allclose(maximum.point, [1, 1, 1, 2], atol=1e-3)


def test_backs_away_from_nan():
    def cliff(x):
        return bowl(np.ones(4))(x) + 0 * jnp.sqrt(1.05 - x.max())

    maximum = maximise(cliff, np.full(4, 0.7), LOWER, UPPER)
    np.testing.assert_allclose(maximum.point, 1, atol=1e-3)


def test_says_when_it_has_not_converged():
    assert not maximise(lambda x: np.nan * x, np.zeros(4), LOWER, UPPER).converged
    wrong_gradient = maximise(
        lambda x: x - jax.lax.stop_gradient(x + x**2), np.zeros(4), LOWER, UPPER
    )
    assert not wrong_gradient.converged
