"""Price a country's quotes exactly, or lay them out by day and slot for the likelihood."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.columns import INDEX, columns_of
from sovjax.fitting.spread_quotes import SpreadQuotes
from sovjax.fitting.tables import row_keys
from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.cds import quoted_spread
from sovjax.market.credit import CreditModel
from sovjax.market.curves import Curve
from sovjax.recipes.barrier.likelihood import CUBIC_NODES, GRID, PRICE, SlotTerms, linear_legs

Cells = tuple[np.ndarray, np.ndarray]  # the day and the slot of each quote


def exact_spreads(model: CreditModel, quotes: SpreadQuotes, recovery_of: str) -> np.ndarray:
    """Return the model's spread for each quote, in decimals. Its fields may be arrays by quote."""
    years = quotes.table["years"].to_numpy()
    return quotes.map(
        _spreads,
        years,
        jax.tree.map(lambda field: np.broadcast_to(field, years.shape), model),
        kind=quotes.kind,
        is_standard=quotes.is_standard,
        recovery_of=recovery_of,
    )


@partial(jax.jit, static_argnames=("kind", "is_standard", "recovery_of"))
def _spreads(
    flows: CashFlows,
    curves: Curve,
    years: Array,
    model: Any,
    kind: str,
    is_standard: bool,
    recovery_of: str,
) -> Array:
    if kind == "bond":
        price = bond_price(model, flows, curves, recovery_of=recovery_of)
        return flows.z_spread(price, curves).value
    if kind == "cds":
        return quoted_spread(model, years, curves, is_standard)
    return model.spread(years)


def fitted_in_bp(quotes: pd.DataFrame, countries: Sequence[str], *others: str) -> pd.DataFrame:
    """Return the table `fitted`, in order, from spreads in decimals and any `others` columns."""
    table = quotes[["date", "country", "series", "market", "model", *others]]
    table = table.iloc[np.argsort(row_keys(table, countries), kind="stable")]
    return table.assign(market=(1e4 * table["market"]).round(9), model=1e4 * table["model"])


def with_legs(quotes: SpreadQuotes, recovery: Any, recovery_of: str) -> SpreadQuotes:
    """Return the quotes with their `legs`. The `recovery` is one number, or one for each quote."""
    years = quotes.table["years"].to_numpy()
    legs = quotes.map(
        linear_legs,
        years,
        np.full(len(years), recovery, float),
        kind=quotes.kind,
        is_standard=quotes.is_standard,
        recovery_of=recovery_of,
    )
    # An index needs only a few nodes, so dropping the rest saves most of the memory and the time.
    used = np.flatnonzero(legs.any(axis=0)[:, 1:].any(axis=0))
    nodes = range(used[0], used[-1] + 1)
    return quotes._replace(legs=legs[..., np.r_[0, 1 + np.array(nodes)]], nodes=nodes)


def grid_windows(groups: Sequence[SpreadQuotes], shortest: int = 0) -> list[range]:
    """Return nodes of the grid that cover each group's. All have one length, in whole cubics."""
    length = -(-max(shortest, *(len(group.nodes) for group in groups)) // CUBIC_NODES) * CUBIC_NODES
    firsts = (min(group.nodes.start, len(GRID) - length) for group in groups)
    return [range(first, first + length) for first in firsts]


def quoted_columns(groups: Sequence[SpreadQuotes]) -> tuple[list[str], tuple[str, ...]]:
    """Return the names of a problem's quotes, and those among them that are CDS."""
    names = {
        name
        for group in groups
        for name in ([PRICE] if group.has_prices else group.table["series"].unique())
    }
    cds = tuple(column.name for column in columns_of(names, "cds"))
    zeros = (column.name for column in columns_of(names, "spread"))
    return [name for name in (INDEX, *zeros, *cds, PRICE) if name in names], cds


def cells_of(quotes: SpreadQuotes, dates: pd.Index, cds: Sequence[str] = ()) -> Cells:
    """Return where each quote goes in an array of `dates` x slots. Each of `cds` has one slot."""
    days = dates.get_indexer(pd.Index(quotes.table["date"]))
    if quotes.kind == "cds" and cds:
        return days, pd.Index(cds).get_indexer(pd.Index(quotes.table["series"]))
    order = np.argsort(days, kind="stable")
    slots = np.zeros(len(days), int)
    slots[order] = np.arange(len(days)) - np.searchsorted(days[order], days[order])
    return days, slots


def by_day_and_slot(
    quotes: SpreadQuotes, cells: Cells, shape: tuple[int, int], names: Sequence[str], window: range
) -> tuple[dict[str, np.ndarray], SlotTerms]:
    """Return the quotes under these `names`, and their terms on a `window` of the grid."""
    table = quotes.table

    def in_cells(values: Any, fill: float) -> np.ndarray:
        array = np.full(shape + np.shape(values)[1:], fill)
        array[cells] = values
        return array

    columns = {name: np.full(shape if name == PRICE else shape[0], np.nan) for name in names}
    legs = np.zeros((len(table), 2, 1 + len(window)))
    legs[..., np.r_[0, 1 + np.array(quotes.nodes) - window.start]] = quotes.legs
    accrued = table.get("accrued", 0.0)
    level = np.ones(len(table))
    if quotes.has_prices:
        columns[PRICE] = in_cells(table["quote"], np.nan)
        dirty_price = table["quote"] / 100 + accrued
        level = np.asarray(dirty_price * np.exp(table["years"] * table["market"]))
        if quotes.kind == "zero":
            legs *= level[:, None, None]  # the face value of the zero-coupon bond that stands in
    else:
        codes, series = table["series"].factorize()
        for code, name in enumerate(series):
            columns[name][cells[0][codes == code]] = table["quote"].to_numpy()[codes == code]
    terms = SlotTerms(
        legs=in_cells(legs, 0.0),
        years=in_cells(table["years"], 0.0),
        level=in_cells(level, 1.0),
        accrued=in_cells(accrued, 0.0),
        is_cds=np.full(shape, quotes.kind == "cds"),
        is_bond=np.full(shape, quotes.has_prices),
    )
    return columns, terms
