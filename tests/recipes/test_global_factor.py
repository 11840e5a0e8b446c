import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import sovjax as sj
from benchmarks import global_factor as peer
from benchmarks import real_peers
from sovjax.recipes.global_factor.information import fisher_information
from sovjax.recipes.global_factor.tree import Tree
from tests.helpers import approx, central_differences
from tests.simulated import PEERS, peers_panel

MODEL = "global-factor"
PANEL = peers_panel()
LAST = PANEL["date"].max()
BOOK = pd.DataFrame(
    {"country": ["Andor", "Cadia"], "kind": "cds", "maturity": "5y", "coupon_bp": 100}
).assign(notional=[-1e7, 4e6])


@pytest.fixture(scope="module")
def fit():
    return sj.fit(MODEL, PANEL)


def test_the_estimates_are_near_the_truth_and_give_the_global_shares(fit):
    table = fit.parameters.set_index(["country", "parameter"])
    truth = {(x, name): PEERS[x][n] for x in PEERS for n, name in enumerate(["loading", "own_vol"])}
    truth |= {("Andor", "beta_1y"): 1.2, ("Andor", "vol_1y"): 0.2}
    truth |= {("Borea", "beta_fx"): 0.15, ("Borea", "vol_fx"): 0.06}
    assert set(table.index) == set(truth)
    assert ((table["estimate"] - table.index.map(truth)).abs() < 3 * table["std_error"]).all()
    factors = fit.tables["factors"]
    assert list(factors) == ["country", "loading", "global_share"]
    shares = [loading**2 / (loading**2 + vol**2) for loading, vol in PEERS.values()]
    assert factors["global_share"].tolist() == approx(shares, abs=0.15)


def test_a_nowcast_fills_each_gap_and_beats_the_last_quote(fit):
    gaps = PANEL[PANEL["cds_5y_bp"].isna()]
    nowcast = fit.nowcast.set_index(["country", "date"])
    assert list(nowcast.index) == list(zip(gaps["country"], gaps["date"], strict=True))
    diagnostics = fit.diagnostics
    assert (diagnostics["rms_bp"] < diagnostics["last_quote_rms_bp"]).all()


def test_the_fair_curve_has_the_fitted_spreads_and_the_marked_one_the_quotes(fit):
    contracts = sj.StandardCDS(LAST, [sj.standard_maturity(LAST, x) for x in ("1y", "5y")])
    last = fit.fitted.query("country == 'Andor'").tail(2)
    assert 1e4 * contracts.par_spread(fit.pricer("Andor"), 0.03) == approx(last["model"], rel=1e-3)
    marked = fit.default_probabilities.query("country == 'Andor'")["default_5y"].iloc[-1]
    curve, _ = sj.HazardCurve.bootstrap(LAST, ["1y", "5y"], last["market"].to_numpy() / 1e4, 0.03)
    assert marked == approx(curve.default_probability(5.0), rel=5e-3)


def test_a_country_with_no_row_is_nowcast_and_an_own_move_is_named(fit, tmp_path):
    last = PANEL[PANEL["date"] == LAST].assign(date=LAST + pd.Timedelta(days=7))
    wider = last["cds_5y_bp"] * [1.1, 1.1, 1.1, 1.7]
    updated = fit.update(last.assign(cds_5y_bp=wider, cds_1y_bp=np.nan).query("country != 'Cadia'"))
    nowcast = updated.nowcast.query("country == 'Cadia'").iloc[-1]
    assert nowcast["date"] > LAST and 1.08 < nowcast["expected"] / last["cds_5y_bp"].iloc[2] < 1.25
    assert updated.states.query("date <= @LAST").reset_index(drop=True).equals(fit.states)
    moved = updated.tables["own_moves"].iloc[0]
    assert moved["country"] == "Dorne" and moved["z_score"] > 2
    updated.save(tmp_path)
    assert "Dorne" in sj.load(tmp_path).summary().partition("Moved on their own")[2]
    assert "The global factor" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("panel", "error", "message"),
    [
        (PANEL.query("country == 'Andor'"), sj.InputError, "two countries or more"),
        (
            PANEL[(PANEL["country"] == "Andor") == (PANEL["date"] < "2021")].query("country < 'C'"),
            sj.FitError,
            "Andor was not fitted: it has no dates in common",
        ),
        (PANEL.groupby("country").head(5), sj.FitError, "only 5 dates have a spread"),
        (PANEL[["date", "country", "fx"]], sj.InputError, "needs a column cds_<tenor>_bp or"),
        (
            PANEL.drop(columns="cds_1y_bp").rename(columns={"cds_5y_bp": "spread_bp"}),
            sj.FitError,
            "Give --duration",
        ),
    ],
)
def test_a_panel_that_cannot_be_fitted_says_why(panel, error, message):
    with pytest.raises(error, match=message):
        sj.fit(MODEL, panel)


