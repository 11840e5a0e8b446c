"""One country's index and quotes, arranged by day and by week."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.calibration.parameters import Parameter
from sovjax.data.panel import Panel, thinned
from sovjax.errors import FitError
from sovjax.estimation.barrier import history as known
from sovjax.estimation.barrier.pricing import with_legs
from sovjax.estimation.barrier.spreads import Spreads, bond_spreads, cds_spreads, index_spreads
from sovjax.estimation.contracts import horizon_after
from sovjax.estimation.dated import as_of, report
from sovjax.estimation.procedure import Request

_WARM_UP = pd.Timedelta(weeks=6)  # before the first date, to have a shape for it


class Inputs(NamedTuple):
    country: str
    first: pd.Timestamp  # of the dates that are reported
    days: pd.DataFrame  # by date: fx, real_fx, vol, spread, duration, recovery, longest, horizon
    benchmark: Spreads | None  # the index; None if the quotes' mean stands in
    quotes: Spreads  # what the shape is fitted to; the index itself if there is nothing else
    lanes: np.ndarray  # x (first, last): the days of each fit of the shape
    lane_of_day: np.ndarray  # the fit that prices each day

    @property
    def out_of_sample(self) -> np.ndarray:
        return self.lanes[self.lane_of_day, 1] < np.arange(len(self.days))

    @property
    def by_mean(self) -> bool:
        """Whether the quotes' mean stands in for an index."""
        return self.benchmark is None and self.quotes.kind != "zero"

    def last_week(self) -> "Inputs":
        return self.on_days(np.arange(self.lanes[-1, 0], self.lanes[-1, 1] + 1))

    def on_days(self, rows: np.ndarray) -> "Inputs":
        """With only these days and their quotes, as one lane."""
        days = self.days.iloc[rows]
        quotes = self.quotes.take(self.quotes.table["date"].isin(days.index))
        benchmark = quotes if self.benchmark is self.quotes else self.benchmark
        lanes, lane_of_day = np.array([[0, len(days) - 1]]), np.zeros(len(days), int)
        return Inputs(self.country, self.first, days, benchmark, quotes, lanes, lane_of_day)

    def points(self, lanes: np.ndarray) -> np.ndarray:
        """How many different spreads the days of each lane quote."""
        table = self.quotes.table
        day, (series, names) = (
            self.days.index.get_indexer(pd.Index(table["date"])),
            table["series"].factorize(),
        )
        counts = np.zeros((len(self.days) + 1, len(names)), int)  # of the quotes before each day
        counts[day[day >= 0] + 1, series[day >= 0]] = 1
        counts = counts.cumsum(axis=0)
        index = self.benchmark is not None and self.benchmark is not self.quotes
        return np.sum(counts[lanes[:, 1] + 1] > counts[lanes[:, 0]], axis=1) + index


def arrange(country: str, panel: Panel, request: Request) -> Inputs:
    """Raises `FitError` if nothing can be fitted."""
    history = panel.history[country].set_index("date")
    first = request.first_date or pd.Timestamp.min
    index, quotes = _index_and_quotes(country, history, first, request)
    by_date = (index or quotes).table.groupby("date")[["market", "years"]].mean()
    days = _with_market(country, by_date.set_axis(["spread", "duration"], axis=1), history, request)
    unindexed = quotes.table["date"][~quotes.table["date"].isin(by_date.index)]
    report(country, unindexed, "there is no spread_bp", "The other quotes are left out")
    on_days = quotes.take(quotes.table["date"].isin(days.index))
    if on_days.table.empty:
        raise FitError("spread_bp and the other quotes share no date. Leave out its duration.")
    longest = np.max(
        [known.longest_so_far(q.table, days.index) for q in (on_days, index) if q], axis=0
    )
    days = days.assign(longest=longest, horizon=horizon_after(longest, request))
    on_days = with_legs(on_days, days["recovery"][on_days.table["date"]], "face")
    if index is not None:
        index = on_days if index is quotes else index.take(index.table["date"].isin(days.index))
    inputs = Inputs(country, first, days, index, on_days, np.zeros((0, 2), int), np.zeros(0, int))
    fewest = 0 if barrier_known(request.parameters) else 2
    return _with_lanes(inputs, fewest, weekly=request.every != "month")


