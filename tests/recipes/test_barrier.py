"""The pricing on a grid, which both barrier models search with."""

import jax
import numpy as np
import pandas as pd
import pytest

from sovjax.data.bonds import load_bonds
from sovjax.fitting.spread_quotes import SpreadQuotes, bond_spreads, cds_spreads
from sovjax.models.fx_barrier import FXBarrier
from sovjax.recipes.barrier import pricing
from sovjax.recipes.barrier.likelihood import GRID, slot_quotes, spread_errors
from sovjax.recipes.barrier.vol import historical_vol
from sovjax.recipes.fx_barrier.likelihood import DailyIndex, matched_model
from tests.helpers import approx, central_differences
from tests.simulated import bonds, market


def last_quotes(kind):
    history = market().set_index("date")
    if kind == "cds":
        rows = history.tail(1).assign(cds_1y_bp=150.0, cds_10y_bp=420.0)
        return cds_spreads("", rows, history, True)
    prices = load_bonds(bonds(), ["Simulia"], end=None, every=None)["Simulia"]
    quotes = bond_spreads("", prices[prices["date"] == prices["date"].max()], history, 1.0)
    return quotes if kind == "bond" else SpreadQuotes("zero", quotes.table)


def weights_and_grid(quotes):
    quotes = pricing.with_legs(quotes, 0.4, "face")
    names, cds = pricing.quoted_columns([quotes])
    (window,) = pricing.grid_windows([quotes])
    cells = pricing.cells_of(quotes, pd.Index(quotes.table["date"].unique()), cds)
    columns, terms = pricing.by_day_and_slot(quotes, cells, (1, len(quotes.table)), names, window)
    return slot_quotes(columns, cds, terms).weights, GRID[window]


@pytest.mark.parametrize("kind", ["bond", "zero", "cds"])
def test_errors_on_the_grid_are_within_a_tenth_of_a_basis_point(kind):
    quotes = last_quotes(kind)
    model = FXBarrier(np.ones(1), 1.35, 0.012, 0.1, hazard=0.021)
    on_grid = spread_errors(model, *weights_and_grid(quotes))[0]
    exact = pricing.exact_spreads(model, quotes, "face") - quotes.table["market"]
    if kind == "bond":
        # The error on the grid is the log price's over the quoted duration, so it omits convexity.
        halfway = (quotes.table["market"] + exact / 2).to_numpy()
        durations = np.asarray(quotes.flows.spread_duration(halfway, quotes.curves))
        exact *= durations / quotes.table["years"]
    np.testing.assert_allclose(on_grid, exact, atol=1e-5, rtol=0)


def test_a_zero_coupon_spread_needs_only_the_four_nodes_around_it():
    _, grid = weights_and_grid(SpreadQuotes("zero", last_quotes("zero").table.head(1)))
    assert len(grid) == 4 and grid[1] <= last_quotes("zero").table["years"][0] < grid[2]


@pytest.mark.parametrize("matches_mean", [True, False])
def test_gradients_pass_through_the_daily_drift(matches_mean):
    weights, grid = weights_and_grid(last_quotes("bond"))
    fields = np.array([[1.0], [0.1], [0.03], [7.0], [0.4]])
    index = DailyIndex(*fields, np.array([matches_mean]), weights, grid, np.ones((1, 6)))

    @jax.jit
    def errors(barrier_and_hazard):
        model, _ = matched_model(index, barrier_and_hazard[:1], barrier_and_hazard[1:])
        return spread_errors(model, weights, grid)[0]

    point = np.array([1.4, 0.015])
    expected = central_differences(errors, point)
    np.testing.assert_allclose(jax.jacfwd(errors)(point), expected, rtol=1e-5)


def test_historical_vol_is_of_the_last_sixty_returns():
    fx = market().set_index("date")["fx"]
    expected = np.diff(np.log(fx[-61:])).std(ddof=1) * np.sqrt(365 * 5 / 7)
    assert historical_vol(fx).iloc[-1] == approx(expected)
