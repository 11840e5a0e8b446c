from contextlib import nullcontext

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.panel import RandomEffects
from scipy.signal import lfilter

import sovjax as sj
from sovjax.recipes.strategic_default.inputs import garch_vol
from sovjax.recipes.strategic_default.regressions import regress
from tests.helpers import approx
from tests.programs import a_date_and_a_country_more, nothing_compiles_and_batches_lower_for_cuda
from tests.release.surface import assert_keeps_released_output
from tests.simulated import equity_panel


@pytest.fixture(scope="module")
def fit():
    panel = pd.concat([equity_panel(0), equity_panel(1)])
    return sj.fit("strategic-default", panel, fixed={"vol": 0.24})


def test_recovers_the_truth_and_forecasts_better_than_the_last_quote(fit):
    rows = fit.parameters.query("status == 'ok'")
    truth = rows["parameter"].map({"debt_service": 60, "debt_growth": 0.05, "growth": -0.02})
    assert len(rows) == 6
    assert ((rows["estimate"] - truth).abs() < 3 * rows["std_error"]).all()
    errors = fit.diagnostics
    assert errors["rms_bp"].tolist() == approx([5, 5], rel=0.05)
    assert (errors["out_of_sample_rms_bp"] < errors["out_of_sample_last_quote_rms_bp"] / 3).all()


@pytest.mark.thorough
def test_calibrate_agrees_with_the_fit_and_recovers_simulated_parameters(fit):
    panel = pd.concat([equity_panel(0), equity_panel(1)])
    problem, _ = sj.calibration_problem("strategic-default", panel, fixed={"vol": 0.24})
    calibration = sj.calibrate(problem)
    expected = fit.diagnostics["log_likelihood"]
    assert calibration.log_likelihood.tolist() == approx(expected, abs=1e-6)
    outputs = jax.jit(problem.outputs)(calibration.parameters)
    np.testing.assert_allclose(outputs.fitted["spread_bp"][:, :1100].ravel(), fit.fitted["model"])

    quotes = jax.jit(problem.simulate)(calibration.parameters, jax.random.key(0))
    estimates = sj.calibrate(problem.with_quotes(quotes)).parameters
    for name, rows in fit.parameters.query("status == 'ok'").groupby("parameter"):
        errors = np.abs(np.asarray(estimates[name]) - rows["estimate"])
        assert np.all((errors > 0) & (errors < 4 * rows["std_error"]))


@pytest.mark.thorough
def test_persistent_errors_recover_an_autoregression_with_fat_tails():
    panel = equity_panel(0, 500)
    years = (panel["date"] - panel["date"].iloc[-1]).dt.days.to_numpy() / 365
    equity = panel["equity"].to_numpy()
    truth = sj.StrategicDefault(
        equity, 60 * np.exp(0.05 * years), -0.02, 0.24, 0.04, 0.02, 0.4, 0.7
    )
    errors = lfilter([2.0], [1, -(0.5**0.1)], np.random.default_rng(0).standard_t(4, 500))
    panel["spread_bp"] = 1e4 * np.asarray(truth.perpetual_spread()) + errors
    fit = sj.fit("strategic-default", panel, fixed={"vol": 0.24}, persistent_errors=True)
    rows = fit.parameters.set_index("parameter")
    expected = {
        "debt_service": 60,
        "error_step_bp": 2,
        "error_half_life_days": 10,
        "error_tails": 4,
    }
    for name, value in expected.items():
        assert abs(rows.loc[name, "estimate"] - value) < 3 * rows.loc[name, "std_error"]


def test_forecasts_use_no_later_data(fit):
    panel = equity_panel(0)
    later = panel["date"] >= "2013-01-01"
    panel.loc[later, "spread_bp"] *= 2
    shocked = sj.fit("strategic-default", panel, fixed={"vol": 0.24}).tables["forecasts"]
    usual = fit.tables["forecasts"].query("country == 'Simulia 0'")
    same = np.isclose(shocked["model_bp"], usual["model_bp"], rtol=1e-9)
    assert (same == (shocked["date"] < "2014-01-01")).all()


def test_the_tables_follow_from_the_pricer(fit, tmp_path):
    fit.save(tmp_path)
    model = sj.load(tmp_path).pricer("Simulia 1")
    assert fit.fitted["model"].iloc[-1] == approx(1e4 * model.perpetual_spread())
    cases = [
        1e4 * scenario.perpetual_spread()
        for base in (model, model.without_renegotiation())
        for scenario in (base, base.long_run())
    ]
    assert fit.tables["scenarios"]["spread_bp"][4:].tolist() == approx(cases)
    assert fit.tables["scenarios"]["slope_vol"][4] == approx(model.comparative_statics().vol)
    assert len(fit.tables["regressions"]) == 12 * 2


