"""Divide each country's quotes by tenor and period, and build a problem with a lane for each."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of
from sovjax.data.panel import Panel
from sovjax.errors import FitError, InputError
from sovjax.fitting import persistence
from sovjax.fitting.batch import Batch, padded, padded_dates, padded_length
from sovjax.fitting.contracts import horizon_after
from sovjax.fitting.parameters import Parameter, stacked_by_lane
from sovjax.fitting.problem import Problem
from sovjax.fitting.spread_quotes import (
    SpreadQuotes,
    bond_spreads,
    cds_spreads,
    index_spreads,
    recovery_on,
    zero_spreads,
)
from sovjax.notices import warn
from sovjax.numerics.arrays import stack
from sovjax.recipes.barrier import pricing
from sovjax.recipes.barrier.likelihood import GRID
from sovjax.recipes.two_factor.likelihood import (
    DRIFT,
    HAZARD,
    MARKET,
    SHORT_RATE,
    PeriodData,
    TwoFactorLikelihood,
    barrier_above,
    starting_points,
)
from sovjax.recipes.two_factor.market import daily_market
from sovjax.recipes.two_factor.options import TwoFactorOptions
from sovjax.recipes.two_factor.short_rate import ShortRate, estimate_short_rate

# The paper's two periods, with the crisis between them and whatever lies either side.
_PAPER_SPLITS = pd.to_datetime(["2003-06-01", "2008-01-01", "2009-01-01", "2014-09-30"])
_BOND_TENORS = {  # the longest maturity of each, in years
    "bonds under 5y": 5,
    "bonds 5 to 10y": 10,
    "bonds 10 to 20y": 20,
    "bonds over 20y": np.inf,
}
_SHORTEST_VOL_SPELL = pd.Timedelta(days=60)
_FEWEST_DATES = 12


class TenorPeriod(NamedTuple):
    """One tenor's quotes in one period, which has a barrier of its own."""

    tenor: str  # a panel column, or a group of bonds
    quotes: SpreadQuotes
    days: pd.DataFrame  # the market on the quotes' dates

    @property
    def longest(self) -> float:
        """The years of its longest quote."""
        return self.quotes.table["term"].max()


class TwoFactorInputs(NamedTuple):
    """One country's data. Each period is a lane, and the pricer follows the first one's tenor."""

    country: str
    history: pd.DataFrame  # the panel's rows by date
    days: pd.DataFrame  # the market on every date that has a quote
    short_rate: ShortRate
    periods: list[TenorPeriod]


def read_inputs(
    country: str,
    panel: Panel,
    options: TwoFactorOptions,
    period_starts: Mapping[str, Sequence[Any]] | None = None,
) -> TwoFactorInputs:
    """Read a country. Given each tenor's `period_starts`, it has those periods and no others."""
    history = panel.history[country].set_index("date")
    limits = _model_limits(options)
    tenors = _quotes_by_tenor(country, panel, history, options)
    rate_limits = [limits[parameter.name] for parameter in SHORT_RATE]
    short_rate = estimate_short_rate(country, history, rate_limits)
    all_dates = np.concatenate([quotes.table["date"] for quotes in tenors.values()])
    dates = pd.DatetimeIndex(np.unique(all_dates), name="date")
    parity = options.drift == "parity"
    days = daily_market(country, history, dates, short_rate.column, limits, parity=parity)
    days["recovery"] = recovery_on(days.index, country, history, options)
    splits = dict.fromkeys(tenors, options.splits) if period_starts is None else period_starts
    periods = [
        period
        for tenor, quotes in tenors.items()
        if tenor in splits
        for period in _periods(country, tenor, quotes, days, splits[tenor])
    ]
    if not periods:
        raise FitError(
            f"no spread has {_FEWEST_DATES} dates with fx, a vol and a dollar rate. Add dates, or "
            "widen the period."
        )
    with_cds = [period for period in periods if period.quotes.kind == "cds"]
    highest_fx = max((period.days["fx"].max() for period in with_cds), default=0)
    if highest_fx >= limits["barrier"].upper:
        raise FitError(
            f"fx reaches {highest_fx:g}, and at or past the barrier a CDS has no spread. Give a "
            "barrier above that."
        )
    return TwoFactorInputs(country, history, days, short_rate, periods)


def build_problem(
    countries: Sequence[TwoFactorInputs], options: TwoFactorOptions, *, first_halves: bool = False
) -> Batch:
    """Return the lanes. With `first_halves`, each knows nothing of the second half of its dates."""
    inputs_by_lane = [inputs for inputs in countries for _ in inputs.periods]
    periods = [period for inputs in countries for period in inputs.periods]
    groups = [period.quotes for period in periods]
    names, cds = pricing.quoted_columns(groups)
    windows = pricing.grid_windows(groups)
    all_cells = [pricing.cells_of(period.quotes, period.days.index) for period in periods]
    length = padded_length(max(len(period.days) for period in periods))
    shape = length, 1 + max(slots.max() for _, slots in all_cells)
    lanes = []
    limits = []
    for inputs, period, cells, window in zip(
        inputs_by_lane, periods, all_cells, windows, strict=True
    ):
        quotes, terms = pricing.by_day_and_slot(period.quotes, cells, shape, names, window)
        known_days = len(period.days) // 2 if first_halves else len(period.days)
        for column in quotes.values():
            column[known_days:] = np.nan
        market = padded(period.days[MARKET].to_numpy(), length)
        data = PeriodData(market, terms, GRID[window], horizon_after(period.longest, options))
        highest_fx = period.days["fx"].iloc[:known_days].max()
        lanes.append((quotes, data, starting_points(highest_fx, options.starts)))
        limits.append(_lane_limits(inputs, highest_fx, options))
    quotes, data, starts = stack(lanes)
    problem = Problem.from_arrays(
        TwoFactorLikelihood(cds), quotes, stacked_by_lane(limits), data=data, starts=starts
    )
    dates = [period.days.index for period in periods]
    if options.persistent_errors:
        previous = [
            persistence.previous_quotes(group.table, cells, shape)
            for group, cells in zip(groups, all_cells, strict=True)
        ]
        parameters = [persistence.error_parameters(options, lane_dates) for lane_dates in dates]
        problem = persistence.with_persistent_errors(problem, previous, stacked_by_lane(parameters))
    return Batch.of(
        problem,
        [inputs.country for inputs in inputs_by_lane],
        padded_dates(dates, length),
        [period.longest for period in periods],
        tenor=[period.tenor for period in periods],
    )


