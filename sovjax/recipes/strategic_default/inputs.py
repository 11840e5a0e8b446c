"""Read each country's stock index and spread, set its limits, and build a lane for it."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy  # which loads its optimisers on first use
from jax import Array

from sovjax.data.columns import columns_of, nearest
from sovjax.data.dated import as_of, warn_on_dates
from sovjax.data.panel import Panel
from sovjax.errors import ConvergenceWarning, FitError
from sovjax.fitting import persistence
from sovjax.fitting.batch import Batch, padded, padded_dates, padded_length
from sovjax.fitting.parameters import Parameter, stacked_by_lane
from sovjax.fitting.problem import Problem
from sovjax.notices import warn
from sovjax.numerics.arrays import stack
from sovjax.recipes.strategic_default.likelihood import (
    NAMES,
    PARAMETERS,
    StrategicDefaultLikelihood,
    model_on,
    starting_points,
)
from sovjax.recipes.strategic_default.options import StrategicDefaultOptions
from sovjax.runner.rows import map_rows

Limits = Mapping[str, Parameter]

_FEWEST_DATES = 30
_FEWEST_RETURNS_FOR_GARCH = 250
_YEARS_BEFORE_FORECASTS = 2
_DAYS_AT_ONCE = 1024
_DECLARED = dict(zip(NAMES, PARAMETERS, strict=True))
_PAPER_VALUES = {"debt_growth": 0.0, "growth": 0.0005}
_LEAST_RATE_OVER_GROWTH = 1e-4


class StrategicDefaultInputs(NamedTuple):
    """One country's data."""

    country: str
    days: pd.DataFrame  # from `daily_market`
    limits: Limits
    fits_spreads: bool  # otherwise every parameter is held
    service_date: pd.Timestamp  # the date whose debt service is the parameter


def read_inputs(
    country: str, panel: Panel, options: StrategicDefaultOptions, *, must_fit: bool = False
) -> StrategicDefaultInputs:
    """Read a country. Unless it `must_fit` spreads, the debt ratio can set its debt service."""
    days = daily_market(country, panel.countries[country])
    limits = model_limits(options)
    if days["spread_bp"].count() >= _FEWEST_DATES and (must_fit or not options.as_published):
        limits = _measured_limits(days, limits, as_published=options.as_published)
        return StrategicDefaultInputs(country, days, limits, True, days.index[-1])
    if must_fit:
        raise FitError(f"under {_FEWEST_DATES} dates have equity and spread_bp. Add dates.")
    try:
        limits = _held_at_debt_ratio(days, limits, options.smooth_pasting)
    except FitError as error:
        if options.as_published:
            raise
        raise FitError(f"under {_FEWEST_DATES} dates have spread_bp to fit, and {error}") from None
    if not options.as_published:
        message = (
            f"under {_FEWEST_DATES} dates have spread_bp, so the debt service comes from the debt "
            "ratio, as in the paper."
        )
        warn("service_from_debt_ratio", message, country=country)
    return StrategicDefaultInputs(country, days, limits, False, days.index[-1])


def model_limits(options: StrategicDefaultOptions) -> Limits:
    """Return the user's limits, without those of persistent errors."""
    return {name: options.limits[name] for name in NAMES}


def earlier_years(
    inputs: StrategicDefaultInputs, options: StrategicDefaultOptions
) -> list[StrategicDefaultInputs]:
    """Return the country as it was known before each year, with the vol and rate of those days."""
    if not inputs.fits_spreads:
        return []
    days = inputs.days
    first_date = days.index[days["spread_bp"].notna()][0]
    years = []
    for year in range(_YEARS_BEFORE_FORECASTS, days.index[-1].year - first_date.year + 1):
        past = days[days.index < first_date + pd.DateOffset(years=year)]
        if len(past) < len(days) and past["spread_bp"].count() >= _FEWEST_DATES:
            with suppress(FitError):  # the forecast of the year before then runs on
                limits = _measured_limits(past, model_limits(options))
                years.append(inputs._replace(days=past, limits=limits))
    return years


