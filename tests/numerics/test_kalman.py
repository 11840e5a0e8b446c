from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares, nnls
from scipy.stats import multivariate_normal

from sovjax.numerics.iterated import iterated_filter
from sovjax.numerics.kalman import Transition, smooth
from sovjax.numerics.parallel_scan import Gaussian
from sovjax.numerics.unscented import unscented_filter
from tests.helpers import approx, central_differences

DATES, QUOTES = 9, 4
FAR = 30  # above the floor


def unscented(steps, residuals, initial, precisions, quotes, rounds):
    return unscented_filter(
        steps,
        lambda points, quote: jax.vmap(residuals)(points) - quote,
        *(initial, precisions.T, jnp.full(len(initial.mean), 1e-13)),
        data=quotes,
        passes=rounds,
    )


def iterated(steps, residuals, initial, precisions, quotes, rounds, decay=None):
    def at(state, quote):
        return jnp.vstack([jax.jacfwd(residuals)(state).T, residuals(state) - quote])

    n = len(initial.mean)
    return iterated_filter(
        steps,
        lambda states: jax.vmap(at, (1, 0), -1)(states, quotes),
        *(initial, precisions.T, jnp.full(n, 1e-13)),
        rough=jnp.zeros((len(quotes), n + 1, n + 1)),
        sweeps=rounds,
        ar_coefficients=decay,
    )


def repeated(step, dates):
    return jax.tree.map(lambda field: jnp.stack([field] * dates), step)


FILTERS = pytest.mark.parametrize("run", [unscented, iterated])


def linear_system(factors):
    rng = np.random.default_rng(factors)
    root = rng.normal(size=(factors, factors))
    matrix, level = 0.4 * rng.normal(size=root.shape), root @ root.T + np.eye(factors)
    drift = rng.normal(size=factors) + FAR * (1 - matrix.sum(axis=1))
    step = Transition(drift, matrix, level, np.zeros((factors,) * 3))
    precisions = rng.uniform(1, 9, (DATES, QUOTES)) * (rng.random((DATES, QUOTES)) > 0.3)
    precisions[3] = 0  # an empty date
    precisions[:5, 0] = 0  # a series that starts late
    initial = Gaussian(FAR + rng.normal(size=factors), np.eye(factors))
    loadings, quotes = rng.normal(size=(QUOTES, factors)), rng.normal(size=(DATES, QUOTES))
    return step, loadings, initial, precisions, quotes + FAR * loadings.sum(axis=1)


@partial(jax.jit, static_argnums=(0, 6))
def run_linear(run, step, loadings, initial, precisions, quotes, rounds=1):
    return run(repeated(step, DATES), lambda x: loadings @ x, initial, precisions, quotes, rounds)


def by_one_joint_normal(step, loadings, initial, precisions, quotes, links=None):
    """The log likelihood and every state's posterior, with no recursion over dates."""
    n = len(initial.mean)
    means, maps = [initial.mean], [np.eye(n, n * (DATES + 1))]
    for date in range(1, DATES + 1):
        means.append(step.drift + step.matrix @ means[-1])
        maps.append(step.matrix @ maps[-1] + np.eye(n, n * (DATES + 1), n * date))
    shocks = np.kron(np.eye(DATES + 1), step.level)
    shocks[:n, :n] = initial.covariance
    mean, covariance = (
        np.concatenate(means[1:]),
        np.vstack(maps[1:]) @ shocks @ np.vstack(maps[1:]).T,
    )
    seen = precisions.ravel() > 0
    measure, observed = np.kron(np.eye(DATES), loadings)[seen], quotes.ravel()[seen]
    sizes = precisions.ravel()[seen] ** -0.5
    noise = sizes[:, None] * sizes * (np.eye(len(sizes)) if links is None else links[seen][:, seen])
    spread = measure @ covariance @ measure.T + noise
    gain = covariance @ measure.T @ np.linalg.inv(spread)
    return (
        multivariate_normal(measure @ mean, spread).logpdf(observed),
        (mean + gain @ (observed - measure @ mean)).reshape(DATES, n),
        np.einsum("titj->tij", (covariance - gain @ measure @ covariance).reshape(DATES, n, -1, n)),
    )


@FILTERS
@pytest.mark.parametrize(("factors", "rounds"), [(1, 1), (2, 1), (2, 2), (3, 2)])
def test_a_linear_measurement_with_gaps_is_exact(run, factors, rounds):
    system = linear_system(factors)
    filtered = run_linear(run, *system, rounds)
    log_likelihood, means, covariances = by_one_joint_normal(*system)
    smoothed = smooth(filtered, np.ones(len(filtered.matrix), bool))
    np.testing.assert_allclose(filtered.log_likelihood.sum(), log_likelihood, rtol=1e-12)
    np.testing.assert_allclose(smoothed.mean, means, atol=1e-11)
    np.testing.assert_allclose(smoothed.covariance, covariances, atol=1e-11)
    assert filtered.log_likelihood[3] == approx(0, abs=1e-14)


