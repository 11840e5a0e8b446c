import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.stats import multivariate_normal

from sovjax.numerics.unscented import Gaussian, Transition, smooth, unscented_filter
from tests.helpers import approx, central_differences

DATES, QUOTES = 9, 4


def linear_system(factors):
    rng = np.random.default_rng(factors)
    root = rng.normal(size=(factors, factors))
    step = Transition(
        rng.normal(size=factors), 0.4 * rng.normal(size=root.shape), root @ root.T + np.eye(factors)
    )
    precisions = rng.uniform(1, 9, (DATES, QUOTES)) * (rng.random((DATES, QUOTES)) > 0.3)
    precisions[3] = 0  # an empty date
    precisions[:5, 0] = 0  # a series that starts late
    initial = Gaussian(rng.normal(size=factors), np.eye(factors))
    loadings, quotes = rng.normal(size=(QUOTES, factors)), rng.normal(size=(DATES, QUOTES))
    return step, loadings, initial, precisions, quotes


def run_linear(step, loadings, initial, precisions, quotes, passes=1):
    def residuals(points, quote):
        return points @ loadings.T - quote

    return unscented_filter(lambda *_: step, residuals, initial, precisions, quotes, passes=passes)


def by_one_joint_normal(step, loadings, initial, precisions, quotes):
    """The log likelihood and every state's posterior, with no recursion over dates."""
    n = len(initial.mean)
    means, maps = [initial.mean], [np.eye(n, n * (DATES + 1))]
    for date in range(1, DATES + 1):
        means.append(step.intercept + step.matrix @ means[-1])
        maps.append(step.matrix @ maps[-1] + np.eye(n, n * (DATES + 1), n * date))
    shocks = np.kron(np.eye(DATES + 1), step.covariance)
    shocks[:n, :n] = initial.covariance
    mean, covariance = (
        np.concatenate(means[1:]),
        np.vstack(maps[1:]) @ shocks @ np.vstack(maps[1:]).T,
    )
    seen = precisions.ravel() > 0
    measure, observed = np.kron(np.eye(DATES), loadings)[seen], quotes.ravel()[seen]
    spread = measure @ covariance @ measure.T + np.diag(1 / precisions.ravel()[seen])
    gain = covariance @ measure.T @ np.linalg.inv(spread)
    return (
        multivariate_normal(measure @ mean, spread).logpdf(observed),
        (mean + gain @ (observed - measure @ mean)).reshape(DATES, n),
        np.einsum("titj->tij", (covariance - gain @ measure @ covariance).reshape(DATES, n, -1, n)),
    )


@pytest.mark.parametrize(("factors", "passes"), [(1, 1), (2, 1), (2, 2), (3, 2)])
def test_a_linear_measurement_with_gaps_is_exact(factors, passes):
    system = linear_system(factors)
    filtered = jax.jit(run_linear, static_argnums=5)(*system, passes)
    log_likelihood, means, covariances = by_one_joint_normal(*system)
    smoothed = smooth(filtered)
    np.testing.assert_allclose(filtered.log_likelihood.sum(), log_likelihood, rtol=1e-12)
    np.testing.assert_allclose(smoothed.mean, means, atol=1e-11)
    np.testing.assert_allclose(smoothed.covariance, covariances, atol=1e-11)
    assert filtered.log_likelihood[3] == approx(0, abs=1e-14)


def test_gradient_with_gaps():
    step, loadings, initial, precisions, quotes = linear_system(2)

    @jax.jit
    def total(x):
        moved = step._replace(matrix=x[0] * step.matrix)
        filtered = run_linear(moved, x[1] * loadings, initial, x[2] * precisions, quotes, passes=2)
        return filtered.log_likelihood.sum()

    point = np.array([0.9, 1.1, 1.3])
    np.testing.assert_allclose(jax.grad(total)(point), central_differences(total, point), rtol=1e-7)


def test_an_almost_exact_series_keeps_the_covariance_positive():
    step, loadings, initial, precisions, quotes = linear_system(2)
    precisions[:, 1] = 1e10
    filtered = jax.jit(run_linear)(step, loadings, initial, precisions, quotes)
    assert np.linalg.eigvalsh(filtered.updated.covariance).min() > 0


def one_update(residuals, prior, precision, **options):
    still = Transition(np.zeros(2), np.eye(2), np.zeros((2, 2)))
    filtered = unscented_filter(
        lambda *_: still, lambda x, _: residuals(x), prior, precision[None], None, **options
    )
    return jax.tree.map(lambda field: field[0], filtered)


def test_a_curved_measurement_matches_the_textbook_update():
    def residuals(x):
        return jnp.stack([jnp.exp(x[:, 0]) - 2, x[:, 0] * x[:, 1], x[:, 1] ** 2 - 1], axis=1)

    prior = Gaussian(np.array([0.3, 0.8]), np.array([[0.2, 0.05], [0.05, 0.1]]))
    precision = np.array([4.0, 9.0, 25.0])
    root = np.linalg.cholesky(3 * prior.covariance).T
    steps, weights = np.vstack([[0, 0], root, -root]), np.array([2, 1, 1, 1, 1]) / 6
    values = np.asarray(residuals(prior.mean + steps))
    centred = values - weights @ values
    spread = weights * centred.T @ centred + np.diag(1 / precision)
    gain = weights * steps.T @ centred @ np.linalg.inv(spread)

    result = one_update(residuals, prior, precision)
    np.testing.assert_allclose(result.updated.mean, prior.mean - gain @ (weights @ values))
    np.testing.assert_allclose(result.updated.covariance, prior.covariance - gain @ spread @ gain.T)
    expected = multivariate_normal(weights @ values, spread).logpdf(np.zeros(3))
    np.testing.assert_allclose(result.log_likelihood, expected)


@pytest.mark.parametrize("quote", [[-1.0, 2.0], [2.0, -1.0], [-2.0, -2.0], [1.0, 1.0]])
def test_a_floor_gives_constrained_least_squares_and_is_charged_for(quote):
    loadings, precision = np.array([[1.0, 0.3], [0.4, 1.0]]), np.full(2, 25.0)
    prior = Gaussian(np.full(2, 0.5), np.eye(2))
    result = one_update(
        lambda x: x @ loadings.T - np.array(quote),
        prior,
        precision,
        constrain=lambda mean: jnp.maximum(mean, 0),
    )
    best, distance = nnls(
        np.vstack([5 * loadings, np.eye(2)]), np.r_[5 * np.array(quote), prior.mean]
    )
    peak = multivariate_normal(cov=loadings @ loadings.T + np.diag(1 / precision)).logpdf([0, 0])
    np.testing.assert_allclose(result.updated.mean, best, atol=1e-12)
    np.testing.assert_allclose(result.log_likelihood, peak - distance**2 / 2)