def _quotes_by_tenor(
    country: str, panel: Panel, history: pd.DataFrame, options: TwoFactorOptions
) -> dict[str, SpreadQuotes]:
    """Return the index, then other spreads and CDS from the nearest five years, and then bonds."""
    rows = panel.countries[country].set_index("date")
    tenors = {}
    if index := index_spreads(country, rows, options.duration):
        tenors[INDEX] = index
    elif INDEX in rows and rows[INDEX].notna().any():
        message = f"{INDEX} is left out, as it has no duration. Give --duration."
        warn("index_left_out", message, country=country, series=INDEX)
    for column in sorted(columns_of(rows.columns, "spread"), key=lambda c: abs(c.tenor - 5)):
        if rows[column.name].notna().any():
            tenors[column.name] = zero_spreads(rows, column)
    if cds := cds_spreads(country, rows, history, options.standard_cds):
        years = cds.table.groupby("series")["term"].first()
        for name in (years - 5).abs().sort_values(kind="stable").index:
            tenors[name] = cds.take(cds.table["series"] == name)
    if (bonds := panel.bonds.get(country)) is not None:
        bonds = bonds[bonds["date"] >= (options.first_date or pd.Timestamp.min)]
    if bonds is not None and not bonds.empty:
        quotes = bond_spreads(country, bonds, history, options.shortest_bond)
        buckets = np.searchsorted(list(_BOND_TENORS.values()), quotes.table["term"])
        for bucket, name in enumerate(_BOND_TENORS):
            if bucket in buckets:
                tenors[name] = quotes.take(buckets == bucket)
    if not tenors:
        raise FitError(
            f"there is no spread to fit. Give {INDEX} with its duration (--duration), columns "
            "such as spread_5y_bp or cds_5y_bp, or bonds (--bonds)."
        )
    return tenors


def _periods(
    country: str, tenor: str, quotes: SpreadQuotes, days: pd.DataFrame, splits: Sequence[Any] | None
) -> list[TenorPeriod]:
    """Divide a tenor at the `splits`, or else at the paper's and where the kind of vol changes."""
    days = days[days.index.isin(quotes.table["date"])]
    if len(days) < _FEWEST_DATES:
        message = f"{tenor} is left out, as it has under {_FEWEST_DATES} dates."
        warn("tenor_too_short", message, country=country, series=tenor)
        return []
    if splits is None:
        splits = [*_PAPER_SPLITS, *_vol_changes(days["vol_source"])]
    starts = [0]
    for split in np.unique(days.index.searchsorted(pd.DatetimeIndex(list(splits)))):
        # A period that is too short to fit stays part of its neighbour.
        if min(split - starts[-1], len(days) - split) >= _FEWEST_DATES:
            starts.append(split)
    periods = []
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        period_days = days.iloc[start:end]
        period_quotes = quotes.take(quotes.table["date"].isin(period_days.index))
        recovery = period_days["recovery"][period_quotes.table["date"]]
        period_quotes = pricing.with_legs(period_quotes, recovery, "treasury")
        periods.append(TenorPeriod(tenor, period_quotes, period_days))
    return periods


def _vol_changes(source: pd.Series) -> list[pd.Timestamp]:
    """Return where the kind of vol changes for long. One kind's barrier does not suit another."""
    runs = source.reset_index().groupby((source != source.shift()).cumsum().to_numpy())
    spells = runs.agg(start=("date", "first"), end=("date", "last"), kind=("vol_source", "first"))
    lasting = spells[spells["end"] - spells["start"] >= _SHORTEST_VOL_SPELL]
    return list(lasting["start"][lasting["kind"] != lasting["kind"].shift()].iloc[1:])


def _model_limits(options: TwoFactorOptions) -> dict[str, Parameter]:
    """Return the limits. The paper has no hazard and no drift, unless the user says otherwise."""
    limits = dict(options.limits)
    if options.as_published and limits["hazard"] == HAZARD:
        limits["hazard"] = HAZARD.held_at(0.0)
    if limits["drift"] != DRIFT:
        if options.drift in ("zero", "parity"):
            raise InputError(f"drift is both '{options.drift}' and fixed or bounded. Choose one.")
    elif (options.drift or ("zero" if options.as_published else "fitted")) != "fitted":
        limits["drift"] = DRIFT.held_at(0.0)
    return limits


def _lane_limits(
    inputs: TwoFactorInputs, highest_fx: float, options: TwoFactorOptions
) -> list[Parameter]:
    limits = _model_limits(options)
    barrier = barrier_above(highest_fx, limits["barrier"])
    short_rate = map(Parameter.held_at, SHORT_RATE, inputs.short_rate.values)
    return [barrier, limits["hazard"], limits["drift"], *short_rate]
