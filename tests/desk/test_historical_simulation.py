"""The scenarios, the quantiles and the tests of exceptions, on simulated histories."""

import numpy as np
import pandas as pd
import pytest
from arch.univariate import EWMAVariance, ZeroMean
from scipy import stats
from scipy.stats.mstats import hdquantiles

from sovjax.desk import historical_simulation as simulation
from sovjax.desk.var_record import FORECASTS, SCORES, var_record
from sovjax.fitting.backtest.exceptions import christoffersen, kupiec
from tests.helpers import approx


def test_the_volatility_is_that_of_riskmetrics():
    changes = np.random.default_rng(0).standard_t(4, 600)
    ours = simulation.volatilities(pd.DataFrame(np.append(0, changes.cumsum())))[:, 0]
    theirs = ZeroMean(changes, volatility=EWMAVariance(0.94)).fit(disp="off").conditional_volatility
    assert ours[400:-1] == approx(theirs[400:], rel=1e-6)


def test_a_gap_is_no_move_of_zero_and_no_large_one():
    levels = pd.DataFrame(np.random.default_rng(0).normal(size=8000).cumsum())
    sparse = levels.where(np.random.default_rng(1).random((8000, 1)) < 0.3)
    vols = simulation.volatilities(sparse)
    assert np.mean(vols**2) == approx(1, rel=0.1)
    moves = simulation.standardised(sparse, vols, 1)
    assert (np.isnan(moves) == sparse.diff().isna()).all(axis=None)


def test_the_end_of_a_peg_is_a_large_move_but_a_finite_one():
    levels = pd.DataFrame(np.repeat([0.0, 0.3], 30))
    moves = simulation.standardised(levels, simulation.volatilities(levels), 1)
    assert moves[1:, 0].tolist() == [0] * 29 + [10] + [0] * 29


def test_proxies_keep_the_variances_and_correlations_of_short_histories():
    rng = np.random.default_rng(0)
    true = np.sqrt(0.6) * rng.normal(size=(6000, 1)) + np.sqrt(0.4) * rng.normal(size=(6000, 3))
    tenor = 0.95 * true[:, 2] + np.sqrt(1 - 0.95**2) * rng.normal(size=6000)
    true = np.column_stack([true, tenor])
    seen = np.where(np.arange(6000)[:, None] >= [0, 4000, 4500, 5000], true, np.nan)
    filled = simulation.with_proxies(seen, list("ABCC"), np.ones(4, bool))
    assert (filled == true)[np.isfinite(seen)].all()
    assert np.cov(filled[:4000].T).ravel() == approx(np.cov(true.T).ravel(), abs=0.08)


@pytest.mark.parametrize(("count", "level"), [(100, 0.99), (237, 0.95), (5000, 0.99), (40, 0.5)])
def test_the_weights_give_the_quantile_and_the_mean_beyond_it(count, level):
    losses = np.sort(np.random.default_rng(count).standard_t(3, count))[::-1]
    var, shortfall = (
        weights @ losses[: len(weights)]
        for weights in (
            simulation.quantile_weights(count, level),
            simulation.shortfall_weights(count, level),
        )
    )
    assert var == approx(hdquantiles(losses, [level])[0], rel=1e-8)
    # Rockafellar and Uryasev's formula.
    assert shortfall == approx(min(x + (losses - x).clip(0).mean() / (1 - level) for x in losses))
    assert shortfall >= var


def test_month_ends_on_different_days_are_one_period():
    ends = pd.date_range("2020-01-31", periods=6, freq="ME")
    dates = {"A": ends, "B": ends - pd.Timedelta(days=2), "C": ends - pd.Timedelta(days=25)}
    tables = {name: pd.DataFrame({"x": np.arange(6.0)}, days) for name, days in dates.items()}
    step = simulation.step_of(tables.values())
    levels = simulation.by_period(pd.concat(tables, axis="columns", sort=True), step)
    assert step.name == "month" and levels.index.equals(ends)
    assert levels.count().tolist() == [6, 6, 0]


def test_the_tests_of_exceptions_are_likelihood_ratios():
    is_exception = np.convolve(np.random.default_rng(0).random(500) < 0.03, [1, 1], "same") > 0
    count = is_exception.sum()
    counts = stats.power_divergence([count, 500 - count], [25, 475], lambda_="log-likelihood")
    assert kupiec(is_exception, 0.95) == approx(counts.pvalue)
    pairs = pd.crosstab(is_exception[:-1], is_exception[1:])
    runs = stats.chi2_contingency(pairs, correction=False, lambda_="log-likelihood")
    assert np.log(christoffersen(is_exception)) == approx(np.log(runs.pvalue))
    none = np.zeros(300, bool)
    assert kupiec(none, 0.99) == approx(stats.chi2.sf(-600 * np.log(0.99), 1))
    assert np.isnan(christoffersen(none))


def garch_spreads(count):
    """Two countries' weekly spreads, with fat tails and a volatility that clusters."""
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], count)
    shocks *= np.sqrt(4 / np.random.default_rng(1).chisquare(6, (count, 1)))
    variance = np.ones(2)
    for shock in shocks:
        shock *= np.sqrt(variance)
        variance = 0.01 + 0.09 * shock**2 + 0.9 * variance
    dates = pd.date_range("1980-01-04", periods=count, freq="7D")
    spreads = 200 * np.exp(0.02 * shocks.cumsum(axis=0))
    return {
        x: pd.DataFrame({"date": dates, "cds_5y_bp": spreads[:, n]}) for n, x in enumerate("AB")
    }


def test_the_exceptions_come_at_the_rate_of_the_level():
    scores = var_record(garch_spreads(1500))[SCORES].query("method == 'filtered'")
    assert scores["country"].unique().tolist() == ["A", "B", "total"]
    assert len(scores) == 6 and (scores["kupiec_p"] > 0.05).all()


def test_no_forecast_knows_the_future():
    countries = garch_spreads(200)
    countries["B"] = countries["B"][40:].drop(index=range(50, 200, 7))
    cut = countries["A"]["date"][150]
    whole = var_record(countries)[FORECASTS]
    past = var_record({name: x[x["date"] <= cut] for name, x in countries.items()})[FORECASTS]
    pd.testing.assert_frame_equal(whole[whole["date"] <= cut].reset_index(drop=True), past)
    assert var_record({name: x[:15] for name, x in countries.items()}) == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["markets_daily", "cds_curves_monthly"])
def test_kupiec_s_test_does_not_reject_the_real_books(real_panels, name):
    panel = pd.read_csv(real_panels / f"{name}.csv", parse_dates=["date"])
    scores = var_record(dict(iter(panel.groupby("country"))))[SCORES]
    whole = scores.query("method == 'filtered' and country == 'total'")
    assert len(whole) == 2 and (whole["kupiec_p"] > 0.05).all()
