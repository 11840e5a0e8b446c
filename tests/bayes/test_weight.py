"""The weight of a least-squares likelihood, on simulated linear regressions."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import stdtrit

from sovjax.bayes.weight import least_squares_weight
from tests.helpers import approx

DATES = pd.bdate_range("2020-01-01", periods=120)


def regression(seed, half_life):
    """Return the regressors, the estimates of coefficients that are zero, and the residuals."""
    walk, shocks = np.random.default_rng(seed).normal(size=(2, len(DATES)))
    regressors = np.column_stack([np.ones(len(DATES)), np.arange(len(DATES)), walk.cumsum()])
    decay = 0.5 ** (1 / half_life)
    shocks[0] /= np.sqrt(1 - decay**2)
    errors = lfilter([1], [1, -decay], shocks)
    estimates = np.linalg.lstsq(regressors, errors)[0]
    return regressors, estimates, errors - regressors @ estimates


def weight_of(regressors, residuals):
    return least_squares_weight((residuals / residuals.std())[:, None], regressors[:, None], DATES)


def test_independent_errors_keep_their_weight():
    weights = [weight_of(*regression(seed, 0.01)[::2]) for seed in range(40)]
    assert np.median(weights) == 1 and np.mean(weights) > 0.9


def test_intervals_cover_the_truth_when_errors_are_slow_against_the_sample():
    is_covered = []
    for seed in range(60):
        regressors, estimates, residuals = regression(seed, half_life=30)
        # Under a flat prior the weighted posterior is Student's t.
        freedom = len(DATES) * weight_of(regressors, residuals) - len(estimates)
        variances = np.diag(np.linalg.inv(regressors.T @ regressors)) * (residuals @ residuals)
        is_covered.append(np.abs(estimates) < stdtrit(freedom, 0.95) * np.sqrt(variances / freedom))
    assert 0.85 < np.mean(is_covered) < 0.97


def test_gaps_and_a_parameter_with_almost_no_effect_change_nothing():
    regressors, _, residuals = regression(0, half_life=10)
    jacobian = np.column_stack([regressors, 1e-9 * regressors[:, 2] ** 2])
    gappy = np.insert((residuals / residuals.std())[:, None], [5, 50], np.nan, axis=0)
    weight = least_squares_weight(gappy, np.insert(jacobian, [5, 50], 0, axis=0)[:, None], DATES)
    assert weight == approx(weight_of(regressors, residuals), rel=1e-6)


def test_a_copy_of_a_series_adds_almost_no_evidence():
    regressors, _, residuals = regression(0, half_life=10)
    twice = np.column_stack([residuals, residuals]) / residuals.std()
    weight = least_squares_weight(twice, np.stack([regressors, regressors], axis=1), DATES)
    assert 2 * weight == approx(weight_of(regressors, residuals), rel=0.1)