def test_joint_defaults_link_the_marked_probabilities(fit):
    names = ["Andor", "Cadia"]
    marked = fit.default_probabilities.groupby("country")["default_5y"].last()[names]
    link = fit.tables["factors"].set_index("country")["global_share"][names].prod() ** 0.5
    both = multivariate_normal(cov=[[1, link], [link, 1]]).cdf(norm.ppf(marked))
    assert fit.joint_default(names, 5) == approx(both, rel=1e-5)
    assert fit.joint_default("Andor", 5) == approx(marked["Andor"])
    with pytest.raises(sj.InputError, match="Choose from: Andor"):
        fit.joint_default(["Andor", "Erewhon"], 5)
    with pytest.raises(sj.InputError, match="t is -1"):
        fit.joint_default(names, -1)


@pytest.mark.slow
def test_the_losses_of_a_book_have_the_mean_of_its_jumps_to_default(fit):
    losses = fit.default_losses(BOOK, 5)
    jumps = fit.risk(BOOK).positions["jump_to_default"][:2].to_numpy()
    marked = [fit.joint_default([country], 5) for country in BOOK["country"]]
    assert losses["loss"].tolist() == approx(sorted([0, *-jumps, -jumps.sum()]))
    assert losses["loss"] @ losses["probability"] == approx(-jumps @ marked)
    assert losses["probability_of_at_least"].iloc[0] == approx(1)


@pytest.mark.slow
def test_the_likelihood_and_its_maximum_are_those_of_statsmodels():
    spreads = peer.simulated_panel(4, 150, missing=0.2)
    problem = peer.problem_of(spreads)
    best = sj.calibrate(problem)
    names = [f"{country}/{name}" for name in ("loading", "own_vol") for country in spreads]
    start, end = (np.ravel([x[name] for name in names]) for x in (problem.start, best.parameters))
    model = peer.RandomWalks(np.log(spreads.dropna(how="all").to_numpy()))
    assert problem.log_likelihood(problem.start)[0] == approx(
        model.loglike(start) - model.constant()
    )
    assert end == approx(model.fit(start, disp=False).params, abs=1e-3)


def test_the_information_is_that_of_normal_changes():
    tree = Tree(("A", "B", "C"), ("cds_1y_bp", "cds_5y_bp"), ((1, -1), (-2, -1), (-2, -1)))
    values = np.array([0.5, 0.2, 1.2, 0.15, 0.4, 0.35, 0.3, 0.1])

    def covariance(x):
        # A's five-year and one-year spreads, B's and C's, on the factor and each one's own shock.
        first = np.array([x[0], x[1], 0, 0, 0])
        roots = [first, x[2] * first + [0, 0, x[3], 0, 0], [x[4], 0, 0, x[5], 0]]
        roots = np.array([*roots, [x[6], 0, 0, 0, x[7]]])
        return roots @ roots.T

    slopes = np.linalg.inv(covariance(values)) @ central_differences(covariance, values).T
    expected = 10 * np.einsum("aij,bji->ab", slopes, slopes) / 2
    fisher = jax.jit(fisher_information, static_argnums=0)(tree, values, np.ones((10, 2, 3), bool))
    assert np.ravel(fisher) == approx(expected.ravel(), rel=1e-6, abs=1e-5)


