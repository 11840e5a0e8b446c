import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from sovjax.numerics.factor_filter import Steps, factor_filter
from tests.helpers import approx

DATES, SERIES, GROUPS = 60, 2, 5
rng = np.random.default_rng(0)
LOADINGS = rng.uniform(0.3, 1.0, (SERIES, GROUPS))
ROOTS = rng.normal(0, 0.4, (GROUPS, SERIES, SERIES)) + 0.5 * np.eye(SERIES)
OWN = np.einsum("gik,gjk->ijg", ROOTS, ROOTS)
ELAPSED = rng.uniform(0.5, 2.0, DATES)
COVARIANCE = np.outer(LOADINGS, LOADINGS) + np.einsum("ijg,gh->igjh", OWN, np.eye(GROUPS)).reshape(
    SERIES * GROUPS, -1
)
MOVES = rng.multivariate_normal(np.zeros(len(COVARIANCE)), COVARIANCE, DATES)
VALUES = np.cumsum(MOVES * ELAPSED[:, None] ** 0.5, axis=0).reshape(DATES, SERIES, GROUPS)
date, series, group = np.indices(VALUES.shape)
GAPS = {
    "none": date < 0,
    "a group in every three": (date + group) % 3 == 2,
    "two groups are seen once in ten dates": (group < 2) & (date % 10 > 0),
    "late starts and early ends": (date < 7 * group) | ((group == 1) & (date > 40)),
    "a series ends": (series == 1) & (date > 9 * group + 5),
    "dates with nothing": date % 7 > 3,
}


@jax.jit
def ours(values, loadings=LOADINGS):
    by_date = jax.numpy.broadcast_to(loadings, values.shape)
    return factor_filter(Steps(by_date, ELAPSED, ELAPSED[:, None, None, None] * OWN), values)


def of_statsmodels(values):
    """Return the log likelihood, less what it adds for each first value, and the last state."""
    size = len(COVARIANCE)
    model = KalmanFilter(size, size, initialization="diffuse", tolerance=0)
    model.bind(values.reshape(DATES, size).copy())
    model["design"] = model["transition"] = model["selection"] = np.eye(size)
    model["state_cov"] = COVARIANCE[..., None] * np.roll(ELAPSED, -1)
    result = model.filter()
    return result.llf + size * np.log(2 * np.pi) / 2, result


@pytest.mark.parametrize("gaps", GAPS)
def test_the_likelihood_is_that_of_statsmodels(gaps):
    values = np.where(GAPS[gaps], np.nan, VALUES)
    assert ours(values).log_likelihood.sum() == approx(of_statsmodels(values)[0], abs=1e-8)


@pytest.mark.parametrize(("missing", "most"), [(0.3, 1e-8), (0.5, 0.1)])
def test_scattered_gaps_lose_little(missing, most):
    values = np.where(np.random.default_rng(1).random(VALUES.shape) < missing, np.nan, VALUES)
    assert ours(values).log_likelihood.sum() == approx(of_statsmodels(values)[0], abs=most)


def test_a_group_given_the_others_is_its_filtered_state_with_its_values_hidden():
    values = np.where(GAPS["a group in every three"], np.nan, VALUES)
    mean, covariance = ours(values).given_others
    result = of_statsmodels(np.where((date == DATES - 1) & (group == 1), np.nan, values))[1]
    assert mean[-1, :, 1] == approx(result.filtered_state[1::GROUPS, -1])
    expected = result.filtered_state_cov[1::GROUPS, 1::GROUPS, -1]
    assert np.ravel(covariance[-1, :, :, 1]) == approx(expected.ravel())


def test_the_gradient_matches_finite_differences_whatever_the_gaps():
    values = np.where(np.random.default_rng(1).random(VALUES.shape) < 0.5, np.nan, VALUES)

    def total(scale):
        return ours(values, LOADINGS**scale).log_likelihood.sum()

    assert jax.grad(total)(1.0) == approx((total(1 + 1e-6) - total(1 - 1e-6)) / 2e-6, rel=1e-6)
