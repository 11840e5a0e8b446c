"""One country's index and quotes, arranged by day and by week."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.dated import as_of, warn_on_dates
from sovjax.data.panel import Panel, thinned
from sovjax.errors import FitError
from sovjax.fitting.contracts import horizon_after
from sovjax.fitting.parameters import Parameter
from sovjax.recipes.barrier import history as known
from sovjax.recipes.barrier.pricing import with_legs
from sovjax.recipes.barrier.spreads import SpreadQuotes, bond_spreads, cds_spreads, index_spreads

_WARM_UP = pd.Timedelta(weeks=6)  # before the first date, to have a shape for it

_FIRST_MONDAY = np.datetime64("1970-01-05")


class FXBarrierInputs(NamedTuple):
    country: str
    first: pd.Timestamp  # of the dates that are reported
    days: pd.DataFrame  # by date: fx, real_fx, vol, spread, duration, recovery, longest, horizon
    index: SpreadQuotes | None  # the index; None if the quotes' mean stands in
    quotes: SpreadQuotes  # what the shape is fitted to; the index itself if there is nothing else
    lanes: np.ndarray  # x (first, last): the days of each fit of the shape
    lane_of_day: np.ndarray  # the fit that prices each day

    @property
    def out_of_sample(self) -> np.ndarray:
        return self.lanes[self.lane_of_day, 1] < np.arange(len(self.days))

    @property
    def by_mean(self) -> bool:
        """Whether the quotes' mean stands in for an index."""
        return self.index is None and self.quotes.kind != "zero"

    def last_week(self) -> "FXBarrierInputs":
        return self.on_days(np.arange(self.lanes[-1, 0], self.lanes[-1, 1] + 1))

    def on_days(self, rows: np.ndarray) -> "FXBarrierInputs":
        """With only these days and their quotes, as one lane."""
        days = self.days.iloc[rows]
        quotes = self.quotes.take(self.quotes.table["date"].isin(days.index))
        index = quotes if self.index is self.quotes else self.index
        lanes, lane_of_day = np.array([[0, len(days) - 1]]), np.zeros(len(days), int)
        return FXBarrierInputs(self.country, self.first, days, index, quotes, lanes, lane_of_day)

    def distinct_spreads(self, lanes: np.ndarray) -> np.ndarray:
        """How many different spreads the days of each lane quote."""
        table = self.quotes.table
        day, (series, names) = (
            self.days.index.get_indexer(pd.Index(table["date"])),
            table["series"].factorize(),
        )
        counts = np.zeros((len(self.days) + 1, len(names)), int)  # of the quotes before each day
        counts[day[day >= 0] + 1, series[day >= 0]] = 1
        counts = counts.cumsum(axis=0)
        has_own_index = self.index is not None and self.index is not self.quotes
        return np.sum(counts[lanes[:, 1] + 1] > counts[lanes[:, 0]], axis=1) + has_own_index


def read_inputs(country: str, panel: Panel, options: Any) -> FXBarrierInputs:
    """Raises `FitError` if nothing can be fitted."""
    history = panel.history[country].set_index("date")
    first = options.first_date or pd.Timestamp.min
    index, quotes = _index_and_quotes(country, history, panel.bonds.get(country), first, options)
    by_date = (index or quotes).table.groupby("date")[["market", "years"]].mean()
    days = _with_market(country, by_date.set_axis(["spread", "duration"], axis=1), history, options)
    unindexed = quotes.table["date"][~quotes.table["date"].isin(by_date.index)]
    warn_on_dates(
        "no_index", country, unindexed, "there is no spread_bp", "The other quotes are left out"
    )
    on_days = quotes.take(quotes.table["date"].isin(days.index))
    if on_days.table.empty:
        raise FitError("spread_bp and the other quotes share no date. Leave out its duration.")
    longest = np.max(
        [known.longest_so_far(q.table, days.index) for q in (on_days, index) if q], axis=0
    )
    days = days.assign(longest=longest, horizon=horizon_after(longest, options))
    on_days = with_legs(on_days, days["recovery"][on_days.table["date"]], "face")
    if index is not None:
        index = on_days if index is quotes else index.take(index.table["date"].isin(days.index))
    inputs = FXBarrierInputs(
        country, first, days, index, on_days, np.zeros((0, 2), int), np.zeros(0, int)
    )
    fewest = 0 if barrier_is_known(options.limits) else 2
    return _with_lanes(inputs, fewest, weekly=options.every != "month")


def week_numbers(dates: Any) -> np.ndarray:
    """Return a number for each date's week, which runs from Monday to Sunday."""
    return (np.asarray(dates).astype("M8[D]") - _FIRST_MONDAY).astype(int) // 7


