"""Simulated quotes and factors, against the filter and the exact law of a square-root process."""

import jax
import numpy as np
import pytest
from scipy import stats

import sovjax as sj
from sovjax.papers.carr_wu_tables import CENTRAL_TENDENCY as TABLE_7
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.recipes.cdfx.transition import simulate_factors, transition_moments
from sovjax.recipes.cdfx.variants import BASIC
from tests.helpers import approx, small_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
KEYS = jax.random.split(jax.random.key(0), 8)
HALF_LIVES = {"cds_error_half_life_days": 30.0, "option_error_half_life_days": 15.0}


def test_a_years_weekly_steps_have_the_exact_law():
    values = TRUTH["Brazil"]
    first = np.array([0.028, 0.144])

    @jax.jit
    @jax.vmap
    def after_a_year(key):
        transitions = transition_moments(BASIC, values, np.full(52, 1 / 52), euler=False)
        return simulate_factors(transitions, first, key)[-1]

    ends = np.asarray(after_a_year(jax.random.split(KEYS[0], 1000)))
    for factor, start, draws in zip(BASIC.factors, first, ends.T, strict=True):
        kappa = values[f"kappa_{factor}_physical"]
        variance = values[f"sigma_{factor}"] ** 2
        scale = variance * -np.expm1(-kappa) / (4 * kappa)
        degrees_of_freedom = 4 * values[f"theta_{factor}"] / variance
        law = stats.ncx2(degrees_of_freedom, start * np.exp(-kappa) / scale, scale=scale)
        assert stats.kstest(draws, law.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        pytest.param("cdfx", {}, marks=pytest.mark.slow),
        pytest.param("cdfx", HALF_LIVES, marks=pytest.mark.slow),
        pytest.param("cdfx-central-tendency", TABLE_7["Brazil"], marks=pytest.mark.slow),
    ],
)
def test_the_filter_whitens_simulated_quotes(model, changes):
    panel = small_panel()
    panel.loc[5, "cds_1y_bp"] = np.nan
    problem, _ = sj.calibration_problem(model, panel, persistent_errors=changes is HALF_LIVES)
    truth = {name: (TRUTH["Brazil"] | changes)[name] for name in problem.start}
    simulated = [problem.simulate(truth, key) for key in KEYS]
    assert np.flatnonzero(np.isnan(simulated[0]["cds_1y_bp"])).tolist() == [5]
    residuals = [problem.with_quotes(quotes).outputs(truth).residuals for quotes in simulated]
    options, cds, factors = (
        np.concatenate([by_name[name] for by_name in residuals])
        for name in ("options", "cds", "factors")
    )
    errors = np.concatenate([options, cds], axis=-1)
    # Each date's factors are fitted to its 8 quotes, and can absorb that many of their errors.
    absorbed = factors.shape[-1]
    assert 8 - absorbed - 0.5 < 8 * np.nanmean(errors**2) < 8
    assert abs(np.nanmean(errors)) < 0.1
    assert abs(np.nanmean(errors[:, 1:] * errors[:, :-1])) < 0.1
    assert 0.8 < np.nanstd(factors[..., 0]) < 1.1


@pytest.mark.slow
def test_one_dates_simulated_quotes_scatter_around_the_models():
    problem, _ = sj.calibration_problem("cdfx", small_panel().head(1))
    v, z = simulate_country("Brazil", seed=0, dates=64)[1][0]
    truth = {name: (TRUTH["Brazil"] | {"v": v, "z": z})[name] for name in problem.start}
    keys = jax.random.split(KEYS[0], 200)
    simulated = jax.jit(jax.vmap(problem.simulate, (None, 0)))(truth, keys)
    exact = jax.jit(problem.outputs)(truth).fitted
    # A one-year vol has 0.2 points of noise, and a spread 0.2% of its quote.
    noise = {
        "atm_1y_pct": 0.2,
        "rr25_1y_pct": 0.2 * 2**0.5,
        "bf25_1y_pct": 0.2 * 1.5**0.5,
        "cds_5y_bp": 0.002 * problem.quotes["cds_5y_bp"],
    }
    for name, deviation in noise.items():
        scores = np.asarray(simulated[name] - exact[name]) / deviation
        assert abs(scores.mean()) < 0.3 and scores.std() == approx(1, abs=0.2)
