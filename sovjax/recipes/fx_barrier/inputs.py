"""Arrange each country's index and quotes by day and by week, and build the problem from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX
from sovjax.data.dated import as_of, warn_on_dates
from sovjax.data.panel import Panel, thinned
from sovjax.errors import FitError
from sovjax.fitting import persistence
from sovjax.fitting.batch import Batch
from sovjax.fitting.contracts import horizon_after
from sovjax.fitting.parameters import Parameter
from sovjax.fitting.problem import Problem
from sovjax.fitting.spread_quotes import (
    SpreadQuotes,
    bond_spreads,
    cds_spreads,
    index_spreads,
    recovery_on,
)
from sovjax.numerics.arrays import concatenate
from sovjax.recipes.barrier import pricing
from sovjax.recipes.barrier.likelihood import BARRIER, GRID
from sovjax.recipes.barrier.vol import bounded_vol, historical_vol
from sovjax.recipes.fx_barrier.likelihood import (
    HAZARD_SHARE,
    INDEX_BASIS,
    DailyMarket,
    FXBarrierLikelihood,
    LaneSettings,
)
from sovjax.recipes.fx_barrier.options import FXBarrierOptions

_WARM_UP = pd.Timedelta(weeks=6)  # is read before the first date, to have a shape for that date
_FIRST_MONDAY = np.datetime64("1970-01-05")


class FXBarrierInputs(NamedTuple):
    """One country's data.

    Attributes:
        first_date: The first that is reported. Earlier days only fit its shape.
        days: By date, the `fx`, `real_fx`, `vol`, `recovery`, the index's `spread` and `duration`,
            the `longest` term quoted so far, and the `horizon` of the pricing model.
        index_quotes: The index, or None if the quotes' mean stands in for it.
        quotes: What the shape is fitted to. It is the index itself if there is nothing else.
        spans: Lanes x 2, the positions in `days` of each lane's first day and its last.
        pricing_lanes: By day, the lane whose shape prices it, or -1 if there is none yet.
    """

    country: str
    first_date: pd.Timestamp
    days: pd.DataFrame
    index_quotes: SpreadQuotes | None
    quotes: SpreadQuotes
    spans: np.ndarray
    pricing_lanes: np.ndarray

    @property
    def is_index_alone(self) -> bool:
        return self.index_quotes is self.quotes

    @property
    def separate_index(self) -> SpreadQuotes | None:
        """The index, if there is one beside the quotes."""
        return None if self.is_index_alone else self.index_quotes

    @property
    def matches_mean(self) -> bool:
        """Whether the drift matches the quotes' mean spread, and not one zero-coupon bond's."""
        return self.index_quotes is None and self.quotes.kind != "zero"

    def lane(self, number: int) -> "FXBarrierInputs":
        """Return the inputs of one lane."""
        first, last = self.spans[number]
        return self.on_days(np.arange(first, last + 1))

    def on_days(self, positions: np.ndarray) -> "FXBarrierInputs":
        """Return only these days and their quotes, as one lane."""
        days = self.days.iloc[positions]
        quotes = self.quotes.take(self.quotes.table["date"].isin(days.index))
        return self._replace(
            days=days,
            index_quotes=quotes if self.is_index_alone else self.index_quotes,
            quotes=quotes,
            spans=np.array([[0, len(days) - 1]]),
            pricing_lanes=np.zeros(len(days), int),
        )

    def count_series(self, spans: np.ndarray) -> np.ndarray:
        """Return how many different spreads are quoted in each of these spans of days."""
        days = np.searchsorted(self.days.index.to_numpy(), self.quotes.table["date"].to_numpy())
        series, names = self.quotes.table["series"].factorize()
        is_quoted = np.zeros((len(self.days) + 1, len(names)), int)
        is_quoted[days + 1, series] = 1
        quotes_before = is_quoted.cumsum(axis=0)
        count = np.sum(quotes_before[spans[:, 1] + 1] > quotes_before[spans[:, 0]], axis=1)
        return count + 1 if self.separate_index else count


def read_inputs(country: str, panel: Panel, options: FXBarrierOptions) -> FXBarrierInputs:
    """Return a country's inputs, or raise `FitError` if nothing can be fitted."""
    history = panel.history[country].set_index("date")
    first_date = options.first_date or pd.Timestamp.min
    index, all_quotes = _index_and_quotes(country, history, panel.bonds.get(country), options)
    means = _daily_means((index or all_quotes).table)
    days = _with_market(country, means, history, options)
    dates = all_quotes.table["date"]
    warn_on_dates(
        "no_index",
        country,
        dates[~dates.isin(means.index)],
        "there is no spread_bp",
        "The other quotes are left out",
    )
    quotes = all_quotes.take(dates.isin(days.index))
    if quotes.table.empty:
        raise FitError("spread_bp and the other quotes share no date. Leave out its duration.")
    quotes = pricing.with_legs(quotes, days["recovery"][quotes.table["date"]], "face")
    longest = _longest_so_far(quotes, days.index)
    if index is not None:
        longest = np.maximum(longest, _longest_so_far(index, days.index))
        index = quotes if index is all_quotes else index.take(index.table["date"].isin(days.index))
    days = days.assign(longest=longest, horizon=horizon_after(longest, options))
    no_lanes = np.zeros((0, 2), int), np.full(len(days), -1)
    return _with_lanes(
        FXBarrierInputs(country, first_date, days, index, quotes, *no_lanes), options
    )


