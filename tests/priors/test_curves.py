"""The priors on the curves' shapes, against plain conditioning of a normal and the real data."""

import jax
import numpy as np
import pytest

from benchmarks.estimate_priors import estimated_priors
from sovjax.models.curve_shape import GRID, CurveShape, shaped, usual_log_hazards
from sovjax.priors.cds_curve import log_errors, log_shape, profiles, steepness_given
from sovjax.priors.estimated import ESTIMATED
from sovjax.priors.vol_curve import VolHistory
from tests.helpers import approx, central_differences

PRIOR, FIVE = ESTIMATED.cds_curve, np.array([5.0])


def ratios(five_year, tenors):
    steepness = steepness_given(PRIOR, FIVE, np.array([five_year]))
    return np.exp(log_shape(PRIOR, steepness, np.array(tenors)))


def test_curves_are_steep_when_calm_then_flat_and_inverted_in_a_crisis():
    short, long = np.array([ratios(bp / 1e4, [1.0, 10]) for bp in (50, 300, 1500, 6000)]).T
    assert np.all(np.diff(short) > 0) and short[0] < 0.4 and short[-1] > 1
    assert np.all(np.diff(long) < 0) and long[0] > 1.5 and long[-1] < 1


def test_a_second_quote_updates_the_curve_as_conditioning_a_normal_does():
    alone = steepness_given(PRIOR, FIVE, np.array([0.02]))
    tenors, wanted = np.array([3.0, 5.0]), np.array([1.0])
    # The log spreads at one and three years, less that at five.
    loadings = profiles(PRIOR, np.array([1.0, 3.0]))[0]
    distances = np.log(5 / np.array([1.0, 3.0]))
    covariance = alone.short_sd**2 * np.outer(loadings, loadings)
    covariance += PRIOR.noise**2 * np.minimum.outer(distances, distances)
    gain, seen = covariance[0, 1] / covariance[1, 1], np.log(0.9)
    mean = alone.short * loadings[0] + gain * (seen - alone.short * loadings[1])

    spreads = np.array([0.018, 0.02])
    both = steepness_given(PRIOR, tenors, spreads)
    predicted = seen + log_shape(PRIOR, both, wanted) - log_shape(PRIOR, both, tenors[:1])
    assert predicted == approx([mean])
    error = log_errors(PRIOR, both, tenors, spreads > 0, wanted)
    assert error**2 == approx([covariance[0, 0] - gain * covariance[0, 1]])


def test_a_missing_quote_is_one_that_was_never_there_and_a_quoted_tenor_has_no_error():
    tenors, spreads = np.array([1.0, 3, 5, 10]), np.array([0.01, np.nan, 0.02, np.nan])
    gappy = steepness_given(PRIOR, tenors, spreads)
    assert gappy == approx(steepness_given(PRIOR, tenors[::2], spreads[::2]))
    errors = log_errors(PRIOR, gappy, tenors, spreads > 0, tenors)
    assert errors[0] == errors[2] == 0 < errors[1] < errors[3]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("between_quotes", [False, True])
def test_a_shape_keeps_the_total_hazard_up_to_each_quote(seed, between_quotes):
    rng, times = np.random.default_rng(seed), np.array([1.1, 3.2, 5.2])
    hazards = rng.uniform(0, 0.3, 3)
    shape = CurveShape(rng.normal(size=len(GRID)), between_quotes)
    curve = jax.jit(shaped)(times, hazards, np.ones(3, bool), shape)
    assert curve.zero_rate(times) * times == approx(np.cumsum(hazards * np.diff(times, prepend=0)))
    assert np.all(curve.forwards >= 0)
    assert (curve.forward_rate(4.5) == approx(hazards[2])) != between_quotes


def test_the_shapes_gradient_matches_differences_beside_a_gap():
    def shape(quotes):
        spreads = jax.numpy.insert(quotes, 1, np.nan)
        return usual_log_hazards(PRIOR, jax.numpy.array([2.0, 3, 5]), spreads, 1.0)

    point = np.array([0.011, 0.02])
    jacobian = jax.jit(jax.jacrev(shape))(point)
    np.testing.assert_allclose(jacobian, central_differences(jax.jit(shape), point), atol=1e-5)


def test_a_long_vol_reverts_towards_the_mean():
    prior, history = ESTIMATED.vol_curve, VolHistory(15.0, 0.3)
    low, high = (prior.long_vol(1 / 12, vol, history) for vol in (8.0, 40.0))
    assert 8 < low < 15 < high < 40
    assert high < prior.long_vol(0.25, 40.0, history) < prior.long_vol(1.0, 40.0, history) == 40
    assert 0 == prior.log_error(0.25, 0.2) < prior.log_error(0.25, 1) < prior.log_error(0.25, 2)


@pytest.mark.slow
def test_the_committed_coefficients_are_what_the_data_give(real_panels):
    assert estimated_priors(real_panels.parent) == ESTIMATED
