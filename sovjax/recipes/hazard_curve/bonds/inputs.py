"""Each country's usable bond quotes, and every date of every country as one problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.fitting.batch import Batch
from sovjax.fitting.contracts import recovery_of
from sovjax.fitting.problem import Problem
from sovjax.fitting.spread_quotes import SpreadQuotes, bond_spreads, recovery_on
from sovjax.recipes.hazard_curve.bonds import checks
from sovjax.recipes.hazard_curve.bonds.legs import legs_of
from sovjax.recipes.hazard_curve.bonds.likelihood import (
    CURVE,
    NOISE,
    PRICE,
    RECOVERY,
    BondCurveLikelihood,
    Bonds,
    DateData,
)
from sovjax.recipes.hazard_curve.bonds.prior import CurvePrior

_DISTRESSED = 0.1  # the spread from which the market calls a bond so
_FEWEST_FOR_RECOVERY = 3  # bonds
_NEAR_RECOVERY = 1.1  # times the standard recovery. A price under it leaves that no room
_SHORTEST_DURATION = 1.0  # years. A shorter bond's price is no more exact
_FIRST_NOISE = 4.0  # times the prior's, so that no price is taken for an outlier at the start


class BondInputs(NamedTuple):
    """One country's usable quotes, in the order of their dates."""

    country: str
    quotes: SpreadQuotes  # its table also has the `maturity`, and the `half_spread` in points
    dates: pd.DataFrame  # the `date`, its typical `spread`, its `recovery` and `estimates_recovery`
    recovery_from: str  # on a date when it is held


def read_bonds(country: str, panel: Panel, options: Any) -> BondInputs:
    """Return a country's inputs, or raise `FitError` if none of its prices can be used."""
    given = panel.bonds[country]
    history = panel.history[country].set_index("date")
    quotes = bond_spreads(country, given, history, options.shortest_bond)
    terms = given.reindex(columns=["date", "bond", "maturity", "bid", "ask"])
    terms = terms.assign(half_spread=((terms["ask"] - terms["bid"]) / 2).fillna(0))
    terms = terms.rename(columns={"bond": "series"}).drop(columns=["bid", "ask"])
    quotes = quotes._replace(table=quotes.table.merge(terms, "left"))
    quotes = checks.without_riskless(country, checks.without_yields(country, quotes, options))

    table = quotes.table
    recovery = recovery_on(pd.Index(table["date"]), country, history, options)
    spread = table["date"].map(typical_spreads(table["market"], table["date"]))
    is_distressed = spread > _DISTRESSED
    is_identified = table.groupby("date")["quote"].transform("size") >= _FEWEST_FOR_RECOVERY
    is_cramped = checks.median_prices(table) < 100 * _NEAR_RECOVERY * recovery
    is_estimated = is_distressed & (is_identified | is_cramped) & (options.recovery is None)
    dates = table[["date"]].assign(
        spread=spread, recovery=recovery, estimates_recovery=is_estimated
    )
    floors = np.where(is_estimated, 0, recovery)
    quotes = checks.without_prices_under_recovery(country, quotes, floors)
    if quotes.table.empty:
        raise FitError("no bond price can be used. See the warnings.")
    dates = dates[dates["date"].isin(quotes.table["date"])].drop_duplicates("date")
    return BondInputs(country, quotes, dates, recovery_of(country, history, options).source)


def typical_spreads(spreads: pd.Series, groups: Any) -> pd.Series:
    """Return each group's upper quartile, since in distress long spreads understate the risk."""
    return spreads.groupby(groups).quantile(0.75, "lower")


def cells_of(countries: Sequence[BondInputs]) -> tuple[np.ndarray, np.ndarray]:
    """Return the lane and the slot of each quote."""
    slots = np.concatenate([x.quotes.table.groupby("date").cumcount() for x in countries])
    return np.cumsum(slots == 0) - 1, slots


def build_problem(countries: Sequence[BondInputs], options: Any) -> Batch:
    """Return a lane for each date of each country, with its bonds in slots."""
    quotes = pd.concat([inputs.quotes.table for inputs in countries], ignore_index=True)
    dates = pd.concat([inputs.dates for inputs in countries], ignore_index=True)
    lanes, slots = cells_of(countries)
    shape = len(dates), -(-(slots.max() + 1) // 4) * 4

    def by_slot(values: Any, fill: float) -> np.ndarray:
        array = np.full(shape + np.shape(values)[1:], fill)
        array[lanes, slots] = values
        return array

    dirty = quotes["quote"] / 100 + quotes["accrued"]
    bonds = Bonds(
        legs=by_slot(np.concatenate([x.quotes.map(legs_of) for x in countries]), 0.0),
        accrued=by_slot(quotes["accrued"], 0.0),
        price_per_bp=by_slot(dirty * np.hypot(quotes["years"], _SHORTEST_DURATION) / 1e4, 1.0),
        # The true price is taken to be anywhere between the bid and the ask.
        quote_sd=by_slot(quotes["half_spread"] / 100 / 3**0.5, 0.0),
    )
    recovery = dates["recovery"].to_numpy()
    is_estimated = dates["estimates_recovery"].to_numpy()
    prior = CurvePrior.at(options.market_priors.cds_curve, dates["spread"].to_numpy(), recovery)
    prices = by_slot(quotes["quote"], np.nan)
    limits = RECOVERY._replace(
        lower=np.where(is_estimated, RECOVERY.lower, recovery),
        upper=np.where(is_estimated, RECOVERY.upper, recovery),
        prior=(RECOVERY.lower, RECOVERY.upper),
    )
    problem = Problem.from_arrays(
        BondCurveLikelihood(),
        {PRICE: prices},
        [*CURVE, limits, NOISE],
        data=DateData(bonds, prior, is_estimated),
        starts=_starts(prior, np.nanmedian(prices, axis=1) / 100, is_estimated),
    )
    names = pd.Index([x.country for x in countries]).repeat([len(x.dates) for x in countries])
    longest = np.max(by_slot(quotes["term"], 0.0), axis=1)
    return Batch.of(problem, names, dates["date"].to_numpy()[:, None], longest)


def _starts(prior: CurvePrior, prices: np.ndarray, is_estimated: np.ndarray) -> np.ndarray:
    """Return the prior's centre or, if the recovery is estimated, a low one and a high one."""

    def start(recovery: np.ndarray) -> np.ndarray:
        hazards = np.exp(prior.log_hazards) * ((1 - prior.recovery) / (1 - recovery))[:, None]
        return np.column_stack([hazards, recovery, _FIRST_NOISE * prior.noise_bp])

    first = start(np.where(is_estimated, np.minimum(prior.recovery, prices / 2), prior.recovery))
    if not is_estimated.any():
        return first[:, None]
    second = np.where(is_estimated[:, None], start(np.minimum(0.8 * prices, 0.8)), np.nan)
    return np.stack([first, second], axis=1)