def test_the_regression_in_levels_against_statsmodels(fit):
    rows = fit.fitted.assign(
        x=np.log(fit.fitted.groupby("country")["model"].shift() / 1e4)
    ).dropna()
    dummies = pd.get_dummies(rows["country"], dtype=float)
    key = "analysis == '1a' and effects == 'fixed'"
    lags = int(fit.tables["regressions"].query(key)["lags"].iloc[0])
    design = np.hstack([dummies.mul(rows["x"], axis=0), dummies])
    theirs = sm.OLS(np.log(rows["market"] / 1e4), design).fit(
        cov_type="hac-groupsum",
        cov_kwds={"time": rows["date"].rank(method="dense").to_numpy(int) - 1, "maxlags": lags},
    )
    ours = fit.tables["coefficients"].query(key)[1:]
    assert ours["estimate"].tolist() == approx(theirs.params[:2], rel=1e-8)
    assert ours["std_error"].tolist() == approx(theirs.bse[:2], rel=5e-3)


@pytest.mark.parametrize("link", [0.0, 1.0])
def test_random_effects_and_the_hausman_test(link):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(60), range(8)], names=["country", "date"])
    effect = np.repeat(rng.normal(size=60), 8)
    measure, control, noise = rng.normal(size=(3, 480))
    measure -= np.repeat(measure.reshape(60, 8).mean(axis=1), 8)
    control += 3 * link * effect
    sample = pd.DataFrame({"y": effect + control + noise, "x": measure, "control": control}, index)
    _, (random, terms) = regress(sample, as_published=False)
    assert (random["hausman_p"] < 0.05) == bool(link)
    if not link:
        slopes = pd.get_dummies(index.get_level_values(0), dtype=float).mul(measure, axis=0)
        x = slopes.set_axis(index).add_prefix("x").assign(constant=1.0, control=control)
        theirs = RandomEffects(sample["y"], x).fit().params["control"]
        assert terms[-1]["estimate"] == approx(theirs, abs=2e-3)


def test_garch_finds_a_known_vol_from_returns_in_decimals():
    variance = 1e-4
    rows = []
    for shock in np.random.default_rng(0).normal(size=3000):
        rows.append((variance**0.5, variance**0.5 * shock))
        variance = 3e-6 + variance * (0.1 * shock**2 + 0.87)
    truth, returns = np.array(rows).T
    assert np.nanmedian(np.abs(garch_vol("", pd.Series(returns)) / truth - 1)) < 0.04


@pytest.mark.parametrize("published", [True, False])
def test_the_debt_ratio_sets_the_service(published):
    panel = equity_panel() if published else equity_panel().drop(columns="spread_bp")
    with pytest.warns(sj.DataWarning, match="as in the paper") if not published else nullcontext():
        fit = sj.fit("strategic-default", panel, as_published=published)
    assert fit.states["debt_to_value"].mean() == approx(0.3, rel=1e-9)
    assert "the debt ratio" in fit.summary()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p, {"fixed": {"growth": 0.05}}, "is not below the rate"),
        (lambda p: p, {"fixed": {"debt_benefit": 1.0}}, "debt_benefit is fixed at 1"),
        (lambda p: p.head(10), {}, "only 10 dates have equity"),
        (lambda p: p.drop(columns="equity"), {}, "needs a column equity"),
        (lambda p: p.drop(columns="usd_5y_pct"), {}, "--fix rate="),
        (lambda p: p.assign(equity=5.0), {}, "the vol from equity is 0"),
        (lambda p: p.assign(debt_to_gdp_pct=0.3), {}, "looks like decimals"),
        (lambda p: p.assign(debt_to_gdp_pct=300), {"as_published": True}, "short of default"),
        (lambda p: p.drop(columns="debt_to_gdp_pct"), {"as_published": True}, "no debt_to_gdp"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(sj.SovjaxError, match=message):
        sj.fit("strategic-default", change(equity_panel().head(100)), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*left out .* as stale")
def test_real_spreads(real_panels):
    options = {"countries": ["Brazil", "Mexico"], "to_date": "2006-12-31"}
    paper, ours = (
        sj.fit("strategic-default", real_panels / "markets_daily.csv", as_published=x, **options)
        for x in (True, False)
    )
    assert (paper.diagnostics["r2_log_levels"] >= 0.80).all()
    assert (ours.diagnostics["rms_bp"] < paper.diagnostics["rms_bp"]).all()


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
@pytest.mark.thorough
def test_a_new_date_or_country_compiles_nothing(fit):
    with nothing_compiles_and_batches_lower_for_cuda():
        larger = sj.fit(
            "strategic-default", a_date_and_a_country_more(equity_panel()), fixed={"vol": 0.24}
        )
    assert "Newland" in set(larger.parameters["country"])


def test_the_released_output_is_kept(fit):
    assert_keeps_released_output(fit, "strategic-default")
