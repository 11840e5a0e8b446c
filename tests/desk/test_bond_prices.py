"""Bonds that have their own prices, and books on a curve of bonds. All quotes are simulated."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import sovjax as sj
from sovjax.data.positions import load_positions
from sovjax.data.terms import cash_flows
from sovjax.desk.bond_shifts import shifted_prices, shifts_to_prices
from sovjax.desk.marking import MarkedCurve
from sovjax.desk.revaluation import _dirty_prices
from tests.helpers import approx

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
RELEASE = Path(__file__).parents[1] / "release" / "ccba3b3"
USD = sj.Curve(np.ones(1), np.full(1, 0.04))
DATES = pd.date_range("2021-01-06", periods=130, freq="7D")
RATES = pd.DataFrame({"date": DATES, "usd_5y_pct": 4.0})
TERMS = pd.DataFrame(
    {"bond": list("ABC"), "coupon_pct": 7.0, "maturity": ["2026-06-15", "2030-06-15", "2040-06-15"]}
)
BOOK = pd.DataFrame(
    {
        "name": ["cds", "unquoted", "cds 2y", "cheap"],
        "kind": ["cds", "bond", "cds", "bond"],
        "maturity": ["5y", "2032-03-01", "2y", "2032-03-01"],
        "coupon_bp": 100,
        "coupon_pct": 6.0,
        "notional": 1e6,
        "price": [np.nan, np.nan, np.nan, 55.0],
    }
)


def flat(hazard, recovery=0.25):
    return sj.HazardCurve(sj.Curve(np.ones(1), np.asarray(hazard)[..., None]), recovery)


def flows_of(terms):
    terms = terms.assign(maturity=pd.to_datetime(terms["maturity"]))
    return cash_flows(terms.assign(frequency=2, day_count="30/360"))


@pytest.mark.parametrize("recovery_of", ["face", "treasury"])
def test_every_price_is_matched_and_the_scenarios_grid_agrees(recovery_of):
    rng = np.random.default_rng(0)
    maturities = DATES[0] + pd.to_timedelta(np.geomspace(5, 14_000, 200).round(), "D")
    coupons = rng.choice([0.0, 1.0, 6.0, 12.0], 200)
    flows = flows_of(
        pd.DataFrame({"date": DATES[0], "coupon_pct": coupons, "maturity": maturities})
    )

    @jax.jit
    def marked(hazard, prices):
        curve = MarkedCurve.of(flat(0.01, 0.4), np.ones(1)).shifted(0.0, hazard)
        shifts = shifts_to_prices(curve, prices, flows, USD, recovery_of)
        arguments = curve, shifts, flows, USD, recovery_of
        return shifts, shifted_prices(*arguments), _dirty_prices(*arguments)

    for hazard in (0.002, 0.05, 1.5):
        prices = rng.uniform(0.02, 1.6, 200)
        shifts, exact, on_grid = marked(hazard, prices)
        assert exact == approx(prices + flows.accrued, rel=1e-9)
        assert on_grid == approx(exact, rel=0.03)
        assert np.mean(np.isclose(shifts.scale, 1)) > 0.9
        own, *_ = marked(hazard, np.full(200, np.nan))
        assert np.abs(np.transpose(own) - [0, 1, 1]).max() < 1e-9
    # Those prices are extreme. For yields from 5% to 20%, the grid errs by under a basis point.
    _, exact, on_grid = marked(0.05, np.asarray(flows.clean_price(rng.uniform(0.05, 0.2, 200))))
    assert on_grid == approx(exact, abs=1e-4)


def test_a_position_takes_a_price_only_if_it_is_a_bond_and_per_hundred():
    with pytest.warns(sj.DataWarning, match="not bonds"):
        prices = load_positions(BOOK.assign(price=["at par", "", "", "55"]))["clean_price"]
    assert list(prices.fillna(0)) == [0, 0, 0, 55]
    with pytest.raises(sj.InputError, match=r"row 3: clean_price is 0.55.*per 100"):
        load_positions(BOOK.assign(price=BOOK["price"] / 100))


@pytest.fixture(scope="module")
def bonds():
    hazards = 0.05 * np.exp(np.random.default_rng(1).normal(0, 0.04, len(DATES)).cumsum())
    quotes = RATES[["date"]].merge(TERMS, "cross").assign(country="Ghana")
    prices = sj.bond_price(flat(hazards.repeat(3)), flows_of(quotes), 0.04, recovery_of="face")
    prices = 100 * np.asarray(prices)
    return quotes.assign(bid=prices - 0.25, ask=prices + 0.25)


@pytest.fixture(scope="module")
def fit(bonds):
    return sj.fit("hazard-curve", RATES, bonds=bonds)


@pytest.mark.slow
def test_a_bonds_risks_are_those_of_the_curve_that_gives_its_price(fit):
    model = fit.pricer()
    flows = flows_of(BOOK[3:].assign(date=DATES[-1]))

    def dirty(shift, rate=0.04):
        shifted = sj.HazardCurve(
            sj.Curve(model.hazards.times, model.hazards.forwards + shift), 0.25
        )
        return (sj.bond_price(shifted, flows, rate, recovery_of="face") + flows.accrued).item()

    value = 0.55 + flows.accrued.item()
    shift = brentq(lambda x: dirty(x) - value, 0, 2)
    risk = fit.risk(BOOK).positions.set_index("name")
    prices = fit.price(BOOK, shocks={"spread": 1e-6}).set_index("name")
    assert risk["value"]["cheap"] == approx(1e6 * value)
    assert risk["jump_to_default"]["cheap"] == approx(1e6 * (0.25 - value))
    assert risk["cs01"].to_numpy() == approx(100 * prices["change"].to_numpy(), rel=1e-3)
    with pytest.warns(sj.DataWarning, match="cheap is near the fit's recovery or under it"):
        under = fit.risk(BOOK.assign(price=BOOK["price"] - 45)).positions.iloc[3]
    assert under["jump_to_default"] == approx(-under["value"] / 11)
    # The curve is nearly flat, so a move in its level is nearly parallel.
    slopes = [dirty(x + 1e-6) - dirty(x) for x in (shift, 0)]
    assert risk["cs01"]["cheap"] / risk["cs01"]["unquoted"] == approx(np.divide(*slopes), rel=0.05)
    assert prices["marked_value"].to_numpy()[:3] == approx(prices["value"].to_numpy()[:3], rel=1e-5)


@pytest.mark.slow
def test_bonds_stay_on_their_curve_and_history_where_cds_are_quoted(fit, bonds):
    spreads = 700 * np.exp(np.random.default_rng(2).normal(0, 0.01, len(DATES)).cumsum())
    both = sj.fit("hazard-curve", RATES.assign(country="Ghana", cds_5y_bp=spreads), bonds=bonds)
    prices = both.price(BOOK)
    assert list(prices["name"][:4]) == list(BOOK["name"])
    assert prices["marked_quote"][0] == approx(spreads[-1])
    for table, alone, column in [
        (prices, fit.price(BOOK), "marked_value"),
        (both.risk(BOOK).positions, fit.risk(BOOK).positions, "cs01"),
        (both.var(BOOK), fit.var(BOOK), "default_loss_Ghana"),
    ]:
        assert table[column][1:4:2].to_numpy() == approx(alone[column][1:4:2].to_numpy(), rel=1e-6)
    held = BOOK[1::2]
    assert both.var(held)["var"].to_numpy() == approx(fit.var(held)["var"].to_numpy(), rel=1e-6)
    assert (fit.var(held)["var"] > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("every", [None, "month"])
def test_an_update_with_bonds_alone_gives_what_a_whole_fit_does(bonds, every, tmp_path):
    options = {"every": every, "from_date": "2021-06-01"}
    quotes = bonds.merge(RATES)
    sj.fit("hazard-curve", bonds=quotes, to_date="2022-12-31", **options).save(tmp_path)
    updated = sj.load(tmp_path).update(bonds=quotes)
    whole = sj.fit("hazard-curve", bonds=quotes, **options)
    pd.testing.assert_frame_equal(
        updated.default_probabilities, whole.default_probabilities, check_dtype=False, rtol=1e-4
    )
    assert updated._sources["bonds"][["bid", "ask"]].notna().all(axis=None)
    with pytest.raises(sj.InputError, match="no dollar curve"):
        sj.load(tmp_path).update(bonds=bonds)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["cdfx", "fx-barrier", "two-factor", "strategic-default"])
def test_every_model_marks_a_bond_to_its_own_price(case):
    fit = sj.load(RELEASE / f"{case}.json")
    book = pd.DataFrame(
        {"kind": "bond", "maturity": "8y", "coupon_pct": 6, "notional": 1, "price": [5, 70, 170]}
    )
    prices = fit.price(book, shocks={"spread": 1e-6})[:3]
    risk = fit.risk(book).positions[:3]
    assert list(prices["marked_quote"]) == [5, 70, 170]
    assert risk["value"].to_numpy() == approx(prices["marked_value"].to_numpy())
    assert (risk["jump_to_default"] < 0).all() and (prices["change"][1:] < 0).all()
