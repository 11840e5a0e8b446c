import jax
import numpy as np
import pandas as pd
import pytest

from sovjax.calibration.daily_drift import Days, matched_model
from sovjax.calibration.spreads import quick_errors, quoted
from sovjax.data.bonds import load_bonds
from sovjax.estimation.barrier.pricing import (
    by_day,
    columns_quoted,
    exact_spreads,
    slots,
    with_legs,
)
from sovjax.estimation.barrier.spreads import Spreads, bond_spreads, cds_spreads
from sovjax.models.fx_barrier import FXBarrier
from tests.helpers import central_differences
from tests.simulated import bonds, market


def one_day(kind):
    history = market().set_index("date")
    quotes = load_bonds(bonds(), ["Simulia"], end=None, every=None)["Simulia"]
    if kind == "cds":
        return cds_spreads(
            "", history.tail(1).assign(cds_1y_bp=150.0, cds_10y_bp=420.0), history, True
        )
    found = bond_spreads("", quotes[quotes["date"] == quotes["date"].max()], history, 1.0)
    return found if kind == "bond" else Spreads("zero", found.table)


def quick_weights(quotes):
    quotes, (names, cds) = with_legs(quotes, 0.4, "face"), columns_quoted([quotes])
    places = slots(quotes, pd.Index(quotes.table["date"].unique()), cds)
    given, terms = by_day(quotes, places, (1, len(quotes.table)), names)
    return quoted(given, cds, terms).weights


@pytest.mark.parametrize("kind", ["bond", "zero", "cds"])
def test_quick_prices_are_within_a_tenth_of_a_basis_point(kind):
    quotes, model = one_day(kind), FXBarrier(np.ones(1), 1.35, 0.012, 0.1, hazard=0.021)
    quick = quick_errors(model, quick_weights(quotes))[0]
    exact = exact_spreads(model, quotes, "face") - quotes.table["market"]
    if kind == "bond":
        # The quick error is the log price's over the quoted duration, so it omits convexity.
        halfway = (quotes.table["market"] + exact / 2).to_numpy()
        exact *= (
            np.asarray(quotes.flows.spread_duration(halfway, quotes.curves)) / quotes.table["years"]
        )
    np.testing.assert_allclose(quick, exact, atol=1e-5, rtol=0)


@pytest.mark.parametrize("by_mean", [True, False])
def test_gradients_pass_through_the_days_drift(by_mean):
    weights = quick_weights(one_day("bond"))
    days = Days(
        *np.array([[1.0], [0.1], [0.03], [7.0], [0.4]]),
        np.array([by_mean]),
        weights,
        np.ones((1, 6)),
    )

    @jax.jit
    def errors(x):
        return quick_errors(matched_model(days, x[:1], x[1:])[0], weights)[0]

    point = np.array([1.4, 0.015])
    np.testing.assert_allclose(
        jax.jacfwd(errors)(point), central_differences(errors, point), rtol=1e-5
    )
