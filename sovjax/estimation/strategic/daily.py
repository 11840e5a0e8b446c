"""Each day's prices: at the estimates, and at those from the years before it."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax import Array

from sovjax.calibration.strategic import model_on
from sovjax.estimation.procedure import Request
from sovjax.estimation.solving import Solved, solve
from sovjax.estimation.strategic.limits import DAYS_AT_ONCE, revenue_and_time
from sovjax.estimation.strategic.posing import Country, earlier_years
from sovjax.estimation.tables import default_curves
from sovjax.jobs import map_rows


class Daily(NamedTuple):
    table: pd.DataFrame
    curves: np.ndarray  # of default
    origin: pd.Series  # the last date that each forecast knew; NaT if it knew all


def priced_days(country: Country, solved: Solved, request: Request) -> Daily:
    days, length = country.days, solved.problem._data.shape[1]
    values = np.tile(solved.estimate(0).values, (len(days), 1))
    ahead, origin = values.copy(), pd.Series(pd.NaT, days.index, days.index.dtype)
    if country.fitted and (years := earlier_years(country, length, request)):
        for early, known in zip(solve(years[0]).found.values, years[1], strict=True):
            if np.isfinite(early).all():
                ahead[known:], origin.iloc[known:] = early, days.index[known - 1]
    columns, curves = priced_at(revenue_and_time(days, days.index[-1]), values, ahead, request)
    return Daily(pd.DataFrame(columns, days.index), curves, origin)


def priced_at(
    days: np.ndarray, values: np.ndarray, earlier: np.ndarray, request: Request
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    price = partial(_price, smooth_pasting=request.options["smooth_pasting"])
    return map_rows(price, (days, values, earlier), size=DAYS_AT_ONCE)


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
