"""Bonds as they are issued, against QuantLib, and as files describe them."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import sovjax as sj
from sovjax.data.bonds import load_bonds
from sovjax.data.cds_quotes import load_cds_quotes
from sovjax.data.terms import cash_flows
from sovjax.desk.upfront import converted
from sovjax.market.calendars import business_days, following
from sovjax.market.cds_dates import cash_settlement
from tests.helpers import approx
from tests.simulated import cds_panel

BASES = {
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30/360 US": ql.Thirty360(ql.Thirty360.USA),
    "act/act": ql.ActualActual(ql.ActualActual.ISMA),
}
NYSE = ql.UnitedStates(ql.UnitedStates.NYSE)


def random_bond(rng):
    """Ours and QuantLib's, with an odd first period, a step-up and repayments; and its basis."""
    frequency, day_count = int(rng.choice([1, 2, 4])), str(rng.choice(list(BASES)))
    # A full period always pays a full coupon here, which 30/360 need not on other days.
    month_end = bool(rng.integers(2))
    end = ql.Date(int(rng.integers(1, 28)), int(rng.integers(1, 13)), int(rng.integers(2032, 2040)))
    end = ql.Date.endOfMonth(end) if month_end and day_count != "30/360" else end
    step, eom = 12 // frequency, ql.Date.isEndOfMonth(end)
    first = ql.NullCalendar().advance(end, -step * frequency * 8, ql.Months, ql.Unadjusted, eom)
    issue = first - int(rng.integers(20, 55 * step))
    plain = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, eom
    schedule = ql.Schedule(issue, end, ql.Period(frequency), *plain, first)
    dates, rates = [date.ISO() for date in schedule], rng.uniform(0.01, 0.1, 2)
    coupons = {dates[0]: rates[0], dates[3]: rates[1]}
    ours = sj.Bond(
        coupons,
        dates[-1],
        frequency=frequency,
        day_count=day_count,
        issue=dates[0],
        first_coupon=dates[1],
        amortisation={dates[4]: 0.25, dates[6]: 0.5},
        calendar="NYSE",
    )
    faces = [100.0] * 4 + [75.0] * 2 + [25.0] * (len(dates) - 7)
    by_period = [rates[0]] * 3 + [rates[1]] * (len(dates) - 4)
    basis = (
        BASES[day_count]
        if day_count != "act/act"
        else ql.ActualActual(ql.ActualActual.ISMA, schedule)
    )
    leg = ql.FixedRateLeg(schedule, basis, faces, by_period, ql.Following, paymentCalendar=NYSE)
    return ours, ql.Bond(0, NYSE, issue, leg), schedule


@pytest.mark.parametrize("seed", range(40))
def test_random_bonds_match_quantlib(seed):
    rng = np.random.default_rng(seed)
    ours, theirs, schedule = random_bond(rng)
    days = [schedule[0] + int(rng.integers(most)) for most in (schedule[1] - schedule[0], 2500)]
    days = [NYSE.adjust(day) for day in days]
    flows, prices = ours.cash_flows([day.ISO() for day in days]), rng.uniform(0.2, 1.3, 2)
    for n, day in enumerate(days):
        assert flows.accrued[n] == approx(theirs.accruedAmount(day) / 100, abs=1e-13)
        if ours.day_count == "30/360 US" and any(
            x.month() == 2 and x.dayOfMonth() > 27 for x in schedule
        ):
            continue  # QuantLib pays 178 days of a full coupon there
        later = [flow for flow in theirs.cashflows() if flow.date() > day]
        due = np.array([((x.date() - day) / 365, x.amount() / theirs.notional(day)) for x in later])
        # One width for all, so that the solver compiles once.
        remaining = sj.CashFlows(
            *(
                np.pad(x[n], (0, 40 - x.shape[1]))
                for x in (flows.times, flows.amounts, flows.face, flows.periods)
            ),
            flows.accrued[n],
            2.0,
        )
        spread = float(remaining.z_spread(prices[n], 0.03).value)
        dirty = due[:, 1] @ np.exp(-(0.03 + spread) * due[:, 0])
        assert dirty == approx(prices[n] + flows.accrued[n], abs=1e-10)


