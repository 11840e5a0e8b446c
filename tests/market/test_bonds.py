from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.integrate import quad

import sovjax as sj
from tests.helpers import approx, central_differences, paper_model

CURVE = sj.Curve.from_zero_rates([1, 5, 20], [0.02, 0.035, 0.045])
BARRIER = sj.FXBarrier(2.0, 3.5, 0.02, 0.2, hazard=0.01)
SINKER = sj.Bond(
    {"2015-03-15": 0.03, "2026-03-15": 0.06},
    "2031-03-15",
    amortisation={"2024-03-15": 0.2, "2028-09-15": 0.3},
)


def as_quantlib(date):
    return ql.DateParser.parseISO(str(date))


def quantlib_bond(maturity, frequency, day_count, rates, faces, issue=None):
    end = as_quantlib(maturity)
    start = as_quantlib(issue) if issue else end - ql.Period(40, ql.Years)
    plain = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    schedule = ql.Schedule(start, end, ql.Period(frequency), *plain)
    basis = (
        ql.Thirty360(ql.Thirty360.BondBasis)
        if day_count == "30/360"
        else ql.ActualActual(ql.ActualActual.ISMA)
    )
    starts = [date.ISO() for date in schedule][:-1]
    bond = ql.AmortizingFixedRateBond(
        0, list(map(faces, starts)), schedule, list(map(rates, starts)), basis
    )
    return bond, basis


def assert_matches_quantlib(ours, theirs, basis, settlement, price):
    day = ql.Settings.instance().evaluationDate = as_quantlib(settlement)
    flows, quote = ours.cash_flows(settlement), ql.BondPrice(100 * price, ql.BondPrice.Clean)
    convention = basis, ql.Compounded, ours.frequency
    expected = theirs.bondYield(quote, *convention, day, 1e-13, 200)
    assert flows.accrued == approx(theirs.accruedAmount(day) / 100, abs=1e-13)
    assert flows.bond_yield(price).value == approx(expected, abs=1e-10)
    assert flows.clean_price(expected) == approx(price, abs=1e-10)
    assert flows.dirty_price(0.05) == approx(
        theirs.dirtyPrice(0.05, *convention, day) / 100, abs=1e-12
    )
    flat = ql.FlatForward(day, 0.03, ql.Actual365Fixed())
    spread = ql.BondFunctions.zSpread(
        theirs, quote, flat, ql.Actual365Fixed(), ql.Continuous, 1, day, 1e-13
    )
    assert flows.z_spread(price, 0.03).value == approx(spread, abs=1e-10)


@pytest.mark.parametrize("day_count", ["30/360", "act/act"])
@pytest.mark.parametrize("frequency", [1, 2, 4])
def test_fixed_coupons_match_quantlib(frequency, day_count):
    rng = np.random.default_rng(frequency)
    maturity = f"2033-{rng.integers(1, 13):02}-{rng.integers(1, 28):02}"
    ours = sj.Bond(0.0725, maturity, frequency=frequency, day_count=day_count)
    theirs = quantlib_bond(maturity, frequency, day_count, lambda _: 0.0725, lambda _: 100.0)
    for settlement in ["2024-02-29", "2024-01-31", maturity.replace("2033", "2024")]:
        assert_matches_quantlib(ours, *theirs, settlement, rng.uniform(0.5, 1.3))


@pytest.mark.parametrize("settlement", ["2023-05-02", "2029-01-10"])
def test_a_step_up_amortising_bond_matches_quantlib(settlement):
    theirs = quantlib_bond(
        "2031-03-15",
        2,
        "30/360",
        lambda start: 0.06 if start >= "2026-03-15" else 0.03,
        lambda start: 100.0 - 20 * (start >= "2024-03-15") - 30 * (start >= "2028-09-15"),
    )
    assert_matches_quantlib(SINKER, *theirs, settlement, 0.85)


@pytest.mark.parametrize("day_count", ["30/360", "act/act"])
def test_a_short_first_coupon_matches_quantlib(day_count):
    ours = sj.Bond(0.05, "2030-06-10", issue="2024-02-20", day_count=day_count)
    theirs = quantlib_bond(
        "2030-06-10", 2, day_count, lambda _: 0.05, lambda _: 100.0, "2024-02-20"
    )
    assert_matches_quantlib(ours, *theirs, "2024-04-03", 0.97)


@pytest.mark.slow
def test_listed_yields(real_panels):
    for row in pd.read_csv(real_panels / "latam_bonds_one_day.csv").itertuples():
        flows = sj.Bond(row.coupon_pct / 100, row.maturity).cash_flows(row.date)
        assert (
            abs(flows.bond_yield(row.clean_price / 100).value - row.listed_yield_pct / 100) < 1e-4
        )


def test_many_settlement_dates_at_once():
    dates = ["2023-05-02", "2031-03-14", "2028-09-15"]
    batch = sj.bond_price(BARRIER, SINKER.cash_flows(dates), CURVE, recovery_of="face")
    alone = [sj.bond_price(BARRIER, SINKER.cash_flows(d), CURVE, recovery_of="face") for d in dates]
    np.testing.assert_allclose(batch, alone, rtol=1e-13)


@pytest.mark.parametrize("model", [BARRIER, paper_model()], ids=["barrier", "cdfx"])
def test_any_model_prices_a_bond_under_either_recovery(model):
    flows = SINKER.cash_flows("2023-05-02")
    times, values = np.asarray(flows.times), flows.amounts * CURVE.discount(flows.times)
    paid, rest = values @ model.survival(times), values @ model.default_probability(times)
    assert sj.bond_price(model, flows, CURVE) == approx(
        paid + 0.4 * rest - flows.accrued, rel=1e-13
    )
    density = jax.jit(lambda t: CURVE.discount(t) * jax.grad(model.default_probability)(t))
    on_default = np.array([quad(density, *ends, epsabs=1e-10)[0] for ends in pairwise([0, *times])])
    expected = paid + 0.4 * flows.face @ on_default - flows.accrued
    assert sj.bond_price(model, flows, CURVE, recovery_of="face") == approx(expected, abs=2e-6)