def build_problem(
    countries: Sequence[StrategicDefaultInputs], options: StrategicDefaultOptions, length: int = 0
) -> Batch:
    """Return a lane for each country, padded to `length` or else to the longest."""
    length = length or padded_length(max(len(inputs.days) for inputs in countries))
    lanes = []
    limits = []
    for inputs in countries:
        days = inputs.days
        revenue = (days.dropna(subset="spread_bp") if inputs.fits_spreads else days)["revenue"]
        service, *others = inputs.limits.values()
        service = service._replace(prior=(0.01 * revenue.iloc[-1], 2 * revenue.iloc[-1]))
        limits.append([service, *others])
        quotes = {"spread_bp": padded(days["spread_bp"].to_numpy(), length, np.nan)}
        data = padded(_revenue_and_years(days, inputs.service_date), length)
        lanes.append((quotes, data, starting_points(limits[-1], revenue.min(), options.starts)))
    quotes, data, starts = stack(lanes)
    likelihood = StrategicDefaultLikelihood(options.smooth_pasting)
    problem = Problem.from_arrays(
        likelihood, quotes, stacked_by_lane(limits), data=data, starts=starts
    )
    dates = [inputs.days.index for inputs in countries]
    if options.persistent_errors:
        previous = [_previous_quotes(inputs.days, length) for inputs in countries]
        parameters = [persistence.error_parameters(options, lane_dates) for lane_dates in dates]
        problem = persistence.with_persistent_errors(problem, previous, stacked_by_lane(parameters))
    return Batch.of(problem, [inputs.country for inputs in countries], padded_dates(dates, length))