@pytest.mark.parametrize("day_count", BASES)
def test_the_yield_of_a_long_first_coupon_matches_quantlib(day_count):
    terms = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    schedule = ql.Schedule(
        ql.Date(4, 9, 2020), ql.Date(9, 7, 2030), ql.Period(2), *terms, ql.Date(9, 7, 2021)
    )
    theirs, day = (
        ql.FixedRateBond(0, 100, schedule, [0.05], BASES[day_count]),
        ql.Date(10, 11, 2020),
    )
    ours = sj.Bond(
        0.05, "2030-07-09", day_count=day_count, issue="2020-09-04", first_coupon="2021-07-09"
    )
    expected = theirs.bondYield(
        ql.BondPrice(60, ql.BondPrice.Clean), BASES[day_count], ql.Compounded, 2, day, 1e-13
    )
    assert ours.cash_flows("2020-11-10").bond_yield(0.6).value == approx(expected, abs=1e-9)


def test_month_ends():
    on_the_28th = sj.Bond(0.06, "2030-02-28", end_of_month=False)
    assert on_the_28th.cash_flows("2026-08-28").accrued == 0
    for day_count, accrued in {"30/360 US": 0.005, "30/360": 0.0055}.items():
        flows = sj.Bond(0.06, "2030-08-31", day_count=day_count).cash_flows("2027-03-31")
        assert flows.accrued == approx(accrued)


def test_any_positive_price_has_a_yield_and_a_spread():
    flows = sj.Bond(0.0825, "2021-05-24").cash_flows("2021-05-14")
    assert flows.z_spread(0.1625, 0.01).value == approx(59.9447, abs=5e-5)
    prices = np.geomspace(1e-9, 1e6, 31)
    for payments in (flows, sj.Bond(0.0, "2120-01-01").cash_flows("2021-05-14")):
        spreads, status = payments.z_spread(prices, 0.01)
        terms = np.log(payments.amounts[-1]) - (0.01 + spreads) * payments.times[-1]
        np.testing.assert_allclose(terms, np.log(prices + payments.accrued), atol=1e-9)
        assert not status.any() and not payments.bond_yield(prices).status.any()


def test_a_cds_keeps_off_a_calendars_holidays():
    plain, american = (sj.StandardCDS("2023-08-31", "2028-06-20", calendar=x) for x in (None, "US"))
    # Cash settles on 6 September and not the 5th, as the 4th is Labor Day.
    first, second = (contract.upfront(0.05, 0.05, 0.04).value for contract in (plain, american))
    assert first == approx(second)
    first, second = (
        contract.legs(sj.FXBarrier(1, 2, 0.02, 0.2), 0.04).protection
        for contract in (plain, american)
    )
    assert second / first == approx(np.exp(0.04 / 365))
    with pytest.raises(sj.InputError, match="calendar is 'Narnia'"):
        sj.Bond(0.05, "2030-01-01", calendar="Narnia")


def test_a_cds_keeps_off_juneteenth():
    quote = {"date": "2022-07-15", "maturity": "5y", "coupon_bp": 500, "spread_bp": 800}
    curve = {"date": pd.to_datetime(["2022-07-15", "2032-07-15"]), "discount": [1, 0.75]}
    table = converted(
        load_cds_quotes(pd.DataFrame([quote | {"recovery": 0.25}])), pd.DataFrame(curve)
    )
    assert table["accrued"].item() == approx(0.05 * 25 / 360)
    fed = ql.UnitedStates(ql.UnitedStates.FederalReserve)
    for year in range(2023, 2070):
        traded = ql.Date(15, 7, year)
        accrued = sj.StandardCDS(traded.ISO(), f"{year}-12-20").accrued
        assert 360 * accrued == approx(traded - fed.adjust(ql.Date(20, 6, year)) + 1)
        settled = cash_settlement(np.datetime64(f"{year}-06-17"), None)
        assert str(settled) == fed.advance(ql.Date(17, 6, year), 3, ql.Days).ISO()


