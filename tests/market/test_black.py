import jax
import numpy as np
import pytest
import QuantLib as ql

import sovjax as sj
from tests.helpers import approx, central_differences


@pytest.fixture
def options():
    rng = np.random.default_rng(0)
    t, vol = 10 ** rng.uniform(-2.6, 1, 500), 10 ** rng.uniform(-2.3, 0.1, 500)
    return rng.uniform(-4, 4, 500) * vol * np.sqrt(t), t, vol


@pytest.mark.parametrize("kind", [ql.Option.Call, ql.Option.Put])
def test_prices_match_quantlib(options, kind):
    k, t, vol = options
    expected = np.vectorize(ql.blackFormula, otypes=[float])(kind, np.exp(k), 1.0, vol * np.sqrt(t))
    ours = sj.black_price(k, t, vol, kind == ql.Option.Call)
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-15)


def test_the_inverse_recovers_the_vol(options):
    k, t, vol = options
    solution = sj.black_implied_vol(k, t, sj.black_price(k, t, vol, k > 0), k > 0)
    assert np.all(solution.status == sj.Status.OK)
    np.testing.assert_allclose(solution.value, vol, rtol=1e-9)


def test_an_expired_option_is_worth_its_intrinsic_value():
    k = np.array([-0.1, 0.0, 0.1])
    np.testing.assert_allclose(sj.black_price(k, 0.0, 0.2), np.maximum(1 - np.exp(k), 0))
    np.testing.assert_allclose(sj.black_price(k, 1.0, 0.0, False), np.maximum(np.exp(k) - 1, 0))


def test_each_bad_price_has_its_own_status_and_spoils_no_other_lane():
    prices = np.array([0.05, 1.2, np.nan, -np.expm1(-0.1), 0.15])
    solution = sj.black_implied_vol(-0.1, 1.0, prices)
    names = [sj.Status(int(code)).name for code in solution.status]
    assert names == ["BELOW_INTRINSIC", "ABOVE_MAXIMUM", "INVALID_INPUT", "NO_TIME_VALUE", "OK"]
    assert np.isnan(solution.value[:4]).all()
    assert sj.black_price(-0.1, 1.0, solution.value[4]) == approx(0.15)
    assert "intrinsic" in sj.Status.BELOW_INTRINSIC.remedy


@pytest.mark.parametrize("k", [-0.1, 0.0, 0.2])
@pytest.mark.parametrize(
    "function", [lambda x: sj.black_price(*x), lambda x: sj.black_implied_vol(*x).value]
)
def test_gradients(function, k):
    point = np.array([k, 0.7, 0.2])
    expected = central_differences(function, point, step=1e-5)
    np.testing.assert_allclose(jax.grad(function)(point), expected, rtol=1e-6)
