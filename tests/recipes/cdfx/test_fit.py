"""A filtered fit: its estimates, states and tables."""

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.recipes.cdfx import tables
from tests.helpers import SMALL_COLUMNS, approx, small_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


@pytest.mark.slow
def test_standard_errors_cover_the_truth():
    panels = [
        simulate_country(country, seed)[0].assign(country=f"{country} {seed}")
        for country in TRUTH
        for seed in range(100, 104)
    ]
    table = sj.fit("cdfx", pd.concat(panels), starts=2).parameters.query("status == 'ok'")
    truth = [TRUTH[row.country.split()[0]][row.parameter] for row in table.itertuples()]
    distance = np.abs(table["estimate"] - truth) / table["std_error"]
    # About 100 correlated draws: these limits are three deviations around 68% and 95%.
    assert len(table) > 90
    assert 0.5 < np.mean(distance < 1) < 0.86
    assert np.mean(distance < 1.96) > 0.86


def test_states_track_the_truth_within_their_bands_and_smoothing_narrows_them():
    truth = simulate_country("Brazil", seed=0, dates=64)[1]
    states = sj.fit("cdfx", small_panel(), fixed=TRUTH["Brazil"], starts=1).states
    for suffix in ("", "_smoothed"):
        errors = states[[f"v{suffix}", f"z{suffix}"]].to_numpy() - truth
        scaled = errors / states[[f"v{suffix}_sd", f"z{suffix}_sd"]].to_numpy()
        assert 0.75 < np.sqrt(np.mean(scaled**2)) < 1.25
    assert np.all(states["v_smoothed_sd"][:-1] < states["v_sd"][:-1])


@pytest.mark.slow
def test_a_ragged_batch_fits_each_quote_that_is_there():
    late = small_panel().tail(40).assign(country="Late", bf25_1m_pct=np.nan, cds_1y_bp=np.nan)
    gappy = small_panel().drop(index=[7, 8, 9])
    gappy.loc[12, SMALL_COLUMNS[:-1]] = np.nan
    fit = sj.fit("cdfx", pd.concat([late, gappy]), starts=2)
    assert fit.diagnostics["quotes"].tolist() == [40 * 6, 60 * 8]
    assert fit.diagnostics["converged"].all()
    assert fit.diagnostics[["explained_options", "explained_cds"]].min(axis=None) > 0.9
    assert len(fit.states) == 40 + 61
    assert fit.fitted["model"].notna().all() and fit.states.notna().all(axis=None)


@pytest.mark.parametrize(
    ("emptied", "bounds", "cap"),
    [([], {}, 0.1 * 2**0.5), (["cds_1y_bp"], {}, 0.1), ([], {"cds_error_sd": (0.005, 0.1)}, 0.1)],
)
def test_the_cds_noise_is_capped_by_the_tenors_unless_the_user_bounds_it(emptied, bounds, cap):
    jagged = small_panel().assign(**dict.fromkeys(emptied, np.nan))
    jagged["cds_5y_bp"] *= np.resize([0.5, 1.5], len(jagged))
    calm = TRUTH["Brazil"] | {"sigma_z": 0.01}
    del calm["cds_error_sd"]
    # The second country keeps the columns, and so the compiled filter.
    fit = sj.fit(
        "cdfx", pd.concat([jagged, small_panel("Mexico")]), fixed=calm, bounds=bounds, starts=1
    )
    noise = fit.parameters.set_index(["country", "parameter"]).loc["Brazil", "cds_error_sd"]
    assert (noise["estimate"], noise["status"]) == (pytest.approx(cap), "at bound")


@pytest.mark.slow
def test_a_coarse_quadrature_is_refined_in_that_country_alone(monkeypatch, small_fit):
    before = small_fit.diagnostics.set_index("country")
    errors = before["quadrature_error"]
    monkeypatch.setattr(tables, "QUADRATURE_TOLERANCE", errors.mean())
    fit = sj.fit("cdfx", small_panel("Mexico", "Brazil"), starts=2)
    after = fit.diagnostics.set_index("country")
    assert after["nodes"].to_dict() == {errors.idxmin(): 32, errors.idxmax(): 64}
    assert list(after.index) == list(before.index)
    assert (after["log_likelihood"] - before["log_likelihood"]).abs().max() < 0.01
    assert "coarse_quadrature" not in {notice.code for notice in fit.notices}


def test_a_warm_start_reaches_the_same_estimates(small_fit):
    warm = sj.fit("cdfx", small_panel("Mexico", "Brazil"), start=small_fit)
    assert warm.diagnostics["starts"].tolist() == [1, 1]
    expected = small_fit.diagnostics["log_likelihood"]
    assert warm.diagnostics["log_likelihood"].tolist() == approx(expected, abs=0.01)


@pytest.mark.slow
def test_as_published_uses_the_quarterly_sums():
    fit = sj.fit("cdfx", small_panel("Mexico"), as_published=True, starts=1)
    spread = fit.fitted.query("series == 'cds_1y_bp'")["model"].iloc[-1]
    assert fit.diagnostics["converged"].all()
    assert 1.02 < spread / (1e4 * sj.cds_spread(fit.pricer(), 1.0, 0.03)) < 1.1


@pytest.mark.slow
def test_real_monthly_smiles(real_panels):
    diagnostics = sj.fit("cdfx", real_panels / "smiles_monthly.csv").diagnostics
    assert len(diagnostics) == 4 and diagnostics["converged"].all()
    assert diagnostics["explained_options"].min() >= 0.90
    assert diagnostics["explained_cds"].min() >= 0.85


@pytest.mark.slow
def test_real_daily_quotes_with_a_lone_risk_reversal(real_panels):
    fit = sj.fit("cdfx", real_panels / "brazil_options_daily.csv", every="week", starts=2)
    assert fit.diagnostics["converged"].all()
    assert fit.diagnostics["explained_options"].min() >= 0.90
    assert "rr25_1m_pct" in set(fit.fitted["series"])


def test_derived_quantities_have_the_errors_of_what_they_rest_on():
    free = ("jump_mean", "kappa_v")
    fixed = {name: x for name, x in TRUTH["Brazil"].items() if name not in free}
    fit = sj.fit("cdfx", small_panel(), fixed=fixed, starts=1)
    errors = fit.parameters.set_index("parameter")["std_error"]
    derived = fit.tables["derived"].set_index("quantity")
    remaining = 1 - derived["value"]["devaluation_on_default"]
    expected = [
        errors["kappa_v"] / fixed["sigma_v"],
        np.nan,
        np.nan,
        np.nan,
        remaining * errors["jump_mean"],
    ]
    np.testing.assert_allclose(derived["std_error"], expected, rtol=1e-6)


def test_the_currencys_share_is_what_the_spread_would_lose_without_beta(small_fit):
    model = small_fit.pricer("Brazil")
    without = sj.CDFX(**vars(model) | {"beta": 0.0})
    share = small_fit.states.query("country == 'Brazil'")["currency_share"].iloc[-1]
    assert share == pytest.approx(float(1 - without.spread(5.0) / model.spread(5.0)), abs=1e-9)
    response = small_fit.plot("Brazil")["loadings"].axes[0].lines[0].get_ydata()
    assert response == pytest.approx(np.asarray(model.spread_loadings(np.arange(6.0)).loadings[0]))
