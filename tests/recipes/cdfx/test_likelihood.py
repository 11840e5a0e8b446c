"""The filter's likelihood, against NumPy filters and the exact pricers."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from benchmarks import numpy_filter, numpy_sweeps
from benchmarks.designs import filter_and_design, for_numpy, value_and_gradient
from sovjax.papers.carr_wu_tables import CENTRAL_TENDENCY as TABLE_7
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.recipes.cdfx.implied import model_quotes
from sovjax.recipes.cdfx.measurement import thinned
from sovjax.recipes.cdfx.variants import BASIC, CENTRAL_TENDENCY
from tests.helpers import MARKET, SMALL_COLUMNS, approx, central_differences, small_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.DataWarning")
VECTOR = np.array([TRUTH["Brazil"][name] for name in BASIC.names])
prepared = jax.jit(sj.Problem._prepared)


def design_of(panel):
    """Return the likelihood and design in the shape of a whole `small_panel`."""
    both = pd.concat([panel.assign(country="First"), small_panel()])
    problem, _ = sj.calibration_problem("cdfx", both, convention=MARKET)
    return problem._likelihood, jax.tree.map(np.asarray, prepared(problem._lane(0)))


def log_likelihood(panel):
    likelihood, design = design_of(panel)
    return float(value_and_gradient(likelihood, VECTOR, design)[0])


def scaled_residuals(vector, states, panel, name="cdfx", **options):
    likelihood, design = filter_and_design(panel, name, **options)
    return likelihood.scaled_residuals(vector, states, design)


def exact_quotes(model, panel, name="cdfx", **options):
    """Return what a model with its fields by date would quote on the panel's dates."""
    likelihood, design = filter_and_design(panel, name, **options)
    return _model_quotes(model, likelihood, design.quotes, design.data)


@partial(jax.jit, static_argnums=1)
def _model_quotes(model, likelihood, quotes, data):
    return model_quotes(model, likelihood.layout, quotes, data, quarterly=likelihood.as_published)


def ragged_panel():
    """Return irregular dates, an empty one, a late series, and wings with only one quote."""
    panel = small_panel().drop(index=[4, 5, 6, 30, 41])
    rng = np.random.default_rng(0)
    for name in ("rr25_1m_pct", "bf25_1m_pct", "rr25_1y_pct", "cds_5y_bp"):
        panel[name] = panel[name].mask(rng.random(len(panel)) < 0.3)
    panel.loc[:20, "cds_1y_bp"] = np.nan
    panel.loc[25, SMALL_COLUMNS[:-1]] = np.nan
    return panel


def papers_panel():
    return small_panel(convention=sj.FXConvention())


@pytest.mark.parametrize("panel", [papers_panel, ragged_panel])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("reference", [numpy_sweeps, numpy_filter])
def test_value_and_gradient_match_the_textbook_filter(panel, seed, reference):
    likelihood, design = design_of(panel())
    likelihood = replace(likelihood, unscented=reference is numpy_filter)
    vector = VECTOR * np.exp(0.3 * np.random.default_rng(seed).normal(size=len(BASIC.names)))
    value, gradient = value_and_gradient(likelihood, vector, design)
    expected, differences = numpy_filter.gradient_by_differences(
        vector, for_numpy(design), central=True, stacked=True, function=reference.log_likelihood
    )
    assert value == approx(expected, rel=1e-11)
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-4, equal_nan=False)


def test_padding_and_empty_columns_change_nothing():
    panel = (
        small_panel()
        .head(40)
        .drop(columns=["cds_1y_bp", "atm_1y_pct", "rr25_1y_pct", "bf25_1y_pct"])
    )
    likelihood, unpadded = filter_and_design(panel)
    assert unpadded.option_precision.shape == (3, 40)
    expected = jax.jit(likelihood.log_likelihood)(VECTOR, unpadded).sum()
    assert log_likelihood(panel.assign(cds_3y_bp=np.nan)) == approx(expected, rel=1e-12)


def test_a_risk_reversal_counts_without_its_butterfly():
    bare = small_panel().drop(columns=["bf25_1m_pct", "bf25_1y_pct"])
    shifted = bare.assign(rr25_1m_pct=bare["rr25_1m_pct"] + 1)
    # One point is 3.5 deviations of a risk reversal's noise, which costs about 6 a date.
    assert log_likelihood(bare) - log_likelihood(shifted) > 4 * len(bare)


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize("country", TRUTH)
def test_the_filters_prices_are_the_pricers(country, as_published):
    vector = np.array([TRUTH[country][name] for name in BASIC.names])
    panel = small_panel(country).assign(usd_1y_pct=np.linspace(0, 5, 64))
    recovery = np.full(64, 0.4) if as_published else np.linspace(0.2, 0.5, 64)
    panel["recovery_pct"] = 100 * recovery
    states = simulate_country(country, seed=0, dates=64)[1]
    model = BASIC.pricer(TRUTH[country], states.T, recovery)
    panel = panel.assign(**exact_quotes(model, panel, as_published=as_published).quotes)
    in_noise_deviations = scaled_residuals(vector, states, panel, as_published=as_published)
    assert np.abs(in_noise_deviations).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "convention"),
    [
        (BASIC, sj.FXConvention(delta="spot_pa", strangle="broker")),
        (
            BASIC,
            sj.FXConvention(
                delta="spot", after=(0.5, sj.FXConvention(delta="forward_pa", atm="forward"))
            ),
        ),
        (CENTRAL_TENDENCY, sj.FXConvention()),
    ],
)
def test_the_filters_prices_are_the_pricers_in_other_conventions_and_models(variant, convention):
    values = TRUTH["Brazil"] if variant is BASIC else TRUTH["Brazil"] | TABLE_7["Brazil"]
    states = simulate_country("Brazil", seed=0, dates=64)[1]
    states = np.column_stack([states, np.full(64, 0.03)])[:, : len(variant.factors)]
    model = variant.pricer(values, states.T, 0.4)
    exact = exact_quotes(model, small_panel(), variant.name, convention=convention)
    panel = small_panel().assign(**exact.quotes)
    vector = np.array([values[name] for name in variant.names])
    in_noise_deviations = scaled_residuals(
        vector, states, panel, variant.name, convention=convention
    )
    assert np.abs(in_noise_deviations).max() < 0.05