def daily_market(country: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the revenue, spread and regressors, on the dates that quote the index or the spread.

    All but `spread_bp` and the `revenue`, which is the stock index, are in decimals.
    """
    rows = rows.set_index("date")
    dates = pd.DatetimeIndex(rows.index)
    equity = rows["equity"].dropna()
    if len(equity) < _FEWEST_DATES:
        raise FitError(
            f"only {len(equity)} dates have equity, and {_FEWEST_DATES} are needed. Add dates, or "
            "widen the period."
        )
    rates = [column for column in columns_of(rows.columns, "usd") if rows[column.name].count()]
    optional = rows.reindex(columns=["spread_bp", "debt_to_gdp_pct", "vix_pct"]).astype(float)
    steps = equity.index.to_series().diff().dt.days / 365
    days = pd.DataFrame(
        {
            "revenue": as_of(equity, dates),
            # The mean step scales these to a year, so that weekends do not count as calm days.
            "return": equity.apply(np.log).diff() / steps.mean() ** 0.5,
            "treasury": as_of(rows[nearest(rates, 5.0).name], dates) / 100 if rates else np.nan,
            "vix": as_of(optional["vix_pct"], dates) / 100,
            "spread_bp": optional["spread_bp"],
            "debt_ratio": optional["debt_to_gdp_pct"] / 100,
        }
    )
    has_spread = days["spread_bp"].notna()
    warn_on_dates(
        "no_recent_equity",
        country,
        dates[has_spread & days["revenue"].isna()],
        "there is no recent equity",
        "Nothing is fitted there",
    )
    days["stock_vol"] = as_of(garch_vol(country, days["return"].dropna()), dates)
    return days[(rows["equity"].notna() | has_spread) & days["revenue"].notna()]


def garch_vol(country: str, returns: pd.Series) -> pd.Series:
    """Return an AR(3)-GARCH(1,1)'s conditional vol in the returns' units, or NaN for too few."""
    scale = returns.std()
    if len(returns) < _FEWEST_RETURNS_FOR_GARCH or not scale > 0:
        return returns * np.nan
    from arch import arch_model  # slow to load

    # Its search fails on small numbers, and it changes the warning filters as it fits.
    with warnings.catch_warnings():
        model = arch_model((returns / scale).to_numpy(), mean="ar", lags=3, rescale=False)
        garch = model.fit(disp="off", show_warning=False)
    if garch.convergence_flag:
        message = (
            "the GARCH search did not converge, so stock_vol is rough. It enters the regressions "
            "alone."
        )
        warn("garch_not_converged", message, ConvergenceWarning, country=country)
    return scale * pd.Series(garch.conditional_volatility, returns.index)


def _revenue_and_years(days: pd.DataFrame, service_date: pd.Timestamp) -> np.ndarray:
    years = (pd.DatetimeIndex(days.index) - service_date).days / 365
    return np.column_stack([days["revenue"], years])


def _previous_quotes(days: pd.DataFrame, length: int) -> persistence.PreviousQuotes:
    positions = np.flatnonzero(days["spread_bp"].notna())
    quotes = pd.DataFrame({"date": days.index[positions], "series": "spread_bp"})
    return persistence.previous_quotes(quotes, (positions,), (length,))


def _measured_limits(days: pd.DataFrame, limits: Limits, *, as_published: bool = False) -> Limits:
    """Hold the vol and the rate at the sample's, and keep the growth below the rate."""
    held = {"vol": days["return"].std(), "rate": days["treasury"].mean()}
    if as_published:
        held |= _PAPER_VALUES
    limits = dict(limits)
    for name, value in held.items():
        if limits[name] != _DECLARED[name]:  # the user has fixed or bounded it
            continue
        if not limits[name].lower <= value <= limits[name].upper:
            source = "equity" if name == "vol" else "a column such as usd_5y_pct"
            shown = "missing" if np.isnan(value) else f"{value:.2g}"
            raise FitError(
                f"the {name} from {source} is {shown}. Check that, or give it (--fix {name}=X)."
            )
        limits[name] = limits[name].held_at(value)
    growth = limits["growth"]
    rate = limits["rate"].lower
    if growth.lower >= rate:
        raise FitError(
            f"growth of {growth.lower:g} is not below the rate of {rate:.4g}, so the economy has "
            "no finite value. Lower it, or raise the rate (--fix rate=X)."
        )
    upper = max(min(growth.upper, rate - _LEAST_RATE_OVER_GROWTH), growth.lower)
    return limits | {"growth": growth._replace(upper=upper)}


def _held_at_debt_ratio(days: pd.DataFrame, limits: Limits, smooth_pasting: bool) -> Limits:
    """Hold every parameter as the paper does, with the debt service from the debt ratio."""
    limits = _measured_limits(days, limits, as_published=True)
    service, *others = limits.values()
    if free := [limit.name for limit in others if limit.is_free]:
        raise FitError(f"without fitting to spreads, {free[0]} needs one value. Use --fix.")
    if not service.is_free:
        return limits
    value = _service_at_debt_ratio(days, [limit.lower for limit in others], smooth_pasting)
    return {**limits, service.name: service.held_at(np.clip(value, service.lower, service.upper))}


def _service_at_debt_ratio(
    days: pd.DataFrame, other_values: Sequence[float], smooth_pasting: bool
) -> float:
    """Return the least debt service at which debt over the economy's value averages the ratio."""
    target = days["debt_ratio"].mean()
    if np.isnan(target):
        raise FitError(
            "there is no debt_to_gdp_pct to set the debt service from. Add it, or give the service "
            "in the units of equity (--fix debt_service=X)."
        )
    rows = _revenue_and_years(days, days.index[-1])
    of_rows = partial(_debt_ratios_and_defaults, smooth_pasting=smooth_pasting)

    def mean_ratio_and_default_share(service: float) -> np.ndarray:
        by_day = map_rows(of_rows, rows, np.r_[service, other_values], size=_DAYS_AT_ONCE)
        return np.mean(by_day, axis=1)

    def excess_ratio(service: float) -> float:
        return float(mean_ratio_and_default_share(service)[0] - target)

    # Debt's value peaks and then falls as its service rises, so walk up from almost none.
    low = 1e-4 * target * days["revenue"].min()
    while excess_ratio(1.2 * low) < 0:
        low *= 1.2
        if mean_ratio_and_default_share(low)[1] > 0.5:
            raise FitError(
                f"no debt service short of default gives a debt ratio of {target:.0%}. Check "
                "debt_to_gdp_pct, or fit to spread_bp."
            )
    return scipy.optimize.brentq(excess_ratio, low, 1.2 * low, rtol=1e-12)


@partial(jax.jit, static_argnames="smooth_pasting")
def _debt_ratios_and_defaults(
    days: Array, values: Array, smooth_pasting: bool
) -> tuple[Array, Array]:
    model = model_on(days, values, smooth_pasting)
    return model.debt_value() / model.economy_value(), model.revenue <= model.boundary()
