import jax
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from benchmarks import implied_recovery
from sovjax.data.terms import cash_flows
from tests.helpers import approx

DAYS = pd.bdate_range("2024-03-04", periods=3)
RATES = pd.DataFrame({"date": DAYS, "country": "Ghana", "usd_5y_pct": 4.0})
TERMS = pd.DataFrame(
    {
        "bond": [f"GH{year}" for year in (26, 27, 29, 31, 34, 39, 44, 51)],
        "coupon_pct": [8.0, 6.25, 7.5, 5.0, 8.5, 6.0, 4.0, 8.75],
        "maturity": pd.to_datetime(
            [f"20{year}-06-15" for year in (26, 27, 29, 31, 34, 39, 44, 51)]
        ),
    }
)
RISING = sj.HazardCurve(sj.Curve([1.0, 3.0, 7.0, 30.0], [0.025, 0.04, 0.055, 0.06]), 0.25)
DISTRESSED = sj.HazardCurve(sj.Curve([1.0, 3.0, 30.0], [0.9, 0.6, 0.4]), 0.18)


def flows_of(quotes):
    return cash_flows(quotes.assign(frequency=2, day_count="30/360"))


def priced(model, terms=TERMS):
    quotes = RATES[["date", "country"]].merge(terms, "cross")
    prices = sj.bond_price(model, flows_of(quotes), 0.04, recovery_of="face")
    return quotes.assign(clean_price=100 * np.asarray(prices))


def fit_of(quotes, **options):
    return sj.fit("hazard-curve", RATES, bonds=quotes, keep="all", **options)


def with_last_price(quotes, bond, price):
    is_changed = (quotes["date"] == DAYS[-1]) & (quotes["bond"] == bond)
    return quotes.assign(clean_price=quotes["clean_price"].mask(is_changed, price))


@pytest.fixture(scope="module")
def quotes():
    return priced(RISING)


@pytest.fixture(scope="module")
def fit(quotes):
    return fit_of(quotes)


def test_the_curve_is_recovered_and_its_pricer_gives_the_fitted_spreads(fit, quotes, tmp_path):
    fit.save(tmp_path)
    model = sj.load(tmp_path).pricer()
    years = np.array([3.0, 5.0, 10.0])
    assert model.default_probability(years) == approx(RISING.default_probability(years), rel=0.02)
    last = fit.default_probabilities.iloc[-1]
    assert last["default_5y"] == approx(model.default_probability(5.0))
    assert last["default_1y_q05"] < RISING.default_probability(1.0) < last["default_1y_q95"]
    flows = flows_of(quotes.tail(8))
    spreads = flows.z_spread(sj.bond_price(model, flows, 0.04, recovery_of="face"), 0.04).value
    assert 1e4 * spreads == approx(fit.fitted["model"].tail(8), abs=0.02)
    assert fit.states["recovery_estimated"].tolist() == [0, 0, 0]
    assert fit.diagnostics["recovery_from"].item().startswith("standard")


def test_one_bad_price_is_named_and_does_not_bend_the_curve(quotes):
    with pytest.warns(sj.DataWarning, match="all but ignores GH29 at 80"):
        spoilt = fit_of(with_last_price(quotes, "GH29", 80.0))
    columns = ["default_3y", "default_5y", "default_10y"]
    others = fit_of(quotes.drop(index=len(quotes) - 6))
    before, after = (x.default_probabilities[columns].iloc[-1] for x in (others, spoilt))
    assert after.tolist() == approx(before, rel=0.01)
    row = spoilt.tables["rich_cheap"].set_index("bond").loc["GH29"].iloc[-1]
    assert row["signal"] == "cheap" and row["gap_bp"] > 400
    fair = sj.bond_price(others.pricer(), flows_of(quotes.iloc[[-6]]), 0.04, recovery_of="face")
    assert row["fair_price"] == approx(100 * fair[0], abs=0.3)


def test_a_bond_with_a_wide_bid_and_ask_counts_for_less(quotes):
    def response(width):
        """Return how far the curve's spread for a bond follows a fall of 0.2 in its price."""
        spreads = []
        for fall in (0, 0.2):
            prices = quotes["clean_price"] - fall * (quotes["bond"] == "GH29")
            widths = np.where(quotes["bond"] == "GH29", width, 0.05)
            given = quotes.assign(clean_price=prices, bid=prices - widths, ask=prices + widths)
            spreads.append(fit_of(given).fitted.query("series == 'GH29'")["model"].iloc[-1])
        return spreads[1] - spreads[0]

    assert 0 < response(2.0) < response(0.05) / 10


@pytest.mark.parametrize(
    ("price", "message"), [(150.0, "riskless.*GH29 at 150"), (7.9, "would recover.*GH29 at 7.9")]
)
def test_a_price_that_no_curve_gives_is_named_and_left_out(quotes, price, message):
    with pytest.warns(sj.DataWarning, match=message):
        assert len(fit_of(with_last_price(quotes, "GH29", price)).fitted) == len(quotes) - 1


def test_a_date_of_yields_is_named_and_the_others_fit(quotes):
    yields = quotes["clean_price"].mask(quotes["date"] == DAYS[1], 7.5)
    with pytest.warns(sj.DataWarning, match="2024-03-05: .* look like yields.*GH26 at 7.5"):
        assert list(fit_of(quotes.assign(clean_price=yields)).states["date"]) == list(DAYS[::2])


