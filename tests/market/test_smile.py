import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import sovjax as sj
from tests.helpers import central_differences


@pytest.mark.parametrize("delta", [0.1, 0.25])
@pytest.mark.parametrize("t", [1 / 52, 1.0, 5.0])
def test_strikes_and_prices_match_quantlib(delta, t):
    smile = sj.smile_from_quotes(0.18, 0.04, 0.01, t, delta=delta)
    np.testing.assert_allclose(smile.vol, [0.17, 0.18, 0.21])
    kinds, deviations = [ql.Option.Put, ql.Option.Call, ql.Option.Call], smile.vol * np.sqrt(t)
    put, straddle, call = (
        ql.BlackDeltaCalculator(kind, ql.DeltaVolQuote.Fwd, 1.0, 1.0, 1.0, deviation)
        for kind, deviation in zip(kinds, deviations.tolist(), strict=True)
    )
    strikes = [
        put.strikeFromDelta(-delta),
        straddle.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral),
        call.strikeFromDelta(delta),
    ]
    np.testing.assert_allclose(np.exp(smile.log_moneyness), strikes, rtol=1e-8)
    prices = np.vectorize(ql.blackFormula, otypes=[float])(kinds, strikes, 1.0, deviations)
    np.testing.assert_allclose(smile.price, prices, rtol=1e-7)


def test_broadcasts_and_differentiates():
    assert sj.smile_from_quotes(np.full((4, 1), 0.1), 0.01, 0.0, [0.5, 1]).price.shape == (4, 2, 3)

    def function(x):
        return jnp.concatenate(sj.smile_from_quotes(*x))

    point = np.array([0.18, 0.04, 0.01, 0.5])
    expected = central_differences(function, point)
    np.testing.assert_allclose(jax.jacrev(function)(point), expected, atol=1e-8)
