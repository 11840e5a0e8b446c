"""A `Problem` that is built from arrays, and the quotes that one simulates."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm

import sovjax as sj
from tests.fitting.flat_hazard import FlatSpec, flat_panel
from tests.helpers import approx
from tests.problems import each_case, problem_and_lanes
from tests.simulated import RESERVES_TRUTH

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


@dataclass(frozen=True)
class NormalLikelihood(sj.Likelihood):
    """Independent normal quotes, around a known offset."""

    names = ("mean", "sd")
    signed_prefixes = ("x",)

    def log_likelihood(self, values, prepared):
        quotes, offset = prepared
        terms = norm.logpdf(jnp.nan_to_num(quotes["x"]) - offset, *values)
        return jnp.where(jnp.isnan(quotes["x"]), 0, terms)


PARAMETERS = [sj.Parameter("sd", 0.01, 20.0, 0.1), sj.Parameter("mean", -10.0, 10.0, 1.0)]
OFFSETS = np.array([0.0, 1.0, 2.0])
SAMPLES = np.random.default_rng(0).normal([[-1], [2], [6]], [[0.5], [1], [3]], (3, 50))
SAMPLES[1, 30:] = np.nan


def normal_problem(parameters=PARAMETERS):
    return sj.Problem.from_arrays(NormalLikelihood(), {"x": SAMPLES}, parameters, data=OFFSETS)


def test_a_problem_from_arrays_has_the_closed_form_estimates():
    calibration = sj.calibrate(normal_problem())
    sd, count = np.nanstd(SAMPLES, axis=1), np.isfinite(SAMPLES).sum(axis=1)
    assert calibration.parameters["mean"] == approx(np.nanmean(SAMPLES, axis=1) - OFFSETS)
    assert calibration.parameters["sd"] == approx(sd)
    assert calibration.log_likelihood == approx(-count / 2 * np.log(2 * np.pi * np.e * sd**2))
    assert np.all(calibration.status == sj.Status.OK)


class Shrunk(sj.Likelihood):
    """A plain class, as a user might write it, whose prior pulls the mean to the offset."""

    names = ("mean",)
    signed_prefixes = ("x",)

    def __init__(self, precision):
        self.precision = precision

    def log_likelihood(self, values, prepared):
        return -((prepared[0]["x"] - values[0]) ** 2) / 2

    def log_prior(self, values, prepared):
        _, offset = prepared
        return -self.precision * (values[0] - offset) ** 2 / 2


def test_likelihoods_that_differ_in_an_attribute_share_no_program():
    def calibrated(precision):
        quotes = {"x": SAMPLES[2:]}
        problem = sj.Problem.from_arrays(Shrunk(precision), quotes, PARAMETERS, data=OFFSETS[2:])
        return sj.calibrate(problem).parameters["mean"]

    for precision in (1.0, 50.0):
        expected = (SAMPLES[2].sum() + precision * OFFSETS[2]) / (50 + precision)
        assert calibrated(precision) == approx([expected])
    with pytest.raises(sj.InputError, match="pass any arrays as data"):
        calibrated(np.ones(1))


def test_bounds_may_differ_by_lane():
    upper = np.array([10.0, 0.25, 10.0])
    problem = normal_problem([PARAMETERS[0], PARAMETERS[1]._replace(upper=upper)])
    expected = np.minimum(np.nanmean(SAMPLES, axis=1) - OFFSETS, upper)
    assert sj.calibrate(problem).parameters["mean"] == approx(expected)


def test_the_gradient_of_a_mean_is_one_over_the_count():
    problem = normal_problem()

    def total_mean(samples):
        return sj.calibrate(problem.with_quotes({"x": samples})).parameters["mean"].sum()

    is_quoted = np.isfinite(SAMPLES)
    expected = is_quoted / is_quoted.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(jax.grad(total_mean)(SAMPLES), expected, atol=1e-8)


def test_what_a_problem_from_arrays_lacks_is_named():
    with pytest.raises(sj.InputError, match=r"names mean\. Give a Parameter"):
        normal_problem(PARAMETERS[:1])
    with pytest.raises(sj.InputError, match="the same first axis"):
        sj.Problem.from_arrays(NormalLikelihood(), {"x": SAMPLES}, PARAMETERS, data=OFFSETS[:2])
    problem = normal_problem()
    with pytest.raises(sj.InputError, match="NormalLikelihood cannot simulate"):
        problem.simulate(problem.start, jax.random.key(0))
    with pytest.raises(sj.InputError, match="NormalLikelihood has no outputs"):
        problem.outputs(problem.start)


@each_case
def test_simulated_quotes_have_the_problems_shapes_and_gaps(case):
    problem = problem_and_lanes(case)[0]
    name, quotes = next(iter(problem.quotes.items()))
    if len(problem.quotes) > 1 or quotes.ndim > 1:
        cell = tuple(np.argwhere(np.isfinite(quotes))[-2])
        problem = problem.with_quotes({name: quotes.at[cell].set(np.nan)})
    first, again, other = (problem.simulate(problem.start, jax.random.key(n)) for n in (0, 0, 1))
    assert first.keys() == problem.quotes.keys()
    for name, quotes in problem.quotes.items():
        np.testing.assert_array_equal(np.isfinite(first[name]), np.isfinite(quotes), strict=True)
        np.testing.assert_array_equal(first[name], again[name])
    assert not all(np.allclose(first[name], other[name], equal_nan=True) for name in first)
    assert np.isfinite(problem.with_quotes(first).log_likelihood(problem.start)).all()


def bootstrap(problem, parameters, count):
    def refit(key):
        return sj.calibrate(problem.with_quotes(problem.simulate(parameters, key)))

    refits = jax.jit(jax.vmap(refit))(jax.random.split(jax.random.key(0), count))
    assert np.all(refits.status == sj.Status.OK)
    return jax.tree.map(np.asarray, refits.parameters)


def test_a_bootstrap_recovers_the_parameters():
    problem = problem_and_lanes("reserves")[0][-1]
    by_name = bootstrap(problem, RESERVES_TRUTH, 200)
    for name, estimates in by_name.items():
        # A vol's estimate is biased by about a fifth of its error.
        assert estimates.mean() == approx(RESERVES_TRUTH[name], abs=0.4 * estimates.std()), name
    years = (np.isfinite(problem.quotes["reserves"]).sum() - 1) / 12
    assert by_name["reserves_drift"].std() == approx(np.hypot(0.05, 0.2) / np.sqrt(years), rel=0.15)


def test_a_bootstrap_of_least_squares_has_the_error_of_a_mean():
    panel = pd.concat([flat_panel(), flat_panel("Ruritania", 500.0).head(18)])
    problem, _ = sj.calibration_problem(FlatSpec(), panel)
    spreads = panel.groupby("country", sort=False)["cds_5y_bp"]
    hazards = spreads.mean().to_numpy() / 6000
    estimates = bootstrap(problem, {"hazard": hazards}, 400)["hazard"]
    errors = (spreads.std(ddof=0) / spreads.count() ** 0.5).to_numpy() / 6000
    assert estimates.mean(axis=0) == approx(hazards, abs=0.2 * errors.min())
    assert estimates.std(axis=0) == approx(errors, rel=0.12)
