"""A model's spread for each quote: exactly, and as the terms that a search prices it by."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.columns import INDEX, columns_of
from sovjax.fitting.tables import row_keys
from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.cds import quoted_spread
from sovjax.market.credit import CreditModel
from sovjax.market.curves import Curve
from sovjax.recipes.barrier.spreads import SpreadQuotes
from sovjax.recipes.barrier.terms import PRICE, Terms, legs_of


def exact_spreads(model: CreditModel, quotes: SpreadQuotes, recovery_of: str) -> np.ndarray:
    """`model` has a value of each field for each quote."""
    years = quotes.table["years"].to_numpy()
    model = jax.tree.map(lambda field: np.broadcast_to(field, years.shape), model)
    return quotes.map(
        _exact, years, model, kind=quotes.kind, standard=quotes.standard, recovery_of=recovery_of
    )


@partial(jax.jit, static_argnames=("kind", "standard", "recovery_of"))
def _exact(
    flows: CashFlows,
    curves: Curve,
    years: Array,
    model: Any,
    kind: str,
    standard: bool,
    recovery_of: str,
) -> Array:
    if kind == "bond":
        return flows.z_spread(
            bond_price(model, flows, curves, recovery_of=recovery_of), curves
        ).value
    return quoted_spread(model, years, curves, standard) if kind == "cds" else model.spread(years)


def fitted_in_bp(quotes: pd.DataFrame, countries: Sequence[str], *others: str) -> pd.DataFrame:
    """Return the table `fitted`, in order, from spreads in decimals and any `others` columns."""
    table = quotes[["date", "country", "series", "market", "model", *others]]
    table = table.iloc[np.argsort(row_keys(table, countries), kind="stable")]
    return table.assign(market=(1e4 * table["market"]).round(9), model=1e4 * table["model"])


def with_legs(quotes: SpreadQuotes, recovery: Any, recovery_of: str) -> SpreadQuotes:
    """`recovery` is one number, or one for each quote."""
    years = quotes.table["years"].to_numpy()
    legs = quotes.map(
        legs_of,
        years,
        np.full(len(years), recovery, float),
        kind=quotes.kind,
        standard=quotes.standard,
        recovery_of=recovery_of,
    )
    return quotes._replace(legs=legs)


def columns_quoted(groups: Sequence[SpreadQuotes]) -> tuple[list[str], tuple[str, ...]]:
    """The names of a problem's quotes, and those of them that are CDS."""
    names = {
        name
        for each in groups
        for name in ([PRICE] if _are_bonds(each) else each.table["series"].unique())
    }
    cds = tuple(column.name for column in columns_of(names, "cds"))
    zeros = (column.name for column in columns_of(names, "spread"))
    return [name for name in (INDEX, *zeros, *cds, PRICE) if name in names], cds


def slots(
    quotes: SpreadQuotes, dates: pd.Index, cds: Sequence[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Where each quote goes in an array of `dates` x slots. The tenors in `cds` have one each."""
    days = quotes.table["date"].to_numpy()
    if quotes.kind == "cds" and cds:
        slot = pd.Index(cds).get_indexer(pd.Index(quotes.table["series"]))
    else:
        order, slot = np.argsort(days, kind="stable"), np.zeros(len(days), int)
        slot[order] = np.arange(len(days)) - np.searchsorted(days[order], days[order])
    return dates.get_indexer(pd.Index(days)), slot


def by_day(
    quotes: SpreadQuotes,
    places: tuple[np.ndarray, np.ndarray],
    shape: tuple[int, int],
    names: Sequence[str],
) -> tuple[dict[str, np.ndarray], Terms]:
    """The quotes under these `names`, and their terms, in arrays of days x slots."""
    table, bonds = quotes.table, _are_bonds(quotes)

    def spread_out(values: Any, fill: float) -> np.ndarray:
        array = np.full(shape + np.shape(values)[1:], fill)
        array[places] = values
        return array

    given = {name: np.full(shape if name == PRICE else shape[0], np.nan) for name in names}
    level, accrued, legs = np.ones(len(table)), table.get("accrued", 0.0), np.asarray(quotes.legs)
    if bonds:
        given[PRICE] = spread_out(table["quote"], np.nan)
        level = np.asarray(
            (table["quote"] / 100 + accrued) * np.exp(table["years"] * table["market"])
        )
    else:
        codes, series = table["series"].factorize()
        for n, name in enumerate(series):
            given[name][places[0][codes == n]] = table["quote"].to_numpy()[codes == n]
    # A bond that stands for a zero-coupon one has that face value.
    legs = legs * level[:, None, None] if quotes.kind == "zero" and bonds else legs
    terms = Terms(
        *(spread_out(legs, 0.0), spread_out(table["years"], 0.0), spread_out(level, 1.0)),
        *(spread_out(accrued, 0.0), np.full(shape, quotes.kind == "cds"), np.full(shape, bonds)),
    )
    return given, terms


def _are_bonds(quotes: SpreadQuotes) -> bool:
    return "accrued" in quotes.table