def week_numbers(dates: Any) -> np.ndarray:
    """Return a number for each date's week, which runs from Monday to Sunday."""
    return (np.asarray(dates).astype("M8[D]") - _FIRST_MONDAY).astype(int) // 7


def _index_and_quotes(
    country: str, history: pd.DataFrame, bonds: pd.DataFrame | None, options: FXBarrierOptions
) -> tuple[SpreadQuotes | None, SpreadQuotes]:
    first_date = options.first_date or pd.Timestamp.min
    since = first_date - _WARM_UP if options.first_date else first_date
    rows = history[since:]
    if bonds is not None and (bonds["date"] >= first_date).any():
        bonds = bonds[bonds["date"] >= since]
        quotes = bond_spreads(country, bonds, history, options.shortest_bond)
        if options.every:  # the bonds are thinned already, and the index has to share their days
            rows = rows[rows.index.isin(bonds["date"])]
        if options.as_published:  # the paper treats a bond as a zero-coupon bond at its duration
            quotes = SpreadQuotes("zero", quotes.table)
        return index_spreads(country, rows, options.duration), quotes
    if options.every:
        rows = thinned(rows.reset_index(), options.every).set_index("date")
    index = index_spreads(country, rows, options.duration)
    if spreads := cds_spreads(country, rows, history, options.standard_cds) or index:
        return index, spreads
    raise FitError(
        "there is no spread to fit. Give bonds (--bonds), CDS columns such as cds_5y_bp, or "
        "spread_bp with its duration (--duration)."
    )


def _daily_means(quotes: pd.DataFrame) -> pd.DataFrame:
    """Return the mean `spread` and `duration` by date."""
    table = quotes.set_index("date")[["market", "years"]].set_axis(["spread", "duration"], axis=1)
    return table if table.index.is_unique else table.groupby("date").mean()


