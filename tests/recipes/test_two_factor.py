import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.data.columns import columns_of
from sovjax.fitting.contracts import years_to_run
from sovjax.market.cds import quoted_spread
from sovjax.recipes.two_factor.likelihood import SHORT_RATE
from sovjax.recipes.two_factor.market import dcc_garch
from sovjax.recipes.two_factor.short_rate import TABLE_3, estimate_short_rate
from tests.helpers import approx
from tests.programs import a_date_and_a_country_more, nothing_compiles_and_batches_lower_for_cuda
from tests.release.surface import assert_keeps_released_output
from tests.simulated import bonds, market

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.DataWarning")
KNOWN = {"correlation": -0.3}


def simulated(noise=0.0, barrier=7.0):
    panel = market().assign(atm_3m_pct=15 + 4 * np.sin(np.arange(420) / 25))
    fx, vol, rate = panel[["fx", "atm_3m_pct", "usd_3m_pct"]].to_numpy().T / [[1], [100], [100]]
    truth = sj.TwoFactorBarrier(
        fx, barrier, 0.01, vol, -0.3, sj.DoubleSquareRoot(rate, *TABLE_3), hazard=0.02
    )
    years = years_to_run(panel["date"], columns_of(["cds_5y_bp"]), True)[:, 0]
    errors = np.random.default_rng(1).normal(0, noise, 420)
    spreads = np.asarray(truth.spread(10.0)), np.asarray(quoted_spread(truth, years, rate, True))
    panel["recovery_pct"] = 25.0
    return panel.assign(spread_bp=1e4 * spreads[0] + errors, cds_5y_bp=1e4 * spreads[1] + errors)


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(sj.DataWarning, match="takes the paper's estimates"):
        return sj.fit("two-factor", simulated(noise=2.0), duration=10.0, fixed=KNOWN)


def test_recovers_the_truth_from_an_index_and_from_cds(fit):
    table = fit.tables["calibrations"]
    assert table["tenor"].tolist() == ["spread_bp"] * 3 + ["cds_5y_bp"] * 3
    assert np.all(np.abs(table["estimate"] - [7.0, 0.02, 0.01] * 2) < 3 * table["std_error"])
    periods = fit.tables["periods"]
    assert periods["rms_bp"].tolist() == approx([2, 2], rel=0.1)
    assert np.all(periods["out_of_sample_rms_bp"] < periods["out_of_sample_baseline_rms_bp"] / 5)


@pytest.mark.slow
def test_calibrate_agrees_with_the_fit_and_recovers_simulated_parameters(fit):
    panel = simulated(noise=2.0)
    problem, _ = sj.calibration_problem("two-factor", panel, duration=10.0, fixed=KNOWN)
    calibration = sj.calibrate(problem)
    expected = fit.tables["periods"]["log_likelihood"]
    assert calibration.log_likelihood.tolist() == approx(expected, abs=1e-6)
    outputs = jax.jit(problem.outputs)(calibration.parameters)
    model_bp = fit.fitted.query("series == 'spread_bp'")["model"]
    np.testing.assert_allclose(outputs.fitted["spread_bp"][0, :420], model_bp, atol=0.1)

    quotes = jax.jit(problem.simulate)(calibration.parameters, jax.random.key(0))
    estimates = sj.calibrate(problem.with_quotes(quotes)).parameters
    for name, rows in fit.tables["calibrations"].groupby("parameter"):
        errors = np.abs(np.asarray(estimates[name]) - rows["estimate"])
        assert np.all((errors > 0) & (errors < 4 * rows["std_error"]))


@pytest.mark.slow
def test_persistent_errors_are_estimated_and_kept_by_an_update():
    panel = simulated().drop(columns="cds_5y_bp").tail(210)
    panel["spread_bp"] += lfilter([1], [1, -(0.5**0.2)], np.random.default_rng(0).normal(size=210))
    options = {"duration": 10.0, "fixed": KNOWN, "starts": 1, "persistent_errors": True}
    fit = sj.fit("two-factor", panel.head(205), **options)
    estimates = fit.parameters.set_index("parameter")["estimate"]
    assert estimates["barrier"] == approx(7.0, rel=0.05)
    assert estimates["error_step_bp"] == approx(1.0, rel=0.2)
    assert 2 < estimates["error_half_life_days"] < 10
    later = fit.update(panel.tail(5))
    assert len(later.states) == 210 and later.parameters.equals(fit.parameters)