@pytest.mark.parametrize("name", ["US+GB", "us+uk", "US+GB-ENG"])
def test_the_british_calendar_is_londons(name):
    both = ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.Settlement), ql.UnitedKingdom())
    days = np.arange("2022-01-01", "2040-01-01", dtype="M8[D]")
    theirs = [both.isBusinessDay(ql.Date.from_date(day)) for day in days.tolist()]
    assert np.is_busday(days, busdaycal=business_days(name)).tolist() == theirs


@pytest.mark.parametrize(
    ("country", "theirs", "day"),
    [
        ("CH", ql.Switzerland(), "2027-03-29"),
        ("DE", ql.Germany(ql.Germany.Settlement), "2027-05-27"),
        ("CA", ql.Canada(), "2027-05-24"),
        ("AU", ql.Australia(), "2027-10-04"),
    ],
)
def test_a_federations_calendar_is_its_financial_centres(country, theirs, day):
    assert str(following(day, country)) == theirs.adjust(ql.DateParser.parseISO(day)).ISO() != day


def test_a_bond_can_be_redeemed_above_par():
    flows = sj.Bond(0.07, "2028-04-15", amortisation={"2028-04-15": 1.04}).cash_flows("2026-06-01")
    assert flows.amounts == approx([0.035, 0.035, 0.035, 1.075])
    schedule = ql.MakeSchedule(ql.Date(15, 4, 2020), ql.Date(15, 4, 2028), ql.Period("6M"))
    theirs = ql.FixedRateBond(0, 100, schedule, [0.07], BASES["30/360"], ql.Unadjusted, 104)
    price = theirs.cleanPrice(0.08, BASES["30/360"], ql.Compounded, 2, ql.Date(1, 6, 2026))
    assert flows.clean_price(0.08) == approx(price / 100, abs=1e-12)


@pytest.mark.parametrize(
    ("shares", "last"),
    [((0.3, 0.3), 0.4), ((0.3333,) * 3, 0.3334), ((0.3334,) * 3, 0.3332), ((0.3, 0.3, 0.44), 0.44)],
)
def test_the_last_repayment_is_the_rest_or_its_own_share(shares, last):
    schedule = dict(zip(["2027-04-15", "2027-10-15", "2028-04-15"], shares, strict=False))
    flows = sj.Bond(0.0, "2028-04-15", amortisation=schedule).cash_flows("2027-01-01")
    assert flows.amounts == approx([*shares[:2], last])


@pytest.mark.parametrize(
    "schedule",
    [{"2028-04-15": 0.5}, {"2027-04-15": 0.35, "2028-04-15": 0.35}, {"2028-04-15": 104}],
)
def test_repayments_that_name_the_maturity_must_add_up(schedule):
    with pytest.raises(sj.InputError, match=r"add up to \d+% of the face"):
        sj.Bond(0.07, "2028-04-15", amortisation=schedule)


def test_a_short_last_coupon():
    bond = sj.Bond(0.0425, "2026-06-30", issue="2021-06-30", first_coupon="2021-10-15")
    flows = bond.cash_flows("2023-06-06")
    assert 100 * flows.accrued == approx(0.602083, abs=5e-7)
    assert 100 * flows.bond_yield(1.0009).value == approx(4.218490, abs=5e-7)


@pytest.mark.parametrize("day_count", BASES)
@pytest.mark.parametrize("issue", ["2021-06-30", "2021-01-20"])
def test_odd_first_and_last_coupons_match_quantlib(day_count, issue):
    dates = [ql.DateParser.parseISO(day) for day in (issue, "2026-06-30", "2021-10-15")]
    terms = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False
    schedule = ql.Schedule(*dates[:2], ql.Period(2), *terms, dates[2])
    theirs = ql.FixedRateBond(0, 100, schedule, [0.0425], BASES[day_count])
    ours = sj.Bond(
        0.0425, "2026-06-30", day_count=day_count, issue=issue, first_coupon="2021-10-15"
    )
    days = ["2021-08-02", "2023-06-06", "2026-04-15", "2026-05-20"]
    flows = ours.cash_flows(days)
    for n, day in enumerate(map(ql.DateParser.parseISO, days)):
        price = theirs.cleanPrice(0.06, BASES[day_count], ql.Compounded, 2, day)
        assert 100 * flows.accrued[n] == approx(theirs.accruedAmount(day), abs=1e-11)
        assert 100 * flows.clean_price(0.06)[n] == approx(price, abs=1e-10)
        assert 365 * flows.times[n, -1] == approx(dates[1] - day)