def _with_market(
    country: str, days: pd.DataFrame, history: pd.DataFrame, options: FXBarrierOptions
) -> pd.DataFrame:
    """Add the exchange rate, its vol and the recovery, and drop the days that lack any."""
    dates = pd.DatetimeIndex(days.index)
    base_date = max(options.first_date or dates[0], dates[0])
    deflator = _deflator(history, base_date)
    lacks_cpi = np.isnan(as_of(deflator, dates, None).to_numpy())
    warn_on_dates(
        "no_cpi",
        country,
        dates[lacks_cpi],
        "cpi or us_cpi is not known",
        "The nominal fx stands in for the real",
        on_every_date=bool(lacks_cpi.all()),
    )
    # Before the first CPIs the ratio stays at its first value, so the real rate does not jump.
    real_fx = history["fx"] * deflator.bfill().fillna(1.0)
    days = days.assign(
        fx=as_of(history["fx"], dates),
        real_fx=as_of(real_fx, dates),
        vol=bounded_vol(country, as_of(historical_vol(real_fx), dates), options.limits["vol"]),
        recovery=recovery_on(dates, country, history, options),
    )
    is_complete = ~np.isnan(days.to_numpy()).any(axis=1)
    finding = "there is no recent fx, or fewer than 20 returns for its vol"
    warn_on_dates("no_fx_or_vol", country, dates[~is_complete], finding, "Nothing is fitted there")
    if not (dates[is_complete] >= base_date).any():
        raise FitError(
            "no date has a spread, a recent fx and 20 earlier returns. Add earlier rows of fx, or "
            "give the vol (--fix vol=0.15)."
        )
    return days[is_complete]


def _deflator(history: pd.DataFrame, base_date: pd.Timestamp) -> pd.Series:
    """Return what turns fx into the real rate, in the prices of the base date or the first CPIs.

    Each CPI is carried forward from its date. The result is NaN until both are known.
    """
    prices = history.reindex(columns=["us_cpi", "cpi"]).ffill()
    ratio = prices["us_cpi"] / prices["cpi"]
    return ratio / ratio.bfill().iloc[max(int((ratio.index <= base_date).sum()) - 1, 0)]


def _longest_so_far(quotes: SpreadQuotes, dates: pd.Index) -> np.ndarray:
    """Return the longest term among the quotes up to each of the `dates`."""
    quote_dates = quotes.table["date"].to_numpy()
    order = np.argsort(quote_dates, kind="stable")
    latest = np.maximum(np.searchsorted(quote_dates[order], dates, "right") - 1, 0)
    return np.maximum.accumulate(quotes.table["term"].to_numpy()[order])[latest]


def _barrier_is_given(limits: Mapping[str, Parameter]) -> bool:
    return not (limits["barrier"].is_free and limits["distance"].is_free)


def _with_lanes(inputs: FXBarrierInputs, options: FXBarrierOptions) -> FXBarrierInputs:
    """Let each week price the weeks after it. Until the first ends, each day is fitted alone."""
    fewest_series = 0 if _barrier_is_given(options.limits) else 2
    dates = inputs.days.index
    days = np.arange(len(dates))
    numbers = week_numbers(dates)
    firsts = np.unique(numbers, return_index=True)[1]
    weeks = np.column_stack([firsts, np.append(firsts[1:], len(days)) - 1])
    weeks = weeks[inputs.count_series(weeks) >= fewest_series]
    single_days = np.column_stack([days, days])[: weeks[0, 1] + 1 if len(weeks) else None]
    single_days = single_days[inputs.count_series(single_days) >= fewest_series]
    weeks_ended = np.searchsorted(weeks[:, 1], days)
    pricing_lanes = np.where(weeks_ended > 0, len(single_days) + weeks_ended - 1, -1)
    pricing_lanes[single_days[:, 0]] = np.arange(len(single_days))
    is_reported = dates >= inputs.first_date
    if not (pricing_lanes[is_reported] >= 0).any():
        raise FitError(
            "one spread a day cannot place the barrier. Give bonds (--bonds), more CDS tenors, "
            "spread_bp with its duration (--duration), or the barrier (--fix barrier=LEVEL)."
        )
    warn_on_dates(
        "no_barrier_yet",
        inputs.country,
        dates[is_reported & (pricing_lanes < 0)],
        "no barrier can be fitted yet",
        "Nothing is priced",
    )
    if options.every != "month":
        fitted = numbers[weeks[:, 0]]
        skipped = np.setdiff1d(np.arange(fitted[0], numbers[-1] + 1), fitted)
        warn_on_dates(
            "week_without_quotes",
            inputs.country,
            _FIRST_MONDAY + 7 * skipped,
            "a week starts that has too few quotes",
            "The last fitted shape carries on",
        )
    return inputs._replace(spans=np.vstack([single_days, weeks]), pricing_lanes=pricing_lanes)


