"""Each country's samples, and every tenor and period of every country as one problem."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.panel import Panel
from sovjax.errors import FitError, InputError
from sovjax.fitting import persistence
from sovjax.fitting.batch import Batch, padded, padded_dates, padded_length
from sovjax.fitting.contracts import horizon_after
from sovjax.fitting.parameters import Parameter, stacked_by_lane
from sovjax.fitting.problem import Problem
from sovjax.numerics.arrays import stack
from sovjax.recipes.barrier import pricing
from sovjax.recipes.barrier.history import recovery_on
from sovjax.recipes.barrier.terms import CUBIC, GRID
from sovjax.recipes.two_factor.likelihood import (
    DRIFT,
    HAZARD,
    MARKET,
    SHORT_RATE,
    PeriodData,
    TwoFactorLikelihood,
    above,
    starting_points,
)
from sovjax.recipes.two_factor.market import daily_market
from sovjax.recipes.two_factor.options import TwoFactorOptions
from sovjax.recipes.two_factor.samples import FEWEST_DATES, Sample, by_period, quotes_by_tenor
from sovjax.recipes.two_factor.short_rate import ShortRate, estimate_short_rate


class TwoFactorInputs(NamedTuple):
    country: str
    history: pd.DataFrame
    days: pd.DataFrame
    short_rate: ShortRate
    samples: list[Sample]  # a lane each. The first tenor is the one that the pricer follows


def read_inputs(
    country: str,
    panel: Panel,
    options: TwoFactorOptions,
    period_starts: Mapping[str, Sequence[Any]] | None = None,
) -> TwoFactorInputs:
    """Read a country. Given each tenor's `period_starts`, it has those periods and no others."""
    history, limits = panel.history[country].set_index("date"), _searched_limits(options)
    groups = quotes_by_tenor(country, panel, history, options)
    rates = estimate_short_rate(country, history, [limits[p.name] for p in SHORT_RATE])
    dates = pd.DatetimeIndex(
        np.unique(np.concatenate([q.table["date"] for q in groups.values()])), name="date"
    )
    days = daily_market(
        country, history, dates, rates.column, limits, parity=options.drift == "parity"
    )
    days["recovery"] = recovery_on(pd.DatetimeIndex(days.index), country, history, options)
    splits = dict.fromkeys(groups, options.splits) if period_starts is None else period_starts
    samples = []
    for tenor in (tenor for tenor in groups if tenor in splits):
        for sample in by_period(country, tenor, groups[tenor], days, splits[tenor]):
            recovery = days["recovery"][sample.quotes.table["date"]]
            samples.append(
                sample._replace(quotes=pricing.with_legs(sample.quotes, recovery, "treasury"))
            )
    if not samples:
        raise FitError(
            f"no spread has {FEWEST_DATES} dates with fx, a vol and a dollar rate. Add dates, or "
            "widen the period."
        )
    highest = max((s.days["fx"].max() for s in samples if s.quotes.kind == "cds"), default=0)
    if highest >= limits["barrier"].upper:
        raise FitError(
            f"fx reaches {highest:g}, and at or past the barrier a CDS has no spread. Give a "
            "barrier above that."
        )
    return TwoFactorInputs(country, history, days, rates, samples)


def build_problem(
    countries: Sequence[TwoFactorInputs], options: TwoFactorOptions, *, first_halves: bool = False
) -> Batch:
    """Return the lanes. With `first_halves`, each knows nothing of the second half of its dates."""
    owners, samples = zip(*((x, sample) for x in countries for sample in x.samples), strict=True)
    names, cds = pricing.columns_quoted([sample.quotes for sample in samples])
    places = [pricing.slots(sample.quotes, sample.days.index) for sample in samples]
    length = padded_length(max(len(sample.days) for sample in samples))
    shape = length, 1 + max(slots.max() for _, slots in places)
    lanes, limits = [], []
    for inputs, sample, cells, nodes in zip(owners, samples, places, _nodes(samples), strict=True):
        legs = np.asarray(sample.quotes.legs)[..., np.r_[0, 1 + nodes]]
        quotes, terms = pricing.by_day(sample.quotes._replace(legs=legs), cells, shape, names)
        known = len(sample.days) // 2 if first_halves else len(sample.days)
        for column in quotes.values():
            column[known:] = np.nan
        market = padded(sample.days[MARKET].to_numpy(), length)
        data = PeriodData(market, terms, GRID[nodes], horizon_after(sample.longest, options))
        highest = sample.days["fx"].iloc[:known].max()
        lanes.append((quotes, data, starting_points(highest, options.starts)))
        limits.append(_limits(inputs, highest, options))
    quotes, data, starts = stack(lanes)
    problem = Problem.from_arrays(
        TwoFactorLikelihood(cds), quotes, stacked_by_lane(limits), data=data, starts=starts
    )
    if options.persistent_errors:
        pairs = zip(samples, places, strict=True)
        previous = [persistence.previous_quotes(x.quotes.table, cells, shape) for x, cells in pairs]
        parameters = [persistence.error_parameters(options, x.days.index) for x in samples]
        problem = persistence.with_persistent_errors(problem, previous, stacked_by_lane(parameters))
    return Batch.of(
        problem,
        [inputs.country for inputs in owners],
        padded_dates([sample.days.index for sample in samples], length),
        [sample.longest for sample in samples],
        tenor=[sample.tenor for sample in samples],
    )


def _searched_limits(options: TwoFactorOptions) -> dict[str, Parameter]:
    """The paper holds the hazard and the drift at zero, unless the user has said otherwise."""
    limits, drift = dict(options.limits), options.drift
    if options.as_published and limits["hazard"] == HAZARD:
        limits["hazard"] = HAZARD.held_at(0.0)
    if limits["drift"] != DRIFT:
        if drift in ("zero", "parity"):
            raise InputError(f"drift is both '{drift}' and fixed or bounded. Choose one.")
    elif (drift or ("zero" if options.as_published else "fitted")) != "fitted":
        limits["drift"] = DRIFT.held_at(0.0)
    return limits


def _limits(inputs: TwoFactorInputs, highest: float, options: TwoFactorOptions) -> list[Parameter]:
    limits = _searched_limits(options)
    held = map(Parameter.held_at, SHORT_RATE, inputs.short_rate.values)
    return [above(highest, limits["barrier"]), limits["hazard"], limits["drift"], *held]


def _nodes(samples: Sequence[Sample]) -> list[np.ndarray]:
    """Return the part of the grid that each sample's tenors need. All have one of a few sizes."""
    used = [np.flatnonzero(np.asarray(s.quotes.legs)[..., 1:].any(axis=(0, 1))) for s in samples]
    size = -(-max(nodes[-1] + 1 - nodes[0] for nodes in used) // CUBIC) * CUBIC
    return [min(nodes[0], len(GRID) - size) + np.arange(size) for nodes in used]