def test_the_tables_follow_from_the_pricer(fit, tmp_path):
    fit.save(tmp_path)
    model = sj.load(tmp_path).pricer()
    fitted = fit.fitted.query("series == 'spread_bp'")
    assert 1e4 * model.spread(10.0) == approx(fitted["model"].iloc[-1])
    exact = sj.TwoFactorBarrier(**vars(model) | {"method": "exact"})
    gap = 1e4 * abs(exact.spread(10.0) - model.spread(10.0))
    assert 0 < gap <= fit.diagnostics["images_gap_bp"].iloc[0] + 1e-9
    row = fit.errors.set_index(["series", "barrier"]).loc["spread_bp", "calibrated"]
    assert row["mean_error_pct"] == approx(100 * (fitted["model"] / fitted["market"] - 1).mean())
    assert fit.tables["periods"]["reference_barrier"].iloc[0] == market()["fx"].max()
    logs = np.log(fitted[["market", "model"]]).diff()
    row = fit.tables["correlations"].set_index(["series", "barrier"]).loc["spread_bp", "calibrated"]
    assert row["log_changes"] == approx(logs.corr().iloc[0, 1])


@pytest.mark.slow
def test_the_regression_of_spread_changes():
    panel = market()
    noise = np.random.default_rng(0).normal(0, 0.1, 420).cumsum()
    panel["spread_bp"] = 250 * panel["fx"] - 40 * panel["usd_3m_pct"] + noise
    row = sj.fit("two-factor", panel, duration=10.0, fixed=KNOWN).tables["regressions"].iloc[0]
    assert row[["fx", "treasury", "adjusted_r2"]].tolist() == approx([0.025, -0.4, 1], rel=0.02)


@pytest.mark.slow
def test_the_best_vol_is_used_and_a_change_of_kind_starts_a_period():
    panel = simulated().drop(columns="cds_5y_bp").assign(rr25_3m_pct=2.0, bf25_3m_pct=0.5)
    panel.loc[:139, "atm_3m_pct"] = panel.loc[:279, "rr25_3m_pct"] = np.nan
    fit = sj.fit("two-factor", panel, duration=10.0, fixed=KNOWN)
    assert fit.tables["periods"]["vol_source"].tolist() == [
        "historical",
        "ATM 3m",
        "25-delta call 3m",
    ]
    assert fit.states["vol"].iloc[-1] == approx((panel["atm_3m_pct"].iloc[-1] + 1.5) / 100)
    assert "25-delta call 3m" in fit.summary()