def weekly_problem(countries: Sequence[FXBarrierInputs], options: FXBarrierOptions) -> Batch:
    """Return a lane for each week of each country."""
    groups = [
        group for inputs in countries for group in (inputs.quotes, inputs.index_quotes) if group
    ]
    names, cds = pricing.quoted_columns(groups)
    likelihood = FXBarrierLikelihood(cds, not options.limits["barrier"].is_free, INDEX in names)
    limits = _limits_by_lane(countries, options)
    if not any(np.any(limits[name].is_free) for name in likelihood.names):
        likelihood = replace(likelihood, is_held=True)
    first, last = all_spans(countries).T
    # A short week is padded in front, so that every lane ends on its last day.
    days = last[:, None] - np.arange(1 + np.max(last - first))[::-1]
    is_padding = days < first[:, None]
    days = np.maximum(days, first[:, None])
    quotes, market = jax.tree.map(itemgetter(days), _by_day(countries, names, cds))
    for column in quotes.values():
        column[is_padding] = np.nan
    problem = Problem.from_arrays(
        likelihood,
        quotes,
        list(limits.values()),
        data=(market, _settings_by_lane(countries, options)),
        starts=likelihood.starts(1 if likelihood.is_held else options.starts),
    )
    if options.persistent_errors:
        shape = market.terms.years.shape[1:]
        weeks = (inputs.lane(n) for inputs in countries for n in range(len(inputs.spans)))
        previous = [
            persistence.previous_quotes(week.quotes.table, lane_cells(week, cds, shape[0]), shape)
            for week in weeks
        ]
        parameters = persistence.error_parameters(options)
        problem = persistence.with_persistent_errors(problem, previous, parameters)
    dates = np.concatenate([inputs.days.index for inputs in countries])[days]
    dates[is_padding] = np.datetime64("NaT")
    longest = np.concatenate([inputs.days["longest"] for inputs in countries])[last]
    labels = _by_lane(countries, [inputs.country for inputs in countries])
    return Batch.of(problem, labels, dates, longest)


def daily_problem(
    countries: Sequence[FXBarrierInputs], weekly: Problem, lanes: np.ndarray, values: np.ndarray
) -> Problem:
    """Return a lane for each day, with the settings and the barrier of the week that prices it.

    `lanes` are those weeks by day, and `values` are the estimates of the `weekly` problem. The
    result has no bounds, priors or starts, as it is never searched.
    """
    likelihood: Any = weekly._likelihood
    weeks, settings = weekly._data
    barriers = likelihood.barrier(values, weeks.fx.max(axis=1), weeks.vol[:, -1], settings)
    settings = jax.tree.map(itemgetter(lanes), settings._replace(barrier=barriers))
    # The weeks may have been padded to suit other countries too.
    slots = weeks.terms.years.shape[-1]
    by_day = _by_day(countries, list(weekly.quotes), likelihood.cds, slots, settings.grid.shape[-1])
    quotes, market = jax.tree.map(lambda field: field[:, None], by_day)
    return Problem(quotes, (market, settings), None, None, None, likelihood)  # type: ignore[arg-type]


def all_spans(countries: Sequence[FXBarrierInputs]) -> np.ndarray:
    """Return each lane's first day and its last, with the days numbered through all countries."""
    offsets = np.cumsum([0, *(len(inputs.days) for inputs in countries[:-1])])
    return np.vstack([inputs.spans for inputs in countries]) + _by_lane(countries, offsets)[:, None]