@pytest.mark.parametrize(
    ("hazards", "recovery", "cents"), [([0.02, 0.04, 0.05], 0.4, 101), ([0.9, 0.5, 0.3], 0.225, 30)]
)
def test_recovery_of_face_matches_quantlibs_risky_bond_engine(hazards, recovery, cents):
    today = ql.Settings.instance().evaluationDate = as_quantlib("2023-05-02")
    clock, days = ql.Actual365Fixed(), np.array([365, 1825, 7300])
    knots = [today + int(day) for day in (0, *days)]
    default = ql.HazardRateCurve(knots, [hazards[0], *hazards], clock)
    usd = ql.ForwardCurve(knots, [0.02, 0.02, 0.035, 0.045], clock)
    plain = quantlib_bond("2033-09-15", 2, "30/360", lambda _: 0.065, lambda _: 100.0)[0]
    # The engine pays the recovery in the middle of a coupon period, and we pay it at once.
    # So it gets the payments as plain cash, among periods of two days that pay nothing.
    end = plain.maturityDate()
    edges = [today + day for day in range(0, end - today, 2)] + [end]
    periods = [ql.FixedRateCoupon(b, 100, 0, clock, a, b) for a, b in pairwise(edges)]
    cash = [ql.SimpleCashFlow(flow.amount(), flow.date()) for flow in plain.cashflows()]
    bond = ql.Bond(0, ql.NullCalendar(), 100, end, ql.Date(), periods + cash)
    handles = ql.DefaultProbabilityTermStructureHandle(default), ql.YieldTermStructureHandle(usd)
    bond.setPricingEngine(ql.RiskyBondEngine(handles[0], recovery, handles[1]))
    expected = (bond.NPV() - plain.accruedAmount(today)) / 100

    model = sj.HazardCurve(sj.Curve(days / 365, hazards), recovery)
    flows = sj.Bond(0.065, "2033-09-15").cash_flows("2023-05-02")
    rate = sj.Curve(days / 365, [0.02, 0.035, 0.045])
    assert sj.bond_price(model, flows, rate, recovery_of="face") == approx(expected, abs=2e-6)
    assert 100 * expected == approx(cents, abs=0.5)


def test_past_the_barrier_a_bond_is_worth_its_recovery():
    model, flows = sj.FXBarrier(4.0, 3.5, 0.0, 0.2), SINKER.cash_flows("2023-03-15")
    assert sj.bond_price(model, flows, CURVE, recovery_of="face") == approx(0.4)
    assert sj.bond_price(model, flows, CURVE) == approx(
        0.4 * flows.amounts @ CURVE.discount(flows.times)
    )


def test_a_cds_with_recovery_of_treasury():
    model, r, h, t = sj.FXBarrier(1.0, 1e6, 0.0, 0.1, hazard=0.05), 0.03, 0.05, 5.0
    expected = quad(lambda s: h * np.exp(-h * s) * (np.exp(-r * s) - 0.4 * np.exp(-r * t)), 0, t)[0]
    assert sj.cds_legs(model, t, r, recovery_of="treasury").protection == approx(
        expected, rel=1e-10
    )


def test_gradients_and_spread_duration():
    flows = SINKER.cash_flows("2023-05-02")

    @jax.jit
    def outputs(x):
        price = sj.bond_price(sj.FXBarrier(*x[1:]), flows, x[0], recovery_of="face")
        return jnp.stack([price, flows.bond_yield(price).value, flows.z_spread(price, x[0]).value])

    point = np.array([0.03, 2.0, 3.5, 0.02, 0.2, 0.4, 0.01])
    np.testing.assert_allclose(
        jax.jacrev(outputs)(point), central_differences(outputs, point, 1e-5), rtol=1e-6
    )
    spread, slope = jax.value_and_grad(lambda price: flows.z_spread(price, CURVE).value)(0.8)
    assert flows.spread_duration(spread, CURVE) == approx(-1 / slope / (0.8 + flows.accrued))


def test_an_impossible_price_is_a_status():
    solution = SINKER.cash_flows("2023-05-02").bond_yield(np.array([0.9, -1.0, np.nan]))
    assert solution.status.tolist() == [sj.Status.OK, *[sj.Status.INVALID_INPUT] * 2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sj.Bond(5, "2030-01-01"), "0.05 for 5%"),
        (lambda: sj.Bond(0.05, "01/02/2030"), "YYYY-MM-DD"),
        (lambda: sj.Bond(0.05, 10), "YYYY-MM-DD"),
        (lambda: sj.Bond(0.05, "2030-01-01", amortisation={"2028-02-01": 0.5}), "coupon date"),
        (lambda: sj.Bond(0.05, "2030-01-01", amortisation={"2028-01-01": 50}), "not percent"),
        (lambda: SINKER.cash_flows("2031-03-15"), "matures on 2031-03-15"),
        (lambda: SINKER.cash_flows("2014-01-01"), "No coupon applies"),
        (lambda: sj.cds_spread(BARRIER, 5.0, 0.0, recovery_of="par"), "'treasury' or 'face'"),
    ],
)
def test_bad_terms(build, message):
    with pytest.raises(sj.InputError, match=message):
        build()
