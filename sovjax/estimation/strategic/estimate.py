"""Calibrate the strategic-default model for every country, and price all days in one batch."""

from functools import partial

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.panel import Panel
from sovjax.errors import DataWarning, FitError, warn
from sovjax.estimation.procedure import Request, Tables
from sovjax.estimation.strategic import calibration
from sovjax.estimation.strategic.calibration import model_on, revenue_and_time
from sovjax.estimation.strategic.market import FEWEST_DATES, daily_market
from sovjax.estimation.strategic.tables import Calibrated, tabulate
from sovjax.estimation.tables import default_curves
from sovjax.jobs import map_jobs, map_rows, or_reason
from sovjax.jobs.progress import stage

_FIRST_FORECAST = 2  # years in


def estimate(panel: Panel, request: Request) -> dict[str, Tables | str]:
    """Each country's tables, or why it has none."""
    panel.require("equity", "strategic-default", "a stock index in dollars")
    with stage("Stock volatility", 1, shown=request.progress):
        markets = {name: or_reason(daily_market, name, r) for name, r in panel.countries.items()}
    outcomes: dict[str, Tables | str] = {n: m for n, m in markets.items() if isinstance(m, str)}
    usable = {name: days for name, days in markets.items() if not isinstance(days, str)}
    found = map_jobs(
        lambda name: or_reason(_calibrate, usable[name], request),
        list(usable),
        "Calibrating",
        progress=request.progress,
    )
    outcomes |= {n: each for n, each in zip(usable, found, strict=True) if isinstance(each, str)}
    ready = {n: each for n, each in zip(usable, found, strict=True) if not isinstance(each, str)}
    if not ready:
        return outcomes
    with stage("Pricing each day", 1, shown=request.progress):
        priced = _price_all(list(ready.values()), request.options["smooth_pasting"])
        for (name, each), (daily, curves) in zip(ready.items(), priced, strict=True):
            if not (each.fitted or request.as_published):
                warn(
                    f"{name}: under {FEWEST_DATES} dates have spread_bp, so the debt service comes "
                    "from the debt ratio, as in the paper.",
                    DataWarning,
                )
            outcomes[name] = tabulate(name, each, daily, curves, request)
    return outcomes


def _calibrate(days: pd.DataFrame, request: Request) -> Calibrated:
    fitted = not request.as_published and days["spread"].count() >= FEWEST_DATES
    origin = pd.Series(pd.NaT, days.index, days.index.dtype)
    limits, options, last = request.parameters, request.options, days.index[-1]
    if not fitted:
        try:
            found = calibration.match_debt_ratio(days, limits, options["smooth_pasting"])
        except FitError as error:
            lacks = f"under {FEWEST_DATES} dates have spread_bp to fit, and "
            raise FitError(lacks * (not request.as_published) + str(error)) from None
        return Calibrated(days, found, False, np.tile(found.values, (len(days), 1)), origin)
    found = calibration.fit_spreads(days, last, limits, options)
    # Each year is priced from a fit to the years before it, with their vol and rate too.
    ahead = np.tile(found.values, (len(days), 1))
    first = days["spread"].dropna().index[0]
    for year in range(_FIRST_FORECAST, last.year - first.year + 1):
        cut = first + pd.DateOffset(years=year)
        before, later = days[days.index < cut], days.index >= cut
        if later.any() and before["spread"].count() >= FEWEST_DATES:
            early = or_reason(
                partial(calibration.fit_spreads, infer=False), before, last, limits, options
            )
            if not isinstance(early, str):
                ahead[later], origin[later] = early.values, before.index[-1]
    return Calibrated(days, found, True, ahead, origin)


def _price_all(
    countries: list[Calibrated], smooth_pasting: bool
) -> list[tuple[pd.DataFrame, np.ndarray]]:
    parts = [
        (
            revenue_and_time(each.days, each.days.index[-1]),
            np.tile(each.found.values, (len(each.days), 1)),
            each.ahead,
        )
        for each in countries
    ]
    rows = jax.tree.map(lambda *fields: np.concatenate(fields), *parts)
    price = partial(_price, smooth_pasting=smooth_pasting)
    columns, curves = map_rows(price, rows, size=calibration.DAYS_AT_ONCE)
    table, edges = pd.DataFrame(columns), np.cumsum([0, *(len(each.days) for each in countries)])
    return [
        (table[start:end].set_axis(each.days.index), curves[start:end])
        for each, start, end in zip(countries, edges, edges[1:], strict=False)
    ]


@partial(jax.jit, static_argnames="smooth_pasting")
def _price(rows: tuple[Array, ...], smooth_pasting: bool) -> tuple[dict[str, Array], Array]:
    model, earlier = (model_on(rows[0], values.T, smooth_pasting) for values in rows[1:])
    columns = {
        "debt_service": model.debt_service,
        "boundary": model.boundary(),
        "distance_to_default": model.distance_to_default(),
        "debt_to_value": model.debt_value() / model.economy_value(),
        "model": model.perpetual_spread(),
        "forecast": earlier.perpetual_spread(),
    }
    return columns, default_curves(model)
