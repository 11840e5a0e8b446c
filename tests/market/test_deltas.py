from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import sovjax as sj
from tests.helpers import approx, central_differences

KINDS = {
    "forward": ql.DeltaVolQuote.Fwd,
    "spot": ql.DeltaVolQuote.Spot,
    "forward_pa": ql.DeltaVolQuote.PaFwd,
    "spot_pa": ql.DeltaVolQuote.PaSpot,
}


def calculator(name, delta, t, vol, rate):
    side, discount = ql.Option.Call if delta > 0 else ql.Option.Put, np.exp(-rate * t)
    return ql.BlackDeltaCalculator(side, KINDS[name], 1.0, discount, discount, vol * t**0.5)


@pytest.mark.parametrize("name", KINDS)
def test_strikes_and_deltas_match_quantlib(name):
    ours = sj.FXConvention(delta=name)
    for delta, t, vol in product([-0.7, -0.1, 0.1, 0.25], [0.02, 3.0], [0.04, 0.3]):
        theirs = calculator(name, delta, t, vol, 0.05)
        k, status = ours.log_moneyness(delta, t, vol, 0.05)
        assert status == sj.Status.OK
        assert np.exp(k) == approx(theirs.strikeFromDelta(delta), rel=1e-8)
        assert ours.option_delta(k, t, vol, delta > 0, 0.05) == approx(delta)
        neutral = theirs.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral)
        assert np.exp(ours.atm_log_moneyness(t, vol)) == approx(neutral)
    assert sj.FXConvention(delta=name, atm="forward").atm_log_moneyness(1.0, 0.2) == 0


def test_published_strikes(real_panels):
    cases = pd.read_csv(real_panels.parent / "delta_strikes.csv", dtype={"strike": str})
    for case in cases.itertuples():
        convention, rate = sj.FXConvention(delta=case.delta_type), -np.log(case.df_foreign)
        k = convention.log_moneyness(case.delta, 1.0, case.stdev, rate).value
        strike = case.spot * case.df_foreign / case.df_domestic * np.exp(k)
        # The inputs are rounded to five digits or more, and Castagna's strikes to four.
        last_digit = 10.0 ** -len(case.strike.partition(".")[2])
        assert strike == approx(float(case.strike), rel=2e-5, abs=last_digit)
        theirs = calculator(case.delta_type, case.delta, 1.0, case.stdev, rate)
        assert np.exp(k) == approx(theirs.strikeFromDelta(case.delta), rel=1e-8)


def test_an_adjusted_call_has_no_strike_or_the_higher_of_two():
    adjusted = sj.FXConvention(delta="forward_pa")
    k, status = adjusted.log_moneyness(0.25, 1.0, np.array([1.5, 1.0]))
    assert status.tolist() == [sj.Status.NO_SUCH_STRIKE, sj.Status.OK] and np.isnan(k[0])
    grid = np.linspace(-4, 4, 8001)
    above = np.asarray(adjusted.option_delta(grid, 1.0, 1.0)) > 0.25
    assert not above[0] and k[1] == approx(grid[above][-1], abs=1e-3)


@pytest.mark.parametrize("name", ["forward", "spot_pa"])
def test_a_brokers_strangle_has_its_quoted_price_on_the_smile(name):
    atm, skew, butterfly, t, rate = 0.18, 0.06, 0.008, 1.0, 0.04
    broker = sj.FXConvention(delta=name, strangle="broker")
    smile = sj.smile_from_quotes(atm, skew, butterfly, t, convention=broker, rate=rate)
    vol_at, flat = np.poly1d(np.polyfit(smile.log_moneyness, smile.vol, 2)), atm + butterfly
    gap = 0
    for side, delta in [(ql.Option.Put, -0.25), (ql.Option.Call, 0.25)]:
        strike = calculator(name, delta, t, flat, rate).strikeFromDelta(delta)
        prices = [ql.blackFormula(side, strike, 1, vol) for vol in (vol_at(np.log(strike)), flat)]
        gap += prices[0] - prices[1]
    assert abs(gap) < 1e-9
    assert smile.vol[2] - smile.vol[0] == approx(skew)
    assert abs(smile.vol[::2].mean() - flat) > 5e-4


@pytest.mark.slow
def test_gradients_under_every_rule_at_once():
    rules = sj.FXConvention(delta="spot_pa", atm="forward", strangle="broker")

    def function(x):
        return jnp.concatenate(sj.smile_from_quotes(*x[:4], convention=rules, rate=x[4]))

    point = np.array([0.18, 0.06, 0.008, 1.0, 0.04])
    expected = central_differences(function, point, 1e-5)
    np.testing.assert_allclose(jax.jit(jax.jacrev(function))(point), expected, atol=1e-7)


def test_mistakes_are_named():
    with pytest.raises(sj.InputError, match="Choose from: forward, spot"):
        sj.FXConvention(delta="pa")
    with pytest.raises(sj.InputError, match="needs the dollar rate"):
        sj.FXConvention(delta="spot").log_moneyness(0.25, 1.0, 0.1)