RESTRUCTURED = {
    "coupon_pct": 0.125,
    "maturity": "2030-07-09",
    "issue_date": "2020-09-04",
    "first_coupon": "2021-07-09",
    "step_ups": "2021-07-09: 0.5; 2023-07-09: 0,75; 2027-07-09: 1.75%",
    "amortisation": "2024-07-09: 4; 2025-01-09: 48",
}
AS_ISSUED = sj.Bond(
    {"2020-09-04": 0.00125, "2021-07-09": 0.005, "2023-07-09": 0.0075, "2027-07-09": 0.0175},
    "2030-07-09",
    issue="2020-09-04",
    first_coupon="2021-07-09",
    amortisation={"2024-07-09": 0.04, "2025-01-09": 0.48},
)


def test_a_bond_file_gives_the_terms_on_one_row():
    days = ["2020-11-10", "2024-08-01"]
    quotes = pd.DataFrame([RESTRUCTURED, dict(list(RESTRUCTURED.items())[:2])]).assign(
        date=days, bond="A", clean_price=40
    )
    flows = cash_flows(load_bonds(quotes, ["A"], end=None, every=None)["A"])
    assert flows.bond_yield(0.4).value == approx(AS_ISSUED.cash_flows(days).bond_yield(0.4).value)
    mistakes = {
        "amortisation": "2024-07-10: 4",
        "step_ups": "in 2021, 0.5",
        "first_coupon": "2021-07-01",
    }
    for name, text in mistakes.items():
        with pytest.raises(sj.InputError, match="row 0: "):
            load_bonds(quotes.assign(**{name: text}), ["A"], end=None, every=None)


@pytest.mark.slow
def test_a_position_is_priced_on_its_terms():
    panel = cds_panel(1).assign(date=pd.Timestamp("2024-08-01"), usd_5y_pct=4.0)
    fit = sj.fit(
        "hazard-curve",
        panel.drop(columns=panel.filter(like="usd").columns.difference(["usd_5y_pct"])),
    )
    table = fit.price(pd.DataFrame([RESTRUCTURED | {"kind": "bond", "notional": 1.0}]))
    expected = sj.bond_price(
        fit.pricer(), AS_ISSUED.cash_flows("2024-08-01"), 0.04, recovery_of="face"
    )
    assert table["quote"][0] == approx(100 * expected)


def test_a_quote_with_a_country_takes_its_standard_recovery():
    quotes = pd.DataFrame({"date": "2024-03-04", "country": ["Brazil", "Korea"], "maturity": "5y"})
    quotes = load_cds_quotes(quotes.assign(coupon_bp=100, spread_bp=500))
    discounts = pd.DataFrame(
        {"date": pd.to_datetime(["2024-03-04", "2034-03-02"]), "discount": [1, np.exp(-0.4)]}
    )
    table = converted(quotes, discounts)
    contract = sj.StandardCDS("2024-03-04", "2028-12-20")
    assert table["upfront"].tolist() == approx(
        contract.upfront(0.05, 0.01, 0.04, np.array([0.25, 0.4])).value
    )


def test_the_regions_recovery_is_worth_sixty_basis_points_upfront():
    contract = sj.StandardCDS("2026-11-05", "2031-12-20")
    cash = contract.upfront(0.05, 0.01, 0.04, np.array([0.4, 0.25])).value
    assert cash + 0.01 * contract.accrued == approx([0.15313, 0.15920], abs=5e-6)
