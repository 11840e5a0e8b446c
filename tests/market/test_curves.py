import jax
import numpy as np
import pytest
import QuantLib as ql

import sovjax as sj
from tests.helpers import approx, central_differences

TIMES = np.array([0.1, 0.25, 0.7, 1.0, 2.5, 5.0, 8.0])


def test_zero_rates_give_log_linear_discounts_in_any_order():
    curve = sj.Curve.from_zero_rates([10, 1, 0.25], [0.04, 0.02, 0.01])
    expected = np.exp(-np.interp(TIMES, [0, 0.25, 1, 10], [0, 0.0025, 0.02, 0.4]))
    np.testing.assert_allclose(curve.discount(TIMES), expected, rtol=1e-14)
    np.testing.assert_allclose(curve.forward_rate([0.1, 0.5, 30]), [0.01, 0.0175 / 0.75, 0.38 / 9])
    assert (curve.discount(0.0), curve.zero_rate(0.0)) == (1, approx(0.01))


def test_deposits_and_swaps_match_quantlibs_bootstrap():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2020)
    basis, calendar = ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    deposits, swaps = {3: 0.021, 6: 0.024, 12: 0.027}, {2: 0.031, 5: 0.038, 10: 0.036}
    index = ql.IborIndex(
        "usd", ql.Period("6M"), 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, basis
    )
    helpers = [
        ql.DepositRateHelper(r, ql.Period(m, ql.Months), 0, calendar, ql.Unadjusted, False, basis)
        for m, r in deposits.items()
    ] + [
        ql.SwapRateHelper(
            r, ql.Period(y, ql.Years), calendar, ql.Semiannual, ql.Unadjusted, basis, index
        )
        for y, r in swaps.items()
    ]
    theirs = ql.PiecewiseFlatForward(today, helpers, basis)
    ours = sj.Curve.from_deposits_and_swaps(
        [m / 12 for m in deposits], list(deposits.values()), list(swaps), list(swaps.values())
    )
    np.testing.assert_allclose(ours.discount(TIMES), list(map(theirs.discount, TIMES)), rtol=1e-10)


def test_gradients_pass_through_the_bootstrap_under_jit_and_vmap():
    @jax.jit
    def discounts(rates):
        return sj.Curve.from_deposits_and_swaps([0.5], rates[:1], [2, 5], rates[1:]).discount(TIMES)

    rates = np.array([0.02, 0.03, 0.035])
    expected = central_differences(discounts, rates, step=1e-4)
    np.testing.assert_allclose(jax.jacrev(discounts)(rates), expected, atol=1e-8)
    batch = jax.vmap(discounts)(np.stack([rates, 2 * rates]))
    np.testing.assert_allclose(batch[1], discounts(2 * rates))


def test_covered_parity():
    curve = sj.Curve.from_zero_rates([1, 5], [0.02, 0.03])
    local = sj.implied_local_rate(5.0, 5.6, 2.0, curve)
    # A dollar, lent at home or swapped and lent abroad, ends as the same amount.
    assert 5.0 * np.exp(2 * local) / 5.6 == approx(1 / curve.discount(2.0))


@pytest.mark.parametrize(
    ("times", "rates", "message"),
    [([1, 1], [0.1, 0.1], "distinct"), ([0, 1], [0.1, 0.1], "positive"), ([1], [0.1, 0.1], "each")],
)
def test_bad_tenors(times, rates, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Curve.from_zero_rates(times, rates)
