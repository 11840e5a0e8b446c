"""Each country's days and limits, and every country as one problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.fitting import persistence
from sovjax.fitting.batch import Batch, padded, padded_dates, padded_length
from sovjax.fitting.parameters import stacked_by_lane
from sovjax.fitting.problem import Problem
from sovjax.notices import warn
from sovjax.numerics.arrays import stack
from sovjax.recipes.strategic_default.likelihood import (
    NAMES,
    StrategicDefaultLikelihood,
    starting_points,
)
from sovjax.recipes.strategic_default.limits import (
    Limits,
    match_debt_ratio,
    measured_limits,
    revenue_and_time,
)
from sovjax.recipes.strategic_default.market import FEWEST_DATES, daily_market
from sovjax.runner.jobs import result_or_reason

_FIRST_FORECAST = 2  # years in


class StrategicDefaultInputs(NamedTuple):
    country: str
    days: pd.DataFrame
    limits: Limits
    fits_spreads: bool  # otherwise every parameter is held
    service_date: pd.Timestamp  # the date whose debt service is the parameter


def read_inputs(
    country: str, panel: Panel, options: Any, *, must_fit: bool = False
) -> StrategicDefaultInputs:
    """Read a country. Unless it `must_fit` spreads, the debt ratio can set its debt service."""
    days, limits = daily_market(country, panel.countries[country]), model_limits(options)
    if days["spread"].count() >= FEWEST_DATES and (must_fit or not options.as_published):
        limits = measured_limits(days, limits, as_published=options.as_published)
        return StrategicDefaultInputs(country, days, limits, True, days.index[-1])
    if must_fit:
        raise FitError(f"under {FEWEST_DATES} dates have equity and spread_bp. Add dates.")
    try:
        limits = match_debt_ratio(days, limits, options.smooth_pasting)
    except FitError as error:
        if options.as_published:
            raise
        raise FitError(f"under {FEWEST_DATES} dates have spread_bp to fit, and {error}") from None
    if not options.as_published:
        message = (
            f"under {FEWEST_DATES} dates have spread_bp, so the debt service comes from the debt "
            "ratio, as in the paper."
        )
        warn("service_from_debt_ratio", message, country=country)
    return StrategicDefaultInputs(country, days, limits, False, days.index[-1])


def model_limits(options: Any) -> Limits:
    return {name: options.limits[name] for name in NAMES}


def earlier_years(inputs: StrategicDefaultInputs, options: Any) -> list[StrategicDefaultInputs]:
    """Return the country as it was known before each year, with the vol and rate of those days."""
    days, years = inputs.days, []
    first = days["spread"].first_valid_index() if inputs.fits_spreads else days.index[-1]
    for year in range(_FIRST_FORECAST, days.index[-1].year - first.year + 1):  # type: ignore[union-attr]
        before = days[days.index < first + pd.DateOffset(years=year)]  # type: ignore[operator]
        if len(before) < len(days) and before["spread"].count() >= FEWEST_DATES:
            limits = result_or_reason(measured_limits, before, model_limits(options))
            if not isinstance(limits, str):
                years.append(inputs._replace(days=before, limits=limits))
    return years


def build_problem(
    countries: Sequence[StrategicDefaultInputs], options: Any, length: int = 0
) -> Batch:
    """Return a lane for each country, padded to `length` or else to the longest."""
    length = length or padded_length(max(len(inputs.days) for inputs in countries))
    lanes, limits = [], []
    for inputs in countries:
        days = inputs.days
        revenue = (days.dropna(subset="spread") if inputs.fits_spreads else days)["revenue"]
        service, *others = inputs.limits.values()
        limits.append(
            [service._replace(prior=(0.01 * revenue.iloc[-1], 2 * revenue.iloc[-1])), *others]
        )
        quotes = {"spread_bp": padded(days["spread_bp"].to_numpy(), length, np.nan)}
        data = padded(revenue_and_time(days, inputs.service_date), length)
        lanes.append((quotes, data, starting_points(limits[-1], revenue.min(), options.starts)))
    quotes, data, starts = stack(lanes)
    likelihood = StrategicDefaultLikelihood(options.smooth_pasting)
    problem = Problem.from_arrays(
        likelihood, quotes, stacked_by_lane(limits), data=data, starts=starts
    )
    if options.persistent_errors:
        previous = [_previous_quotes(inputs.days, length) for inputs in countries]
        parameters = [persistence.error_parameters(options, x.days.index) for x in countries]
        problem = persistence.with_persistent_errors(problem, previous, stacked_by_lane(parameters))
    dates = padded_dates([inputs.days.index for inputs in countries], length)
    return Batch.of(problem, [inputs.country for inputs in countries], dates)


def _previous_quotes(days: pd.DataFrame, length: int) -> persistence.PreviousQuotes:
    places = np.flatnonzero(days["spread"].notna())
    quotes = pd.DataFrame({"date": days.index[places], "series": "spread_bp"})
    return persistence.previous_quotes(quotes, (places,), (length,))