@pytest.mark.slow
def test_the_command_takes_periods_bonds_and_the_parity_drift(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated().assign(local_3m_pct=market()["usd_3m_pct"] + 4).to_csv("panel.csv", index=False)
    bonds().to_csv("bonds.csv", index=False)
    command = "fit two-factor panel.csv --out out --duration 10 --bonds bonds.csv --as-published"
    options = "--drift parity --split 2020-01-01 --shortest-bond 12 --starts 1"
    assert (
        CliRunner().invoke(app, f"{command} {options}".split(), catch_exceptions=False).exit_code
        == 0
    )
    fit = sj.load("out")
    periods = fit.tables["periods"]
    assert periods["tenor"].tolist() == [*["spread_bp"] * 2, *["cds_5y_bp"] * 2, "bonds 10 to 20y"]
    assert periods["start"].iloc[1] == pd.Timestamp("2020-01-01")
    assert set(fit.fitted["series"]) == {"spread_bp", "cds_5y_bp", "6% 2034", "7% 2040"}
    np.testing.assert_allclose(fit.states[["drift", "hazard"]], np.tile([0.04, 0], (420, 1)))
    assert fit.states["correlation"].abs().max() < 0.3


@pytest.mark.slow
def test_an_unreachable_spread_is_reported_by_date():
    panel = simulated().drop(columns="cds_5y_bp")
    panel.loc[100, "spread_bp"] = 1400
    fit = sj.fit("two-factor", panel, duration=10.0, fixed=KNOWN, keep="spread_bp")
    assert "on 2019-05-21: the spread is wider than certain default" in "".join(fit.warnings)
    assert fit.fitted["model"].notna().all()


def test_missing_inputs_say_what_to_add():
    with pytest.raises(sj.FitError, match="--duration"):
        sj.fit("two-factor", simulated().drop(columns="cds_5y_bp"))
    with pytest.raises(sj.FitError, match="Give a barrier above that"):
        sj.fit("two-factor", simulated(), fixed=KNOWN | {"barrier": 1.0})
    with pytest.raises(sj.FitError, match="needs a forward such as fwd_1y"):
        sj.fit("two-factor", simulated(), drift="parity", fixed=KNOWN)


def test_dcc_follows_a_changing_correlation_in_any_units():
    rng = np.random.default_rng(0)
    q = np.eye(2)
    variance = np.ones(2)
    shocks = []
    truth = []
    for _ in range(3000):
        truth.append(q[0, 1] / np.sqrt(q[0, 0] * q[1, 1]))
        draw = rng.multivariate_normal([0, 0], [[1, truth[-1]], [truth[-1], 1]])
        shocks.append(draw * np.sqrt(variance))
        variance = 0.05 + 0.1 * shocks[-1] ** 2 + 0.85 * variance
        q = 0.02 * np.array([[1, -0.3], [-0.3, 1]]) + 0.05 * np.outer(draw, draw) + 0.93 * q
    dcc = dcc_garch(pd.DataFrame(shocks) * [0.007, 0.0002])
    assert dcc.converged and [dcc.news, dcc.decay] == approx([0.05, 0.93], abs=0.02)
    assert np.abs(dcc.path - truth).mean() < 0.04
    np.testing.assert_allclose(dcc_garch(pd.DataFrame(shocks)).path, dcc.path, atol=1e-3)


def test_gmm_recovers_the_short_rate_model():
    rng = np.random.default_rng(0)
    truth = np.array([0.02, 0.002, -0.05])
    root = [0.2]
    for shock in rng.normal(0, np.sqrt(truth[1] / 12) / 2, 359):
        root.append(root[-1] + 0.02 * (0.2 - root[-1]) + shock)
    rate = np.square(root)[:, None]
    yields = np.asarray(sj.DoubleSquareRoot(rate, *truth).zero_rate(np.array([1.0, 10.0])))
    table = 100 * np.hstack([rate, yields + rng.normal(0, 0.001, yields.shape)])
    months = pd.date_range("1990-01-31", periods=360, freq="ME")
    history = pd.DataFrame(table, months, ["usd_3m_pct", "usd_1y_pct", "usd_10y_pct"])
    short_rate = estimate_short_rate("", history, list(SHORT_RATE))
    errors = short_rate.estimates["std_error"].to_numpy()
    assert np.all(np.abs(short_rate.values - truth) < 3 * errors)
    assert np.all(errors < np.abs(truth) / 5)
    assert short_rate.yield_errors["rms_bp"].tolist() == approx([10, 10], rel=0.1)


@pytest.mark.slow
def test_real_brazilian_spreads(real_panels):
    panel = pd.read_csv(real_panels / "markets_daily.csv").drop(columns="cds_5y_bp")
    options = {
        "countries": "Brazil",
        "duration": 10.0,
        "from_date": "2003-10-01",
        "to_date": "2014-09-29",
    }
    ours = sj.fit("two-factor", panel, **options).tables["periods"]
    assert ours["rms_bp"][0] <= 50 and ours["rms_bp"][2] <= 26
    # The expected values come from a separate implementation, at zero correlation.
    theirs = (
        sj.fit("two-factor", panel, as_published=True, **options).tables["periods"].iloc[[0, 2]]
    )
    assert theirs["barrier"].tolist() == approx([3.50, 3.23], abs=0.02)
    assert theirs["rms_bp"].tolist() == approx([100, 91], abs=4)


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
@pytest.mark.slow
def test_a_new_date_or_country_compiles_nothing(fit):
    panel = a_date_and_a_country_more(simulated(noise=2.0))
    with nothing_compiles_and_batches_lower_for_cuda():
        larger = sj.fit("two-factor", panel, duration=10.0, fixed=KNOWN)
    assert "Newland" in set(larger.parameters["country"])


def test_the_released_output_is_kept(fit):
    assert_keeps_released_output(fit, "two-factor")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
def test_each_spread_by_tenor_is_fitted_as_an_index_of_that_duration():
    rows = market().tail(200)
    level = 60 * rows["fx"] + np.random.default_rng(0).normal(size=200).cumsum()
    fit = sj.fit("two-factor", rows.assign(spread_5y_bp=level, spread_10y_bp=1.4 * level))
    alone = sj.fit("two-factor", rows.assign(spread_bp=1.4 * level), duration=10)
    ten_years = fit.fitted.query("series == 'spread_10y_bp'")["model"]
    assert ten_years.tolist() == approx(alone.fitted["model"], rel=1e-4)
    assert 1e4 * fit.pricer().spread(5.0) == approx(
        fit.fitted.query("series == 'spread_5y_bp'")["model"].iloc[-1]
    )
    assert fit.price()["marked_quote"][2] == approx(level.iloc[-1], rel=0.15)
    assert "5Y bond spread" in fit.summary() and fit.plot()


def test_the_papers_table_1_aggregate_and_figure_3(fit):
    panel = simulated(noise=2.0)
    table = fit.tables["statistics"].set_index("series")
    for name, column in {"spread_bp": "spread_bp", "fx": "fx", "vol_pct": "atm_3m_pct"}.items():
        expected = panel[column].agg(["max", "min", "mean", "std"]).tolist()
        assert table.loc[name, ["maximum", "minimum", "mean", "std"]].tolist() == approx(expected)
    aggregate = fit.tables["aggregate_errors"].set_index("barrier").loc["calibrated"]
    errors = fit.fitted["model"] - fit.fitted["market"]
    assert (aggregate["count"], aggregate["rms_bp"]) == (840, approx(np.sqrt(np.mean(errors**2))))
    at_reference = {"barrier": panel["fx"].max(), "drift": 0.0, "hazard": 0.0, "horizon": 0.0}
    model = sj.TwoFactorBarrier(**vars(fit.pricer()) | at_reference)
    drawn = fit.plot()["barriers"].axes[0].lines[2].get_ydata()
    assert drawn[-1] == approx(1e4 * model.spread(10.0))