def barrier_is_known(limits: Mapping[str, Parameter]) -> bool:
    return any(limits[name].lower == limits[name].upper for name in ("barrier", "distance"))


def _index_and_quotes(
    country: str,
    history: pd.DataFrame,
    bonds: pd.DataFrame | None,
    first: pd.Timestamp,
    options: Any,
) -> tuple[SpreadQuotes | None, SpreadQuotes]:
    since = first - _WARM_UP if options.first_date else first
    rows = history[since:]
    if bonds is not None and (bonds["date"] >= first).any():
        recent = bonds[bonds["date"] >= since]
        quotes = bond_spreads(country, recent, history, options.shortest_bond)
        # The bonds are thinned already, and the index has to be from the same days.
        rows = rows[rows.index.isin(recent["date"])] if options.every else rows
        # The paper treats a bond as a zero-coupon bond at its duration.
        quotes = SpreadQuotes("zero", quotes.table) if options.as_published else quotes
        return index_spreads(country, rows, options.duration), quotes
    rows = thinned(rows.reset_index(), options.every).set_index("date")
    index = index_spreads(country, rows, options.duration)
    if found := cds_spreads(country, rows, history, options.standard_cds) or index:
        return index, found
    raise FitError(
        "there is no spread to fit. Give bonds (--bonds), CDS columns such as cds_5y_bp, or "
        "spread_bp with its duration (--duration)."
    )


def _with_market(
    country: str, days: pd.DataFrame, history: pd.DataFrame, options: Any
) -> pd.DataFrame:
    dates = pd.DatetimeIndex(days.index)
    base = max(options.first_date or dates[0], dates[0])
    deflator = known.deflator(history, base)
    unknown = dates[as_of(deflator, dates, None).isna()]
    warn_on_dates(
        "no_cpi",
        country,
        unknown,
        "cpi or us_cpi is not known",
        "The nominal fx stands in for the real",
    )
    # Before the first CPIs the ratio stays at its first value, so the real rate does not jump.
    real_fx = history["fx"] * deflator.bfill().fillna(1.0)
    vol = as_of(known.historical_vol(real_fx), dates)
    days = days.assign(
        fx=as_of(history["fx"], dates),
        real_fx=as_of(real_fx, dates),
        vol=known.bounded_vol(country, vol, options.limits["vol"]),
        recovery=known.recovery_on(dates, country, history, options),
    )
    lacking = days.isna().any(axis="columns")
    what = "there is no recent fx, or fewer than 20 returns for its vol"
    warn_on_dates("no_fx_or_vol", country, dates[lacking], what, "Nothing is fitted there")
    if not (dates[~lacking] >= base).any():
        raise FitError(
            "no date has a spread, a recent fx and 20 earlier returns. Add earlier rows of fx, or "
            "give the vol (--fix vol=0.15)."
        )
    return days[~lacking]


def _with_lanes(inputs: FXBarrierInputs, fewest: int, weekly: bool) -> FXBarrierInputs:
    """Each week prices the weeks after it. Until there is one, each day is fitted on its own."""
    days, weeks = np.arange(len(inputs.days)), week_numbers(inputs.days.index)
    firsts = np.unique(weeks, return_index=True)[1]
    spans = np.column_stack([firsts, np.append(firsts[1:], len(days)) - 1])
    spans = spans[inputs.distinct_spreads(spans) >= fewest]
    alone = np.column_stack([days, days])[: spans[0, 1] + 1 if len(spans) else None]
    alone = alone[inputs.distinct_spreads(alone) >= fewest]
    ended = np.searchsorted(spans[:, 1], days)  # how many weeks before each day
    lane_of_day = np.where(ended > 0, len(alone) + ended - 1, -1)
    lane_of_day[alone[:, 0]] = np.arange(len(alone))
    dates, shown = inputs.days.index, inputs.days.index >= inputs.first
    if not (lane_of_day[shown] >= 0).any():
        raise FitError(
            "one spread a day cannot place the barrier. Give bonds (--bonds), more CDS tenors, "
            "spread_bp with its duration (--duration), or the barrier (--fix barrier=LEVEL)."
        )
    unplaced = dates[shown & (lane_of_day < 0)]
    warn_on_dates(
        "no_barrier_yet",
        inputs.country,
        unplaced,
        "no barrier can be fitted yet",
        "Nothing is priced",
    )
    if weekly:
        fitted = weeks[spans[:, 0]]
        gaps = np.setdiff1d(np.arange(fitted[0], weeks[-1] + 1), fitted)
        mondays = _FIRST_MONDAY + 7 * gaps
        what = "a week starts that has too few quotes"
        warn_on_dates(
            "week_without_quotes", inputs.country, mondays, what, "The last fitted shape carries on"
        )
    return inputs._replace(lanes=np.vstack([alone, spans]), lane_of_day=lane_of_day)
