import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from tests.helpers import approx
from tests.programs import a_date_and_a_country_more, nothing_compiles_and_batches_lower_for_cuda
from tests.release.surface import assert_keeps_released_output
from tests.simulated import RESERVES_TRUTH, reserves_panel


@pytest.fixture(scope="module")
def fit():
    return sj.fit("reserves", reserves_panel())


def direct_maximum(rows, loading=None):
    """Maximise the bivariate normal likelihood with SciPy."""
    months = np.diff(12 * rows["date"].dt.year + rows["date"].dt.month)[:, None] / 12
    forward = (1.5 * rows["usd_30y_pct"] - 0.5 * rows["usd_10y_pct"]) / 100
    changes = np.diff(np.column_stack([forward, np.log(rows["reserves"])]), axis=0)
    truth = np.array(list(RESERVES_TRUTH.values()))

    def cost(x):
        mu, alpha, sigma, first, second = x * truth
        first = first if loading is None else loading
        variance = first**2 + second**2
        law = multivariate_normal(cov=[[sigma**2, sigma * first], [sigma * first, variance]])
        scaled = (changes - months * [alpha, mu - variance / 2]) / np.sqrt(months)
        return np.log(months).sum() - law.logpdf(scaled).sum()

    result = minimize(cost, np.ones(5), method="BFGS", jac="3-point")
    return result.x * truth, -result.fun


@pytest.mark.parametrize("loading", [None, 0.2])
def test_the_estimates_maximise_the_likelihood_with_gaps_and_fixed_values(loading):
    panel = reserves_panel().drop(index=[60, 61, 90])
    fit = sj.fit("reserves", panel, fixed=loading and {"rate_loading": loading})
    expected, log_likelihood = direct_maximum(panel.tail(82), loading)
    expected[3] = loading or expected[3]
    assert fit.parameters["estimate"].tolist() == approx(expected, rel=1e-4)
    assert fit.diagnostics["log_likelihood"][0] == approx(log_likelihood, abs=1e-6)
    assert fit.parameters["status"][3] == ("fixed" if loading else "ok")


def test_standard_errors_cover_the_truth_across_a_batch_of_countries():
    panel = pd.concat(reserves_panel(seed).assign(country=f"C{seed}") for seed in range(40))
    with pytest.warns(sj.DataWarning, match="there is no premium"):
        fit = sj.fit("reserves", panel.drop(columns="debt"), from_date="2009-12-01")
    rows = fit.parameters
    t_values = (rows["estimate"] - rows["parameter"].map(RESERVES_TRUTH)).abs() / rows["std_error"]
    assert 0.89 < (t_values < 1.96).mean() < 0.99
    last = reserves_panel(39).tail(85)
    changes = np.diff(1.5 * last["usd_30y_pct"] - 0.5 * last["usd_10y_pct"]) * 12 / 100
    robust = sm.OLS(changes, np.ones(84)).fit(cov_type="HC0").bse[0]
    assert rows["std_error"].iloc[-4] == approx(robust, rel=1e-6)
    with pytest.raises(sj.InputError, match="No date was priced"):
        fit.pricer("C0")
    assert "Premium" not in fit.summary()


def test_a_parametric_bootstrap_recovers_the_parameters(fit):
    problem = sj.calibration_problem("reserves", reserves_panel())[0][-1]

    def estimate(key):
        return sj.calibrate(problem.with_quotes(problem.simulate(RESERVES_TRUTH, key))).parameters

    estimates = jax.jit(jax.vmap(estimate))(jax.random.split(jax.random.key(0), 400))
    for name, truth in RESERVES_TRUTH.items():
        draws = np.asarray(estimates[name])
        # Over 84 months, a vol's estimate is biased by about a quarter of its standard error.
        assert abs(draws.mean() - truth) < 0.4 * draws.std()


@pytest.mark.thorough
def test_calibrate_and_the_outputs_agree_with_the_fit(fit):
    problem = sj.calibration_problem("reserves", reserves_panel())[0][-1]
    calibration = sj.calibrate(problem)
    assert calibration.log_likelihood[0] == approx(fit.diagnostics["log_likelihood"][0], abs=1e-6)
    outputs = jax.jit(problem.outputs)(calibration.parameters)
    assert outputs.extras["premium_bp"][0] == approx(fit.fitted["model"].iloc[-1])


