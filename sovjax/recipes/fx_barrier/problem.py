"""Every week of every country as one problem, and every day as another."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, cast

import jax
import numpy as np

from sovjax.data.columns import INDEX
from sovjax.fitting import persistence
from sovjax.fitting.batch import Batch
from sovjax.fitting.parameters import Parameter
from sovjax.fitting.problem import Problem
from sovjax.numerics.arrays import concatenate
from sovjax.recipes.barrier import pricing
from sovjax.recipes.barrier.terms import BARRIER
from sovjax.recipes.fx_barrier.inputs import FXBarrierInputs, barrier_is_known
from sovjax.recipes.fx_barrier.likelihood import (
    BEYOND_THE_PAPER,
    DailyMarket,
    FXBarrierLikelihood,
    Rules,
)


def weekly_problem(countries: Sequence[FXBarrierInputs], options: Any) -> Batch:
    groups = [group for inputs in countries for group in (inputs.quotes, inputs.index) if group]
    names, cds = pricing.columns_quoted(groups)
    likelihood = FXBarrierLikelihood(cds, not options.limits["barrier"].is_free, INDEX in names)
    quotes, market = _by_day(countries, names, cds)
    first, last = (lanes_by_day_number(countries)).T
    # A short week is padded in front, so that every lane ends on its last day.
    days = last[:, None] - np.arange(1 + np.max(last - first))[::-1]
    is_padding = days < first[:, None]
    days = np.maximum(days, first[:, None])
    quotes, market = jax.tree.map(itemgetter(days), (quotes, market))
    for column in quotes.values():
        column[is_padding] = np.nan
    limits = _limits(countries, options)
    if not any(np.any(limits[name].is_free) for name in likelihood.names):
        likelihood = replace(likelihood, is_held=True)
    problem = Problem.from_arrays(
        likelihood,
        quotes,
        list(limits.values()),
        data=(market, Rules(*(np.full(len(days), rule) for rule in rules_of(options)))),
        starts=likelihood.starts(1 if likelihood.is_held else options.starts),
    )
    if options.persistent_errors:
        previous = [
            _previous_quotes(
                inputs.on_days(np.arange(start, end + 1)), cds, market.terms.years.shape[1:]
            )
            for inputs in countries
            for start, end in inputs.lanes
        ]
        parameters = persistence.error_parameters(options)
        problem = persistence.with_persistent_errors(problem, previous, parameters)
    dates = np.concatenate([inputs.days.index for inputs in countries])[days]
    dates[is_padding] = np.datetime64("NaT")
    longest = np.concatenate([inputs.days["longest"] for inputs in countries])[last]
    owners = np.repeat([x.country for x in countries], [len(x.lanes) for x in countries])
    return Batch.of(problem, owners, dates, longest)


def daily_problem(
    countries: Sequence[FXBarrierInputs], weeks: Problem, lanes: np.ndarray, levels: np.ndarray
) -> Problem:
    """Return a lane for each day, under the rules and the barrier of the week that prices it.

    `lanes` are those weeks by day, and `levels` are the weeks' barriers.
    """
    likelihood = cast(FXBarrierLikelihood, weeks._likelihood)
    days = _by_day(countries, list(weeks.quotes), likelihood.cds)
    quotes, market = jax.tree.map(lambda field: field[:, None], days)
    rules = jax.tree.map(itemgetter(lanes), weeks._data[1]._replace(level=levels))
    return Problem(quotes, (market, rules), None, None, None, likelihood)  # type: ignore[arg-type]


def lanes_by_day_number(countries: Sequence[FXBarrierInputs]) -> np.ndarray:
    """Return each lane's first and last day, numbered through all the countries."""
    offsets = np.cumsum([0, *(len(inputs.days) for inputs in countries)])
    return np.vstack([x.lanes + offset for x, offset in zip(countries, offsets, strict=False)])


def rules_of(options: Any) -> Rules:
    barrier = options.limits["barrier"]
    is_floating = not options.as_published and barrier == BARRIER
    return Rules(is_floating, barrier.lower, barrier.upper, not options.as_published)


def _by_day(
    countries: Sequence[FXBarrierInputs], names: Sequence[str], cds: Sequence[str]
) -> tuple[dict[str, np.ndarray], DailyMarket]:
    """Return the quotes and the market, with all the countries' days on one axis."""
    places = [pricing.slots(inputs.quotes, inputs.days.index, cds) for inputs in countries]
    width = max(len(cds), *(1 + slots.max() for _, slots in places))
    any_by_mean = any(inputs.by_mean for inputs in countries)
    parts = []
    for inputs, cells in zip(countries, places, strict=True):
        days, index = inputs.days, inputs.index
        quotes, terms = pricing.by_day(inputs.quotes, cells, (len(days), width), names)
        if index is not None and index is not inputs.quotes:
            quotes[INDEX] = index.table.set_index("date")["quote"].reindex(days.index).to_numpy()
        fields = days[["real_fx", "vol", "duration", "recovery", "horizon"]].to_numpy().T
        by_mean = np.full(len(days), inputs.by_mean) if any_by_mean else None
        has_index = np.full(len(days), index is not None)
        parts.append((quotes, DailyMarket._make([*fields, has_index, by_mean, terms])))
    return concatenate(parts)


def _limits(countries: Sequence[FXBarrierInputs], options: Any) -> dict[str, Parameter]:
    """Return the limits by lane. The drift, barrier, hazard and basis each need a spread.

    The paper has no hazard and no basis, unless the user has said otherwise.
    """
    limits = dict(options.limits)
    share, basis = (
        usual.held_at(0.0)
        if options.as_published and limits[usual.name] == usual
        else limits[usual.name]
        for usual in BEYOND_THE_PAPER
    )
    spreads = np.concatenate([inputs.distinct_spreads(inputs.lanes) for inputs in countries])
    has_index = np.concatenate([np.full(len(x.lanes), x.index is not None) for x in countries])
    spare = spreads - 2 + barrier_is_known(limits)
    is_held = (spare < 2) | ~has_index
    held_basis = np.where(has_index, np.clip(0, basis.lower, basis.upper), 0)
    return limits | {
        share.name: share._replace(upper=np.where(spare < 1, share.lower, share.upper)),
        basis.name: basis._replace(
            lower=np.where(is_held, held_basis, basis.lower),
            upper=np.where(is_held, held_basis, basis.upper),
        ),
    }


def cells_in_lane(week: FXBarrierInputs, cds: Sequence[str], length: int) -> tuple[Any, Any]:
    """Return the day and the slot of each of one week's quotes, in a lane of this `length`."""
    days, slots = pricing.slots(week.quotes, week.days.index, cds)
    return days + length - len(week.days), slots


def _previous_quotes(week: FXBarrierInputs, cds: Sequence[str], shape: Any) -> Any:
    return persistence.previous_quotes(week.quotes.table, cells_in_lane(week, cds, shape[0]), shape)
