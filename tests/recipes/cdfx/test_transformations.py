"""CDFX under `calibrate`, `vmap`, `grad` and `sample`, with three parameters free to be quick."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sovjax as sj
from sovjax.papers.simulate import TRUTH
from sovjax.recipes.cdfx.variants import BASIC
from tests import helpers
from tests.helpers import approx

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
FREE = ["beta", "theta_z", "jump_mean"]
FIXED = {name: TRUTH["Mexico"][name] for name in BASIC.names if name not in FREE}
OPTIONS = {"fixed": FIXED, "starts": 1}
SCALES = jnp.array([0.999, 1.0, 1.001])  # of the five-year CDS


def refit(problem, scale):
    return sj.calibrate(problem.with_quotes({"cds_5y_bp": scale * problem.quotes["cds_5y_bp"]}))


@pytest.fixture(scope="module")
def solved():
    problem, _ = sj.calibration_problem("cdfx", helpers.small_panel("Mexico"), **OPTIONS)
    return problem, jax.jit(jax.vmap(refit, (None, 0)))(problem, SCALES)


def test_calibrate_recovers_the_simulated_truth_under_vmap(solved):
    _, calibration = solved
    assert np.all(calibration.status == sj.Status.OK)
    for name in ("beta", "jump_mean"):
        assert calibration.parameters[name][1, 0] == approx(TRUTH["Mexico"][name], rel=0.2)


def test_calibrate_reaches_the_log_likelihood_of_fit(solved):
    fit = sj.fit("cdfx", helpers.small_panel("Mexico"), **OPTIONS)
    expected = solved[1].log_likelihood[1]
    assert fit.diagnostics["log_likelihood"].tolist() == approx(expected, abs=1e-6)


@pytest.mark.slow
def test_a_gradient_through_the_fit_matches_refitting(solved):
    problem, calibration = solved
    gradient = jax.jit(jax.grad(lambda scale: refit(problem, scale).parameters["theta_z"][0]))(1.0)
    down, _, up = calibration.parameters["theta_z"][:, 0]
    assert up > down and gradient == approx((up - down) / 0.002, rel=5e-3)


@pytest.mark.slow
def test_the_posterior_is_centred_on_what_calibrate_finds(solved):
    panel = helpers.small_panel("Mexico")
    posterior = sj.sample("cdfx", panel, chains=2, warmup=100, draws=150, **OPTIONS)
    table = posterior.parameters.set_index("parameter")
    for name in FREE:
        gap = table.loc[name, "mean"] - solved[1].parameters[name][1, 0]
        assert np.abs(gap) < table.loc[name, "sd"] and table.loc[name, "r_hat"] < 1.1
