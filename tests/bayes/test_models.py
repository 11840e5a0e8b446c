"""Each model's likelihood, and its whole run on real quotes."""

from types import SimpleNamespace

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import sovjax as sj
from benchmarks.calibration import STUDIES, spread_panel
from sovjax.bayes.models import points_at, potential, values_at
from sovjax.fitting.persistence import PersistentErrors, previous_quotes
from tests.helpers import approx, central_differences, small_panel
from tests.problems import run as run_case

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
OTHER_CASES = "cdfx", "cdfx-central-tendency", "fx-barrier", "two-factor"


def test_persistent_errors_have_the_law_of_an_ar1():
    days = np.array([5, 0, 0, 1, 4, 9, 10])
    quotes = pd.DataFrame({"date": pd.bdate_range("2020-01-01", periods=11)[days]})
    series, errors = np.array(list("aabbaba")), np.random.default_rng(0).normal(size=7)
    previous = previous_quotes(quotes.assign(series=series), (np.arange(7),), (7,))
    decay = 0.5 ** (1 / 6)
    covariance = (series == series[:, None]) * decay ** np.abs(days - days[:, None])
    expected = multivariate_normal(cov=4 * covariance / (1 - decay**2)).logpdf(errors)
    given = SimpleNamespace(unbranched_errors=lambda _, errors: errors, is_quoted=np.isfinite)
    terms = PersistentErrors(given).log_likelihood(np.array([2, 6, 1e7]), (errors, previous))
    assert terms.sum() == approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "case",
    ["strategic-default", *(pytest.param(x, marks=pytest.mark.slow) for x in OTHER_CASES)],
)
def test_a_posterior_has_the_likelihood_that_a_fit_maximises(case):
    country = run_case(sj.calibration_problem, case)[1]["country"][0]
    problem, lanes = run_case(sj.calibration_problem, case, countries=country)
    if "tenor" in lanes:
        lanes = lanes[lanes["tenor"] == lanes["tenor"][0]]
    problem = problem[lanes.index[-1]]
    model = run_case(sj.numpyro_model, case, countries=country, weight=0.5)
    values = {name: value[0] for name, value in problem.start.items()}

    def factor(values):
        sites = numpyro.handlers.trace(model).get_trace(**values)
        return sites["quotes"]["fn"].log_factor

    assert jax.jit(factor)(values) == approx(0.5 * problem.log_likelihood(values)[0], rel=1e-9)


@pytest.mark.slow
def test_persistence_is_found_and_widens_the_intervals():
    truth = {"debt_service": 50, "debt_growth": 0.03, "growth": -0.02}
    truth |= {"error_step_bp": 2, "error_half_life_days": 60, "error_tails": 5}
    panel = spread_panel(truth, seed=0)
    fixed = STUDIES["strategic-default"].options["fixed"]

    def sampled(**options):
        posterior = sj.sample("strategic-default", panel, fixed=fixed, **options)
        table = posterior.parameters.set_index("parameter")
        return table, posterior.diagnostics["likelihood_weight"].item()

    modelled, weight = sampled(persistent_errors=True)
    assert weight == 1 and np.all(np.abs(modelled["mean"] - pd.Series(truth)) < 3 * modelled["sd"])
    weighted, weight = sampled()
    errors = np.abs(weighted["mean"] - pd.Series(truth)[weighted.index])
    assert weight < 0.1 and np.all(errors < 3 * weighted["sd"])
    naive, _ = sampled(weight=1)
    for table in (modelled, weighted):
        assert table.loc["debt_growth", "sd"] > 3 * naive.loc["debt_growth", "sd"]


@pytest.mark.slow
def test_cdfx_has_the_fits_likelihood_and_padding_does_not_diverge():
    panel = small_panel().head(58)
    posterior = sj.sample("cdfx", panel, starts=2, chains=2, draws=600)
    run = posterior.diagnostics.iloc[0]
    assert run["divergences"] < 0.01 * run["draws"] and run["worst_r_hat"] < 1.05
    model = sj.numpyro_model("cdfx", panel, starts=2)
    assert model._model._weight == run["likelihood_weight"]
    sites = model._model._sites()
    point = points_at(model.start, sites) + 0.01
    fit = sj.fit("cdfx", panel, fixed=values_at(point, sites), starts=1)
    evaluate = jax.jit(jax.value_and_grad(lambda x: potential(x, model._model), has_aux=True))
    (_, terms), gradient = evaluate(point)
    assert terms.sum() == approx(fit.diagnostics["log_likelihood"].item())
    expected = central_differences(lambda x: evaluate(x)[0][0], point, 1e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-3)
    band = posterior.bands.query("quantity == 'default_probability' and years == 5")
    inside = fit.default_probabilities["fair_5y"].between(*band[["q05", "q95"]].to_numpy().T)
    assert inside.mean() > 0.9


@pytest.mark.slow
def test_pooled_cdfx_has_a_row_for_what_is_shared():
    posterior = sj.sample("cdfx", small_panel("Mexico", "Brazil"), pooled=True, method="laplace")
    shared = posterior.parameters.query("country == 'All'")["parameter"]
    assert set(shared) == {"jump_mean", "rho", "jump_mean_dispersion", "rho_dispersion"}
    assert "Mexico" in posterior.summary() and set(posterior.bands["country"]) == {
        "Mexico",
        "Brazil",
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "panel", "options"),
    [
        ("cdfx", "smiles_monthly.csv", {"countries": "Brazil"}),
        ("reserves", "brazil_reserves_monthly.csv", {}),
        ("strategic-default", "markets_daily.csv", {"countries": "Brazil"}),
        ("two-factor", "markets_daily.csv", {"countries": "Brazil", "duration": 10}),
        (
            "fx-barrier",
            "markets_daily.csv",
            {"countries": "Turkey", "bonds": "turkey_bonds_daily.csv"},
        ),
    ],
)
def test_real_panels_sample_cleanly(real_panels, monkeypatch, model, panel, options):
    monkeypatch.chdir(real_panels)
    run = sj.sample(model, panel, **options).diagnostics.iloc[0]
    assert run["worst_r_hat"] <= 1.05 and run["least_ess"] >= 200
    assert run["divergences"] < 0.01 * run["draws"]
