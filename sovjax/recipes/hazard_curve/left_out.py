"""The backtest of curves from bonds: each bond is priced by a fit to the others of its date."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.dated import warn_by_country
from sovjax.data.labels import BOND_PRICES, BOND_SPREADS, LEFT_OUT_BOND
from sovjax.data.panel import rows_by_country
from sovjax.fitting.backtest.nelson_siegel import left_out_spreads
from sovjax.fitting.calibrate import search_as_jobs
from sovjax.fitting.problem import Problem
from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.curves import Curve
from sovjax.models.curve_shape import HAZARDS
from sovjax.models.hazard_curve import HazardCurve
from sovjax.priors.cds_curve import TENORS
from sovjax.recipes.hazard_curve.bonds.inputs import (
    BondInputs,
    build_problem,
    cells_of,
    typical_spreads,
)
from sovjax.recipes.hazard_curve.bonds.likelihood import PRICE
from sovjax.recipes.hazard_curve.bonds.prior import CurvePrior

_REFITS_AT_ONCE = 4096  # each holds a copy of its date's legs
_TOO_FEW = "no date has two bonds, so none can be left out. Add bonds."


def left_out_bonds(countries: Sequence[BondInputs], options: Any) -> dict[str, pd.DataFrame | str]:
    """Return each country's predictions of its bonds' spreads and prices, or why it has none."""
    outcomes: dict[str, pd.DataFrame | str] = {inputs.country: _TOO_FEW for inputs in countries}
    countries = [inputs for inputs in map(_with_other_bonds, countries) if len(inputs.dates)]
    if not countries:
        return outcomes
    batch = build_problem(countries, options)
    values = batch.problem._named(_refitted(batch.problem, countries, options))
    hazards = np.column_stack([values[name] for name in HAZARDS])
    rows = rows_by_country(batch.lanes.iloc[cells_of(countries)[0]])
    for inputs in countries:
        quotes = rows[inputs.country]
        outcomes[inputs.country] = _predictions(inputs, hazards[quotes], values["recovery"][quotes])
    return outcomes


def _with_other_bonds(inputs: BondInputs) -> BondInputs:
    """Return only the dates that have at least two bonds."""
    quotes = inputs.quotes.take(inputs.quotes.table["date"].duplicated(keep=False))
    dates = inputs.dates[inputs.dates["date"].isin(quotes.table["date"])]
    return inputs._replace(quotes=quotes, dates=dates)


def _refitted(problem: Problem, countries: Sequence[BondInputs], options: Any) -> np.ndarray:
    """Return for each quote the estimates from the other quotes of its lane."""
    lanes, slots = cells_of(countries)
    spreads = np.full(problem.quotes[PRICE].shape, np.nan)
    spreads[lanes, slots] = np.concatenate([x.quotes.table["market"] for x in countries])
    parts = []
    for first in range(0, len(lanes), _REFITS_AT_ONCE):
        block = slice(first, first + _REFITS_AT_ONCE)
        whole = problem[lanes[block]]
        is_left_out = slots[block, None] == np.arange(spreads.shape[1])
        # The prior's centre follows the date's typical spread, which must not know the bond either.
        others = np.where(is_left_out, np.nan, spreads[lanes[block]])
        refits = np.indices(others.shape)[0]
        typical = typical_spreads(pd.Series(others.ravel()), refits.ravel()).to_numpy()
        prior = CurvePrior.at(options.market_priors.cds_curve, typical, whole._data.prior.recovery)
        prices: Any = {PRICE: np.where(is_left_out, np.nan, whole.quotes[PRICE])}
        without = replace(whole, quotes=prices, _data=whole._data._replace(prior=prior))
        parts.append(search_as_jobs(without, "Leaving bonds out").best.values)
    return np.concatenate(parts)


def _predictions(inputs: BondInputs, hazards: np.ndarray, recovery: np.ndarray) -> pd.DataFrame:
    """Return two rows for each of a country's quotes, from the curve that did not see it."""
    quotes = inputs.quotes.table
    market = quotes["market"].to_numpy()
    dates = quotes["date"].factorize()[0]
    # The rule runs along maturity or duration, whichever does better with hindsight.
    rule = min(
        (left_out_spreads(quotes[axis].to_numpy(), market, dates) for axis in ("term", "years")),
        key=lambda spreads: np.sum((spreads - market) ** 2),
    )
    price, spread, rule_price = inputs.quotes.map(_priced, hazards, recovery, rule)
    is_priced = np.isfinite(spread)
    warn_by_country(
        "left_out_bond_unpriced",
        quotes[~is_priced].assign(country=inputs.country),
        "no curve could be fitted once a bond was left out",
        "That bond is not scored there",
    )
    labels = quotes[["date"]].assign(
        origin=quotes["date"], test=LEFT_OUT_BOND, bond=quotes["series"]
    )
    spreads = labels.assign(
        series=BOND_SPREADS, market=1e4 * market, predicted=1e4 * spread, nelson_siegel=1e4 * rule
    )
    prices = labels.assign(
        series=BOND_PRICES,
        market=quotes["quote"],
        predicted=100 * price,
        nelson_siegel=100 * rule_price,
    )
    return pd.concat([spreads[is_priced], prices[is_priced]])


def _priced(
    flows: CashFlows, usd: Curve, hazards: Array, recovery: Array, rule_spread: Array
) -> tuple[Array, Array, Array]:
    """Return each bond's price and z-spread under its own curve, and its price by the rule."""
    model = HazardCurve(Curve(TENORS, hazards), recovery)
    price = bond_price(model, flows, usd, recovery_of="face")
    times = flows.times.T
    values = flows.amounts.T * usd.discount(times) * jnp.exp(-rule_spread * times)
    return price, flows.z_spread(price, usd).value, values.sum(axis=0) - flows.accrued
