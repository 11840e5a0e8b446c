"""Every country as one problem, and a country's earlier years as another."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.calibration.blocks import padded_length
from sovjax.calibration.problem import Problem, problem_of
from sovjax.calibration.strategic import Spreads, starting_points
from sovjax.data.panel import Panel
from sovjax.errors import DataWarning, FitError, warn
from sovjax.estimation.procedure import Request
from sovjax.estimation.solving import Posed, lanes_of, padded
from sovjax.estimation.strategic.limits import (
    Limits,
    match_debt_ratio,
    measured_limits,
    revenue_and_time,
)
from sovjax.estimation.strategic.market import FEWEST_DATES, daily_market
from sovjax.jobs import or_reason
from sovjax.numerics.arrays import stack

_FIRST_FORECAST = 2  # years in


class Country(NamedTuple):
    name: str
    days: pd.DataFrame
    limits: Limits
    fitted: bool  # to the spreads. Otherwise every parameter is held


def read(country: str, panel: Panel, request: Request) -> Country:
    days, limits = daily_market(country, panel.countries[country]), request.parameters
    enough = days["spread"].count() >= FEWEST_DATES
    if enough and (request.sampling or not request.as_published):
        return Country(
            country, days, measured_limits(days, limits, as_published=request.as_published), True
        )
    if request.sampling:
        raise FitError(f"under {FEWEST_DATES} dates have equity and spread_bp. Add dates.")
    try:
        limits = match_debt_ratio(days, limits, request.options["smooth_pasting"])
    except FitError as error:
        lacks = f"under {FEWEST_DATES} dates have spread_bp to fit, and "
        raise FitError(lacks * (not request.as_published) + str(error)) from None
    if not request.as_published:
        warn(
            f"{country}: under {FEWEST_DATES} dates have spread_bp, so the debt service comes "
            "from the debt ratio, as in the paper.",
            DataWarning,
        )
    return Country(country, days, limits, False)


def pose(countries: Sequence[Country], request: Request) -> Posed:
    length = padded_length(max(len(each.days) for each in countries))
    lasts = [each.days.index[-1] for each in countries]
    labels = [lanes_of(each.name, each.days.index[:1], each.days.index[-1:]) for each in countries]
    return Posed(_problem(countries, lasts, length, request), pd.concat(labels, ignore_index=True))


def earlier_years(
    country: Country, length: int, request: Request
) -> tuple[Problem, list[int]] | None:
    """A lane for each year, that knows only the days before it; and how many days that is.

    Their vol and rate are from those days too.
    """
    days, lanes = country.days, []
    first, last = days["spread"].dropna().index[0], days.index[-1]
    for year in range(_FIRST_FORECAST, last.year - first.year + 1):
        before = days[days.index < first + pd.DateOffset(years=year)]
        if len(before) < len(days) and before["spread"].count() >= FEWEST_DATES:
            limits = or_reason(
                partial(measured_limits, as_published=False), before, request.parameters
            )
            lanes += (
                [] if isinstance(limits, str) else [country._replace(days=before, limits=limits)]
            )
    if not lanes:
        return None
    return _problem(lanes, [last] * len(lanes), length, request), [len(each.days) for each in lanes]


def _problem(
    countries: Sequence[Country], lasts: Sequence[pd.Timestamp], length: int, request: Request
) -> Problem:
    """The debt service is that on the `lasts`."""
    limits, lanes = [list(each.limits.values()) for each in countries], []
    for each, own, last in zip(countries, limits, lasts, strict=True):
        days = each.days
        lowest = (days.dropna(subset="spread") if each.fitted else days)["revenue"].min()
        quotes = {"spread_bp": padded(days["spread_bp"].to_numpy(), length, np.nan)}
        starts = starting_points(own, lowest, request.starts)
        lanes.append((quotes, padded(revenue_and_time(days, last), length), starts))
    quotes, data, starts = stack(lanes)
    return problem_of(Spreads(request.options["smooth_pasting"]), quotes, data, limits, starts)
