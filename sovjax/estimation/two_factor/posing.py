"""Every tenor and period of every country as one problem."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.calibration.blocks import padded_length
from sovjax.calibration.parameters import Parameter
from sovjax.calibration.problem import Problem, problem_of
from sovjax.calibration.spreads import CUBIC, GRID
from sovjax.calibration.two_factor import (
    DRIFT,
    HAZARD,
    MARKET,
    SHORT_RATE,
    Barrier,
    Period,
    above,
    starting_points,
)
from sovjax.data.panel import Panel
from sovjax.errors import FitError, InputError
from sovjax.estimation.barrier import pricing
from sovjax.estimation.barrier.history import recovery_on
from sovjax.estimation.contracts import horizon_after
from sovjax.estimation.procedure import Request
from sovjax.estimation.solving import Posed, lanes_of, padded
from sovjax.estimation.two_factor.market import daily_market
from sovjax.estimation.two_factor.samples import FEWEST_DATES, Sample, by_period, quotes_by_tenor
from sovjax.estimation.two_factor.short_rate import ShortRate, estimate_short_rate
from sovjax.numerics.arrays import stack


class Country(NamedTuple):
    name: str
    history: pd.DataFrame
    days: pd.DataFrame
    short_rate: ShortRate
    samples: list[Sample]  # a lane each


def searched_limits(request: Request) -> dict[str, Parameter]:
    """The paper holds the hazard and the drift at zero, unless the user has said otherwise."""
    limits, drift = dict(request.parameters), request.options["drift"]
    if request.as_published and limits["hazard"] == HAZARD:
        limits["hazard"] = HAZARD._replace(upper=0.0)
    if limits["drift"] != DRIFT:
        if drift in ("zero", "parity"):
            raise InputError(f"drift is both '{drift}' and fixed or bounded. Choose one.")
    elif (drift or ("zero" if request.as_published else "fitted")) != "fitted":
        limits["drift"] = DRIFT._replace(lower=0.0, upper=0.0)
    return limits


def read(
    name: str, panel: Panel, request: Request, starts: Mapping[str, Sequence[Any]] | None = None
) -> Country:
    """With the `starts` of each tenor's periods, it has those periods and no others."""
    history, limits = panel.history[name].set_index("date"), searched_limits(request)
    groups = quotes_by_tenor(name, panel.countries[name].set_index("date"), history, request)
    rates = estimate_short_rate(name, history, [limits[p.name] for p in SHORT_RATE])
    dates = (
        pd.DatetimeIndex(pd.concat(q.table["date"] for q in groups.values())).unique().sort_values()
    )
    days = daily_market(
        name, history, dates, rates.column, limits, parity=request.options["drift"] == "parity"
    )
    days["recovery"] = recovery_on(pd.DatetimeIndex(days.index), name, history, request)
    splits = dict.fromkeys(groups, request.options["splits"]) if starts is None else starts
    samples = [
        sample._replace(
            quotes=pricing.with_legs(
                sample.quotes, days["recovery"][sample.quotes.table["date"]], "treasury"
            )
        )
        for tenor, quotes in groups.items()
        if tenor in splits
        for sample in by_period(name, tenor, quotes, days, splits[tenor])
    ]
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
    return Country(name, history, days, rates, samples)


def pose(countries: Sequence[Country], request: Request) -> Posed:
    owners, samples = zip(*((c, sample) for c in countries for sample in c.samples), strict=True)
    names, cds = pricing.columns_quoted([sample.quotes for sample in samples])
    places = [pricing.slots(sample.quotes, sample.days.index) for sample in samples]
    length = padded_length(max(len(sample.days) for sample in samples))
    shape, lanes = (length, 1 + max(slot.max() for _, slot in places)), []
    for sample, place, nodes in zip(samples, places, _nodes(samples), strict=True):
        legs = np.asarray(sample.quotes.legs)[..., np.r_[0, 1 + nodes]]
        quotes, terms = pricing.by_day(sample.quotes._replace(legs=legs), place, shape, names)
        market = padded(sample.days[MARKET].to_numpy(), length)
        horizon = horizon_after(sample.longest, request)
        lanes.append((quotes, Period(market, terms, GRID[nodes], horizon)))
    highest = [sample.days["fx"].max() for sample in samples]
    quotes, periods = stack(lanes)
    problem = problem_of(Barrier(cds), quotes, periods, *_searches(owners, highest, request))
    labels = [
        lanes_of(owner.name, sample.days.index[:1], sample.days.index[-1:], tenor=sample.tenor)
        for owner, sample in zip(owners, samples, strict=True)
    ]
    return Posed(problem, pd.concat(labels, ignore_index=True))


def first_halves(country: Country, own: Problem, request: Request) -> Problem:
    """The country's `own` lanes, knowing nothing of the second half of each one's dates."""
    counts = np.array([len(sample.days) // 2 for sample in country.samples])
    quotes = {name: column.copy() for name, column in own.quotes.items()}
    for column in quotes.values():
        column[np.arange(column.shape[1]) >= counts[:, None]] = np.nan
    highest = [
        s.days["fx"].iloc[:count].max() for s, count in zip(country.samples, counts, strict=True)
    ]
    return problem_of(
        own._likelihood, quotes, own._data, *_searches([country] * len(own), highest, request)
    )


def limits_of(country: Country, highest: float, request: Request) -> list[Parameter]:
    limits = searched_limits(request)
    held = (
        p._replace(lower=x, upper=x)
        for p, x in zip(SHORT_RATE, country.short_rate.values, strict=True)
    )
    return [above(highest, limits["barrier"]), limits["hazard"], limits["drift"], *held]


def _searches(
    owners: Sequence[Country], highest: Sequence[float], request: Request
) -> tuple[list[list[Parameter]], np.ndarray]:
    """Each lane's limits and starts, from its highest fx."""
    limits = [limits_of(owner, fx, request) for owner, fx in zip(owners, highest, strict=True)]
    return limits, np.array([starting_points(fx, request.starts) for fx in highest])


def _nodes(samples: Sequence[Sample]) -> list[np.ndarray]:
    """For each, the part of the grid that its tenors need. All have one of a few sizes."""
    used = [np.flatnonzero(np.asarray(s.quotes.legs)[..., 1:].any(axis=(0, 1))) for s in samples]
    size = -(-max(own[-1] + 1 - own[0] for own in used) // CUBIC) * CUBIC
    return [min(own[0], len(GRID) - size) + np.arange(size) for own in used]