def lane_cells(week: FXBarrierInputs, cds: Sequence[str], length: int) -> pricing.Cells:
    """Return the day and the slot of each of one week's quotes, in a lane of this `length`."""
    days, slots = pricing.cells_of(week.quotes, week.days.index, cds)
    return days + length - len(week.days), slots


def _by_lane(countries: Sequence[FXBarrierInputs], by_country: Any) -> np.ndarray:
    return np.repeat(by_country, [len(inputs.spans) for inputs in countries], axis=0)


def _by_day(
    countries: Sequence[FXBarrierInputs],
    names: Sequence[str],
    cds: Sequence[str],
    fewest_slots: int = 0,
    fewest_nodes: int = 0,
) -> tuple[dict[str, np.ndarray], DailyMarket]:
    """Return the quotes and the market, with all the countries' days on one axis."""
    all_cells = [pricing.cells_of(inputs.quotes, inputs.days.index, cds) for inputs in countries]
    windows = pricing.grid_windows([inputs.quotes for inputs in countries], fewest_nodes)
    width = max(fewest_slots, len(cds), *(1 + slots.max() for _, slots in all_cells))
    any_matches_mean = any(inputs.matches_mean for inputs in countries)
    parts = []
    for inputs, cells, window in zip(countries, all_cells, windows, strict=True):
        days = inputs.days
        shape = len(days), width
        quotes, terms = pricing.by_day_and_slot(inputs.quotes, cells, shape, names, window)
        if index := inputs.separate_index:
            quotes[INDEX] = index.table.set_index("date")["quote"].reindex(days.index).to_numpy()
        market = DailyMarket(
            fx=days["real_fx"].to_numpy(),
            vol=days["vol"].to_numpy(),
            duration=days["duration"].to_numpy(),
            recovery=days["recovery"].to_numpy(),
            horizon=days["horizon"].to_numpy(),
            has_index=np.full(len(days), inputs.index_quotes is not None),
            matches_mean=np.full(len(days), inputs.matches_mean) if any_matches_mean else None,
            terms=terms,
        )
        parts.append((quotes, market))
    return concatenate(parts)


def _settings_by_lane(
    countries: Sequence[FXBarrierInputs], options: FXBarrierOptions
) -> LaneSettings:
    barrier = options.limits["barrier"]
    windows = pricing.grid_windows([inputs.quotes for inputs in countries])
    grids = _by_lane(countries, GRID[np.array(windows)])
    count = len(grids)
    return LaneSettings(
        is_floating=np.full(count, not options.as_published and barrier == BARRIER),
        lowest_barrier=np.full(count, barrier.lower),
        highest_barrier=np.full(count, barrier.upper),
        is_robust=np.full(count, not options.as_published),
        barrier=np.full(count, np.nan),
        grid=grids,
    )


def _limits_by_lane(
    countries: Sequence[FXBarrierInputs], options: FXBarrierOptions
) -> dict[str, Parameter]:
    """Return the limits. The drift, the barrier, the hazard and the basis each use up one series.

    The paper has no hazard and no basis, unless the user has said otherwise.
    """
    limits = dict(options.limits)
    for default in (HAZARD_SHARE, INDEX_BASIS):
        if options.as_published and limits[default.name] == default:
            limits[default.name] = default.held_at(0.0)
    share = limits[HAZARD_SHARE.name]
    basis = limits[INDEX_BASIS.name]
    series = np.concatenate([inputs.count_series(inputs.spans) for inputs in countries])
    spare_series = series - (1 if _barrier_is_given(limits) else 2)
    has_index = _by_lane(countries, [inputs.index_quotes is not None for inputs in countries])
    is_basis_held = (spare_series < 2) | ~has_index
    held_basis = np.where(has_index, np.clip(0, basis.lower, basis.upper), 0)
    return limits | {
        share.name: share._replace(upper=np.where(spare_series < 1, share.lower, share.upper)),
        basis.name: basis._replace(
            lower=np.where(is_basis_held, held_basis, basis.lower),
            upper=np.where(is_basis_held, held_basis, basis.upper),
        ),
    }
