"""The CDS-bond basis: the CDS curve's spread at a bond's maturity, less the bond's own.

A bond's own is its par-equivalent CDS spread. The hazards of the CDS curve are shifted until they
reprice the bond, and it is the spread of a CDS under them.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.columns import columns_of
from sovjax.data.dated import warn_by_country
from sovjax.data.panel import Panel
from sovjax.data.terms import cash_flows
from sovjax.fitting.batch import Tables
from sovjax.fitting.marked_history import cds_curves
from sovjax.fitting.spec import ModelSpec
from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.cds import quoted_spread
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.models.hazard_curve import HazardCurve
from sovjax.numerics.roots import increasing_root
from sovjax.runner.rows import map_rows

# A bond is extrapolated if it is this many times the longest CDS, or as far under the shortest.
FAR = 1.5
_KEYS = ["date", "country"]
_TYPES: dict[str, Any] = {
    "date": "M8[s]",
    "country": str,
    "bond": str,
    "basis_bp": float,
    "maturity": "M8[s]",
    "cds_bp": float,
    "par_equivalent_bp": float,
    "extrapolated": bool,
}


def basis_table(spec: ModelSpec, tables: Tables, panel: Panel, options: Any) -> pd.DataFrame | None:
    """Return a row for each fitted bond price on a date with CDS.

    It is None unless a country has both. If they only share no date yet, an update may fill it.
    """
    if not any(_has_cds(panel.countries[country]) for country in panel.bonds):
        return None
    quotes = pd.concat(panel.bonds.values(), ignore_index=True)
    quotes = quotes.merge(tables["fitted"][[*_KEYS, "series"]].rename(columns={"series": "bond"}))
    days = tables["states"][[*_KEYS, "recovery"]].dropna().merge(quotes[_KEYS].drop_duplicates())
    if (curves := cds_curves(spec, days, panel, options)) is None:
        return _no_rows()
    days = days.iloc[curves.places].assign(curve=np.arange(len(curves.places)))
    is_matched = np.isfinite(curves.shortest)
    warn_by_country(
        "cds_too_wide_for_basis",
        days[~is_matched],
        "no curve has a spread as wide as the CDS, at the bonds' recovery",
        "There is no basis",
    )
    quotes = quotes.merge(days[is_matched], on=_KEYS)
    if quotes.empty:
        return _no_rows()
    curve = quotes["curve"].to_numpy()
    years = (quotes["maturity"] - quotes["date"]).dt.days.to_numpy() / 365
    rows = (
        cash_flows(quotes),
        quotes["clean_price"].to_numpy() / 100,
        years,
        curves.times[curve],
        curves.hazards[curve],
        quotes["recovery"].to_numpy(),
        curves.usd_forwards[curve],
    )
    cds, equivalent = map_rows(_spreads, rows, curves.usd_times, size=128)
    table = quotes[[*_KEYS, "bond"]].assign(
        basis_bp=1e4 * (cds - equivalent),
        maturity=quotes["maturity"],
        cds_bp=1e4 * cds,
        par_equivalent_bp=1e4 * equivalent,
        extrapolated=(years > FAR * curves.longest[curve]) | (years < curves.shortest[curve] / FAR),
    )
    for bond, unpriced in table[np.isnan(equivalent)].groupby("bond"):
        warn_by_country(
            "no_basis",
            unpriced,
            f"no shift of the CDS curve gives the price of {bond}",
            "It has no basis there. Check the price and the recovery",
            series=str(bond),
        )
    return table.dropna(subset="basis_bp", ignore_index=True)


def par_equivalent_spread(
    model: HazardCurve, flows: CashFlows, price: Array, years: Array, usd: Curve
) -> Array:
    """Return the spread of a standard CDS of these `years`, once `model` reprices one bond.

    Every hazard is shifted alike, but none below zero. The result is NaN if no shift gives the
    clean `price`, which is per unit of face.
    """
    hazards = model.hazards

    def shifted(shift: Array) -> HazardCurve:
        forwards = jnp.maximum(hazards.forwards + shift, 0)
        return HazardCurve(Curve(hazards.times, forwards), model.recovery)

    def excess_price(shift: Array) -> Array:
        return price - bond_price(shifted(shift), flows, usd, recovery_of="face")

    lowest = -jnp.max(hazards.forwards)
    shift, is_found = increasing_root(excess_price, jnp.zeros_like(price), lowest, HIGHEST_HAZARD)
    return jnp.where(is_found, quoted_spread(shifted(shift), years, usd, standard=True), jnp.nan)


def _has_cds(rows: pd.DataFrame) -> bool:
    return any(rows[column.name].count() for column in columns_of(rows.columns, "cds"))


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=list(_TYPES)).astype(_TYPES)


@partial(jax.vmap, in_axes=(0, None))
def _spreads(row: tuple[Any, ...], usd_times: Array) -> tuple[Array, Array]:
    """Return the CDS curve's spread at the bond's maturity, and the bond's par-equivalent one."""
    flows, price, years, times, hazards, recovery, usd_forwards = row
    model = HazardCurve(Curve(times, hazards), recovery)
    usd = Curve(usd_times, usd_forwards)
    cds = quoted_spread(model, years, usd, standard=True)
    return cds, par_equivalent_spread(model, flows, price, years, usd)