@pytest.mark.slow
def test_calibrate_agrees_with_fit_and_its_gradient_with_finite_differences(fit):
    problem, lanes = sj.calibration_problem(MODEL, PANEL)
    assert lanes["country"].tolist() == ["All"]
    quotes = problem.quotes["cds_5y_bp"]

    def loading(bump):
        bumped = problem.with_quotes({"cds_5y_bp": quotes.at[0, 50, 2].add(bump)})
        return sj.calibrate(bumped).parameters["Andor/loading"][0]

    assert loading(0.0) == approx(fit.parameters["estimate"][0], abs=1e-5)
    assert jax.grad(loading)(0.0) == approx((loading(0.5) - loading(-0.5)) / 1.0, rel=0.01)


@pytest.mark.slow
def test_a_fixed_value_and_a_warm_start_apply_to_every_country(fit):
    held = sj.fit(MODEL, PANEL, fixed={"loading": 0.4}, start=fit).parameters
    assert held.query("parameter == 'loading'")["estimate"].tolist() == [0.4] * 4
    again = sj.fit(MODEL, PANEL, start=fit).parameters
    assert again["estimate"].tolist() == approx(fit.parameters["estimate"], abs=1e-4)


@pytest.mark.slow
def test_an_index_with_a_duration_is_enough():
    panel = PANEL.drop(columns="cds_1y_bp").rename(columns={"cds_5y_bp": "spread_bp"})
    fit = sj.fit(MODEL, panel, duration=6.5)
    last = fit.fitted.iloc[-1]
    assert 1e4 * fit.pricer("Dorne").spread(6.5) == approx(last["model"], rel=1e-3)
    assert 1e4 * fit.pricer("Dorne", marked=True).spread(6.5) == approx(last["market"])


@pytest.mark.slow
def test_a_backtest_knows_only_the_past_and_beats_the_last_quote():
    tested = sj.backtest(MODEL, PANEL)
    predictions = tested.predictions.set_index(["country", "series", "date"])
    errors = predictions[["predicted", "last_quote"]].sub(predictions["market"], axis="index")
    assert errors["predicted"].std() < 0.8 * errors["last_quote"].std()
    later = PANEL["cds_5y_bp"] * np.where(PANEL["date"] > "2021-09", 1 + PANEL.index % 3 / 20, 1)
    changed = sj.backtest(MODEL, PANEL.assign(cds_5y_bp=later)).predictions
    before, after = (
        x.query("date < '2021-09'")["predicted"] for x in (tested.predictions, changed)
    )
    assert after.tolist() == approx(before, rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*intervals are approximate")
def test_a_posterior_has_each_country_and_prices_its_book(fit, tmp_path):
    sj.sample(MODEL, PANEL, method="laplace", priors={"beta_fx": (0.0, 0.4)}).save(tmp_path)
    posterior = sj.load_posterior(tmp_path)
    table = posterior.tables["posterior"].merge(fit.parameters, on=["country", "parameter"])
    assert len(table) == len(fit.parameters)
    assert table["estimate"].between(table["q05"], table["q95"]).all()
    assert posterior.price(BOOK)["marked_quote"][:2].tolist() == approx(
        fit.price(BOOK)["marked_quote"][:2]
    )
    assert set(sj.numpyro_model(MODEL, PANEL).start) > {"Andor/loading", "Borea/vol_fx"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sovjax.DataWarning")
def test_real_quotes_are_filled_better_than_by_a_regression_on_peers(real_panels):
    panel = real_peers.real_panel(real_panels, next(iter(real_peers.PANELS)))
    model, regression, coverage = real_peers.scores(panel, past_only=False)
    assert model < regression and 0.85 < coverage < 0.95


@pytest.mark.slow
def test_cds_that_end_long_before_the_index_are_named():
    panel = PANEL.assign(spread_bp=PANEL["cds_5y_bp"] + 50 + PANEL.index % 5)
    panel.loc[(panel["country"] == "Dorne") & (panel["date"] > "2021-06"), "cds_5y_bp"] = np.nan
    with pytest.warns(sj.DataWarning, match="Dorne: its CDS end on 2021-05-26"):
        sj.fit(MODEL, panel)