def test_residuals_are_differences_in_vol_to_second_order():
    gaps = []
    for noise in (2e-3, 2e-4):
        truth = TRUTH["Brazil"] | {"option_error_sd": noise}
        panel, states = simulate_country("Brazil", seed=0, dates=64, truth=truth)
        panel = panel[["date", *SMALL_COLUMNS]]
        exact = exact_quotes(BASIC.pricer(truth, states.T, 0.4), panel)
        expected = exact.vols - exact.market_vols
        residuals = VECTOR[-1] * scaled_residuals(VECTOR, states, panel)[:, :6]
        gaps.append(np.abs(residuals - expected).max())
    assert gaps[0] < 0.1 * 2e-3
    assert gaps[1] < gaps[0] / 70


def test_thinning_keeps_the_fullest_dates_and_the_time_between_them():
    panel = small_panel()
    panel.loc[np.arange(64) % 4 != 2, "cds_5y_bp"] = np.nan
    few = thinned(design_of(panel)[1], 4)
    alone = filter_and_design(panel[2::4])[1]
    np.testing.assert_allclose(few.elapsed, alone.elapsed)
    np.testing.assert_array_equal(few.cds_precision, alone.cds_precision)
    np.testing.assert_allclose(few.dated.strikes, alone.dated.strikes)


@pytest.mark.slow
def test_a_long_history_reaches_the_maximum_of_a_search_that_is_not_thinned():
    problem, _ = sj.calibration_problem(
        "cdfx", simulate_country("Mexico", 0, dates=640)[0], starts=2
    )
    designs = jax.jit(jax.vmap(sj.Problem._prepared))(problem)
    quick, plain = (
        jax.jit(search)(designs, problem._starts, problem._bounds)
        for search in (problem._likelihood.multistart, problem._likelihood.quasi_newton)
    )
    assert quick.best.status == plain.best.status == sj.Status.OK
    assert quick.best.log_likelihood == approx(plain.best.log_likelihood, abs=1e-5)
    assert quick.starts_agreed == plain.starts_agreed == 2


@pytest.mark.slow
def test_hundreds_of_lanes_compile_with_xlas_own_options():
    problem, _ = sj.calibration_problem("cdfx", small_panel(), starts=1)
    many = problem[[0] * 600]
    assert many.log_likelihood(many.start) == approx(
        np.repeat(problem.log_likelihood(problem.start), 600), rel=1e-9
    )


@pytest.mark.slow
def test_persistent_errors_nest_independent_ones_and_are_recovered():
    truth = TRUTH["Brazil"] | {
        "cds_error_half_life_days": 30.0,
        "option_error_half_life_days": 15.0,
    }
    panel = simulate_country("Brazil", 0, truth=truth)[0][["date", *SMALL_COLUMNS]].assign(
        recovery_pct=40.0
    )
    panel.loc[[20, 90], ["cds_5y_bp", "rr25_1m_pct"]] = np.nan
    plain, problem = (
        sj.calibration_problem("cdfx", panel, persistent_errors=x)[0] for x in (False, True)
    )
    fleeting = truth | {"cds_error_half_life_days": 0.1, "option_error_half_life_days": 0.1}
    assert problem.log_likelihood(fleeting) == approx(
        plain.log_likelihood(TRUTH["Brazil"]), rel=1e-9
    )

    def objective(vector):
        return problem.log_likelihood(dict(zip(truth, vector, strict=True)))[0]

    point = np.array(list(truth.values()))
    np.testing.assert_allclose(
        jax.grad(objective)(point), central_differences(objective, point, 1e-5), rtol=1e-3
    )
    fit = sj.fit("cdfx", panel[:-3], persistent_errors=True, starts=2)
    for row in fit.update(panel).parameters.tail(4).itertuples():
        assert abs(row.estimate - truth[row.parameter]) < 3 * row.std_error


def test_a_half_life_needs_persistent_errors():
    with pytest.raises(sj.InputError, match="needs --persistent-errors"):
        sj.fit("cdfx", small_panel(), fixed={"cds_error_half_life_days": 30})