def test_persistent_errors_are_exact_and_have_their_gradient():
    step, loadings, initial, precisions, quotes = linear_system(2)
    precisions = (precisions > 0) * np.array([1.0, 4, 9, 2])
    linked = np.pad((precisions[1:] > 0) & (precisions[:-1] > 0), ((1, 0), (0, 0)))
    shares = np.array([0.9, 0.5, 0.0, 0.99])

    @jax.jit
    def total(shares):
        decay = jnp.where(linked, shares, 0).T
        filtered = run_linear.__wrapped__(
            partial(iterated, decay=decay), step, loadings, initial, precisions, quotes, 2
        )
        return filtered.log_likelihood.sum(), filtered.updated.mean[-1]

    links = np.eye(DATES * QUOTES)
    for n in np.flatnonzero(linked):
        links[n, :n] = links[:n, n] = shares[n % QUOTES] * links[n - QUOTES, :n]
    expected, means, _ = by_one_joint_normal(step, loadings, initial, precisions, quotes, links)
    (log_likelihood, last), gradient = jax.value_and_grad(total, has_aux=True)(shares)
    assert log_likelihood == approx(expected, rel=1e-10) and last == approx(means[-1], abs=1e-9)
    np.testing.assert_allclose(
        gradient, central_differences(lambda x: total(x)[0], shares), rtol=1e-5
    )


@FILTERS
def test_gradient_with_gaps(run):
    step, loadings, initial, precisions, quotes = linear_system(2)

    @jax.jit
    def total(x):
        moved = step._replace(
            matrix=x[0] * step.matrix, slopes=x[3] * np.eye(2)[..., None] + step.slopes
        )
        filtered = run_linear(run, moved, x[1] * loadings, initial, x[2] * precisions, quotes, 2)
        return filtered.log_likelihood.sum()

    point = np.array([0.9, 1.1, 1.3, 0.02])
    np.testing.assert_allclose(jax.grad(total)(point), central_differences(total, point), rtol=1e-7)


@FILTERS
def test_an_almost_exact_series_keeps_the_covariance_positive(run):
    step, loadings, initial, precisions, quotes = linear_system(2)
    precisions[:, 1] = 1e10
    filtered = run_linear(run, step, loadings, initial, precisions, quotes)
    assert np.linalg.eigvalsh(filtered.updated.covariance).min() > 0


@partial(jax.jit, static_argnums=(0, 1, 4))
def one_update(run, residuals, prior, precision, rounds=1):
    still = Transition(np.zeros(2), np.eye(2), np.zeros((2, 2)), np.zeros((2, 2, 2)))
    filtered = run(repeated(still, 1), residuals, prior, precision[None], jnp.zeros(1), rounds)
    return jax.tree.map(lambda field: field[0], filtered)


def curved(x):
    return jnp.stack([jnp.exp(x[0]) - 2, x[0] * x[1] - 0.5, x[1] ** 2 - 1])


CURVED = (
    Gaussian(np.array([0.3, 0.8]), np.array([[0.2, 0.05], [0.05, 0.1]])),
    np.array([4.0, 9, 25]),
)


def test_sweeps_reach_the_most_likely_state():
    prior, precision = CURVED
    whiten = np.linalg.inv(np.linalg.cholesky(prior.covariance))
    best = least_squares(
        lambda x: np.r_[whiten @ (x - prior.mean), precision**0.5 * curved(x)],
        *(prior.mean, "3-point"),
        gtol=1e-14,
        ftol=None,
        xtol=1e-14,
    )
    result, information = one_update(iterated, curved, prior, precision, 9), best.jac.T @ best.jac
    np.testing.assert_allclose(result.updated.mean, best.x, rtol=1e-7)
    np.testing.assert_allclose(result.updated.covariance, np.linalg.inv(information), rtol=1e-6)
    volume = np.linalg.det(information @ prior.covariance) * np.prod(2 * np.pi / precision)
    np.testing.assert_allclose(result.log_likelihood, -best.cost - np.log(volume) / 2, rtol=1e-6)


def test_a_curved_measurement_matches_the_textbook_unscented_update():
    prior, precision = CURVED
    root = np.linalg.cholesky(3 * prior.covariance).T
    steps, weights = np.vstack([[0, 0], root, -root]), np.array([2, 1, 1, 1, 1]) / 6
    values = np.asarray(jax.vmap(curved)(prior.mean + steps))
    centred = values - weights @ values
    spread = weights * centred.T @ centred + np.diag(1 / precision)
    gain = weights * steps.T @ centred @ np.linalg.inv(spread)

    result = one_update(unscented, curved, prior, precision)
    np.testing.assert_allclose(result.updated.mean, prior.mean - gain @ (weights @ values))
    np.testing.assert_allclose(result.updated.covariance, prior.covariance - gain @ spread @ gain.T)
    expected = multivariate_normal(weights @ values, spread).logpdf(np.zeros(3))
    np.testing.assert_allclose(result.log_likelihood, expected)


@FILTERS
@pytest.mark.parametrize("quote", [[-1.0, 2.0], [2.0, -1.0], [-2.0, -2.0], [1.0, 1.0]])
def test_a_floor_gives_constrained_least_squares_and_is_charged_for(run, quote):
    loadings, precision = np.array([[1.0, 0.3], [0.4, 1.0]]), np.full(2, 25.0)
    prior = Gaussian(np.full(2, 0.5), np.eye(2))
    result = one_update(run, lambda x: loadings @ x - np.array(quote), prior, precision)
    best, distance = nnls(
        np.vstack([5 * loadings, np.eye(2)]), np.r_[5 * np.array(quote), prior.mean]
    )
    at_mean = multivariate_normal(cov=loadings @ loadings.T + np.diag(1 / precision)).logpdf([0, 0])
    np.testing.assert_allclose(result.updated.mean, best, atol=1e-12)
    np.testing.assert_allclose(result.log_likelihood, at_mean - distance**2 / 2)