def test_the_tables_follow_from_the_pricer(fit, tmp_path):
    fit.save(tmp_path)
    model = sj.load(tmp_path).pricer()
    last = fit.tables["premia"].iloc[-1]
    assert fit.fitted["model"].iloc[-1] == approx(1e4 * model.spread(8.0))
    assert abs(last["simulated_premium_bp"] - last["premium_bp"]) < 3 * last["simulated_error_bp"]
    surface = fit.tables["surface"]
    best = fit.tables["best_mix"].iloc[0]
    assert len(surface) == 30 * 21
    assert best["premium_bp"] <= surface["premium_bp"].min() + 1e-9
    needs = fit.tables["reserve_needs"].query("goal == 'target premium'")
    assert needs["premium_bp"].tolist() == approx([100, 200, 500])
    assert (len(fit.states), len(fit.tables["premia"])) == (36, 3)


def test_the_command_takes_limits_and_targets(tmp_path):
    reserves_panel().to_csv(tmp_path / "panel.csv", index=False)
    options = "--terms 2,12 --floating 0,0.3 --target-premium 0.03 --reserve-cost 0.04 --duration 5"
    command = f"fit reserves {tmp_path}/panel.csv --out {tmp_path}/out --as-published {options}"
    assert CliRunner().invoke(app, command.split()).exit_code == 0
    tables = sj.load(tmp_path / "out").tables
    assert tables["surface"][["term", "floating_share"]].max().tolist() == [12, 0.3]
    assert tables["best_mix"]["floating_share"][0] <= 0.3
    assert tables["reserve_needs"]["rate_bp"].tolist() == [300, 400]
    assert tables["fitted"]["model"].tolist() == tables["premia"]["simulated_premium_bp"].tolist()
    assert set(tables["states"]["term"]) == {5}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.head(50), {}, "span 49 months, and the window needs 84"),
        (lambda p: p, {"window": 0.5}, "at least 2 years"),
        (lambda p: p[::12], {}, "no window in the period has 20 changes"),
        (lambda p: p.assign(reserves=p["reserves"].mask(p.index == 7, 0)), {}, "row 7: reserves"),
        (lambda p: p.assign(floating_share_pct=450), {}, "floating_share_pct"),
        (lambda p: p.drop(columns="reserves"), {}, "needs a column reserves"),
        (lambda p: p.filter(regex="^(?!usd)"), {}, "there is no dollar rate"),
        (lambda p: p, {"terms": (9, 3)}, "the lower first"),
        (lambda p: p, {"recovery": 0.4}, "does not use recovery"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(sj.SovjaxError, match=message):
        sj.fit("reserves", change(reserves_panel()), **options)


def test_real_brazilian_reserves(real_panels):
    fit = sj.fit("reserves", real_panels / "brazil_reserves_monthly.csv")
    windows = fit.tables["windows"]
    windows = windows[windows["date"].isin(fit.fitted["date"])]
    monthly = windows.groupby("parameter")["monthly_estimate"].agg(list)
    # From a separate implementation, on the same data.
    assert monthly["reserves_drift"] == approx([0.0209, 0.0238, 0.0261, 0.0246], abs=6e-5)
    assert monthly["domestic_vol"] == approx([0.076, 0.078, 0.076, 0.075], abs=5e-4)


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
@pytest.mark.thorough
def test_a_new_date_or_country_compiles_nothing(fit):
    with nothing_compiles_and_batches_lower_for_cuda():
        larger = sj.fit("reserves", a_date_and_a_country_more(reserves_panel()))
    assert "Newland" in set(larger.parameters["country"])


def test_the_released_output_is_kept(fit):
    assert_keeps_released_output(fit, "reserves")


def test_the_premium_against_the_dollar_rate():
    rates, noise = np.random.default_rng(0).normal(0, 0.2, (2, 120))
    panel = reserves_panel().assign(usd_10y_pct=5 + rates.cumsum())
    fit = sj.fit(
        "reserves", panel.assign(spread_bp=600 + 100 * (0.7 * rates + 0.1 * noise).cumsum())
    )
    effect = fit.tables["rate_effect"].iloc[0]
    assert effect["market_slope"] == approx(0.7, abs=0.03) and effect["changes"] == 119
    assert effect["correlation"] == approx(0.7 / np.hypot(0.7, 0.1), abs=0.01)
    assert effect["premium_slope"] == approx(fit.pricer().rate_hedge(8.0).premium_slope)
    assert len(fit.plot()["premium_and_rate"].axes) == 3 and "bp for 1 bp" in fit.summary()