def test_a_matured_bond_is_named_and_left_out(quotes):
    old = quotes.assign(maturity=quotes["maturity"].mask(quotes["bond"] == "GH26", DAYS[0]))
    with pytest.warns(sj.DataWarning, match="matured.*GH26"):
        assert len(fit_of(old).fitted) == len(quotes) - 3


def test_distressed_prices_give_the_recovery_unless_the_user_does():
    quotes = priced(DISTRESSED)
    assert quotes["clean_price"].median() < 30
    fit = fit_of(quotes)
    last = fit.states.iloc[-1]
    assert last["recovery_estimated"] and last["recovery_q05"] < 0.18 < last["recovery_q95"] < 0.25
    assert fit.diagnostics["recovery_from"].item() == "the bonds' prices"
    assert fit.pricer().default_probability(2.0) == approx(
        DISTRESSED.default_probability(2.0), rel=0.05
    )
    assert fit_of(quotes, recovery=0.18).states["recovery_estimated"].sum() == 0


@pytest.mark.slow
@pytest.mark.parametrize("price", [101.0, 60.0, 30.0, 20.0])
def test_one_bond_is_repriced_at_any_price(price):
    quotes = priced(RISING, TERMS[4:5]).assign(clean_price=price)
    fit = fit_of(quotes)
    repriced = sj.bond_price(fit.pricer(), flows_of(quotes.tail(1)), 0.04, recovery_of="face")
    assert 100 * repriced[0] == approx(price, abs=0.05)
    assert fit.states["recovery_estimated"].iloc[-1] == (price < 25)
    assert fit.tables["rich_cheap"].empty


@pytest.mark.slow
def test_calibrate_agrees_with_fit_and_its_gradient_with_finite_differences(fit, quotes):
    problem, _ = sj.calibration_problem("hazard-curve", RATES, bonds=quotes, keep="all")

    def five_years(bump):
        bumped = problem.with_quotes({"clean_price": problem.quotes["clean_price"] + bump})
        return bumped.model(sj.calibrate(bumped).parameters).hazards.forwards[:, 5].sum()

    assert five_years(0.0) == approx(fit.states["hazard_5y"].sum(), rel=1e-5)
    differences = (five_years(0.02) - five_years(-0.02)) / 0.04
    assert jax.grad(five_years)(0.0) == approx(differences, rel=2e-3) and differences < 0


@pytest.mark.slow
def test_a_bond_against_the_others_is_near_a_refit_without_it(quotes):
    noisy = quotes.assign(clean_price=quotes["clean_price"] + np.tile([0.1, -0.15, 0.2, 0], 6))
    table = fit_of(noisy).tables["rich_cheap"].query("bond == 'GH29'").tail(1)
    model = fit_of(noisy[noisy["bond"] != "GH29"]).pricer()
    refitted = sj.bond_price(model, flows_of(noisy.iloc[[-6]]), 0.04, recovery_of="face")
    assert table["fair_price"].tolist() == approx(100 * refitted, abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sovjax.DataWarning")
def test_the_intervals_cover_simulated_distressed_curves():
    # The limits are three standard errors of 200 dates.
    figures = implied_recovery.coverage(250, bonds=8, noise=0.4)
    assert 0.835 < figures["Recovery covered"] < 0.965
    assert figures["RMS error"] < figures["That of the standard"] / 2


def test_an_index_gives_a_curve_of_the_usual_shape_that_says_what_it_rests_on():
    panel = RATES.assign(spread_bp=[600.0, 9000.0, 640.0], duration=6.0)
    with pytest.warns(sj.DataWarning, match="2024-03-05: no curve reprices spread_bp"):
        fit = sj.fit("hazard-curve", panel, keep="all")
    assert 1e4 * fit.pricer().spread(6.0) == approx(640)
    last = fit.default_probabilities.iloc[-1]
    assert last["default_1y_q05"] < last["default_1y"] < last["default_5y"] / 5
    assert "one index spread, and the usual shape" in fit.summary()
    with pytest.raises(sj.FitError, match="Give --duration"):
        sj.fit("hazard-curve", panel.drop(columns="duration"), keep="all")


@pytest.mark.slow
def test_countries_with_bonds_cds_and_an_index_share_one_fit(fit, quotes, tmp_path):
    others = [RATES.assign(country="Peru", cds_5y_bp=[90, 92, 91])]
    others.append(RATES.assign(country="Kenya", spread_bp=[600, 610, 640], duration=6.0))
    panel = pd.concat([RATES, *others])
    sj.fit("hazard-curve", panel, bonds=quotes).save(tmp_path)
    mixed = sj.load(tmp_path)
    assert list(mixed.monitor["country"]) == ["Kenya", "Ghana", "Peru"]
    assert mixed.monitor[["default_5y", "recovery"]].notna().all(axis=None)
    for row in mixed.monitor.itertuples():
        assert mixed.pricer(row.country).default_probability(5.0) == approx(row.default_5y)
    assert mixed.monitor["default_5y"][1] == approx(fit.monitor["default_5y"][0])
    with pytest.raises(sj.InputError, match="cannot share a problem"):
        sj.calibration_problem("hazard-curve", panel, bonds=quotes)