def barrier_known(limits: Mapping[str, Parameter]) -> bool:
    return any(limits[name].lower == limits[name].upper for name in ("barrier", "distance"))


def _index_and_quotes(
    country: str, history: pd.DataFrame, first: pd.Timestamp, request: Request
) -> tuple[Spreads | None, Spreads]:
    since = first - _WARM_UP if request.first_date else first
    rows, bonds = history[since:], request.bonds.get(country)
    if bonds is not None and (bonds["date"] >= first).any():
        recent = bonds[bonds["date"] >= since]
        quotes = bond_spreads(country, recent, history, request.options["shortest_bond"])
        # The bonds are thinned already, and the index has to be from the same days.
        rows = rows[rows.index.isin(recent["date"])] if request.every else rows
        # The paper treats a bond as a zero-coupon bond at its duration.
        quotes = Spreads("zero", quotes.table) if request.as_published else quotes
        return index_spreads(country, rows, request.options["duration"]), quotes
    rows = thinned(rows.reset_index(), request.every).set_index("date")
    index = index_spreads(country, rows, request.options["duration"])
    if found := cds_spreads(country, rows, history, request.standard) or index:
        return index, found
    raise FitError(
        "there is no spread to fit. Give bonds (--bonds), CDS columns such as cds_5y_bp, or "
        "spread_bp with its duration (--duration)."
    )


def _with_market(
    country: str, days: pd.DataFrame, history: pd.DataFrame, request: Request
) -> pd.DataFrame:
    dates = pd.DatetimeIndex(days.index)
    base = max(request.first_date or dates[0], dates[0])
    deflator = known.deflator(history, base)
    unknown = dates[as_of(deflator, dates, None).isna()]
    report(country, unknown, "cpi or us_cpi is not known", "The nominal fx stands in for the real")
    # Before the first CPIs the ratio stays at its first value, so the real rate does not jump.
    real_fx = history["fx"] * deflator.bfill().fillna(1.0)
    vol = as_of(known.historical_vol(real_fx), dates)
    days = days.assign(
        fx=as_of(history["fx"], dates),
        real_fx=as_of(real_fx, dates),
        vol=known.bounded_vol(country, vol, request.parameters["vol"]),
        recovery=known.recovery_on(dates, country, history, request),
    )
    lacking = days.isna().any(axis="columns")
    what = "there is no recent fx, or fewer than 20 returns for its vol"
    report(country, dates[lacking], what, "Nothing is fitted there")
    if not (dates[~lacking] >= base).any():
        raise FitError(
            "no date has a spread, a recent fx and 20 earlier returns. Add earlier rows of fx, or "
            "give the vol (--fix vol=0.15)."
        )
    return days[~lacking]


def _with_lanes(inputs: Inputs, fewest: int, weekly: bool) -> Inputs:
    """Each week prices the weeks after it. Until there is one, each day is fitted on its own."""
    days, weeks = np.arange(len(inputs.days)), pd.DatetimeIndex(inputs.days.index).to_period("W")
    firsts = days[~weeks.duplicated()]
    spans = np.column_stack([firsts, np.append(firsts[1:], len(days)) - 1])
    spans = spans[inputs.points(spans) >= fewest]
    alone = np.column_stack([days, days])[: spans[0, 1] + 1 if len(spans) else None]
    alone = alone[inputs.points(alone) >= fewest]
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
    report(inputs.country, unplaced, "no barrier can be fitted yet", "Nothing is priced")
    if weekly:
        fitted = weeks[spans[:, 0]]
        gaps = pd.period_range(fitted[0], weeks[-1]).difference(fitted)
        mondays, what = pd.PeriodIndex(gaps).start_time, "a week starts that has too few quotes"
        report(inputs.country, mondays, what, "The last fitted shape carries on")
    return inputs._replace(lanes=np.vstack([alone, spans]), lane_of_day=lane_of_day)
