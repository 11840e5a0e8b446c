"""The reserves model's likelihood for sampling: the window that ends on the last priced date."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.calibration.reserves import closed_form
from sovjax.estimation.procedure import Request
from sovjax.estimation.reserves.posing import Country, pose
from sovjax.estimation.reserves.tables import balance_sheets, priceable
from sovjax.estimation.solving import prepared_lane
from sovjax.estimation.target import Benchmark, Target
from sovjax.models.reserve_option import ReserveOption


def targets(countries: Sequence[Country], request: Request) -> list[Target | str]:
    return [_target(country, request) for country in countries]


def _target(country: Country, request: Request) -> Target:
    months = country.months.loc[country.ends]
    priced = priceable(country.name, balance_sheets(months, request)).tail(1)
    ends = pd.DatetimeIndex((priced if len(priced) else months).index[-1:])
    lane = pose([country._replace(ends=ends)], request).problem
    window = jax.tree.map(np.asarray, prepared_lane(lane))
    months_back = np.round(12 * (np.cumsum(window.steps[::-1])[::-1] - window.steps))
    sheet = priced[["reserves", "debt", "floating_share"]].to_numpy().T

    def shocks(_: np.ndarray, both: np.ndarray, __: np.random.Generator) -> dict[str, np.ndarray]:
        return dict(zip(("rates", "reserves"), both[:, window.steps > 0, None], strict=True))

    def premium(_: np.ndarray, model: ReserveOption) -> Array:
        return 1e4 * model.spread(priced["term"].item())

    return Target(
        parameters=list(request.parameters.values()),
        likelihood=lane._likelihood,
        data=window,
        term_dates=pd.DatetimeIndex([ends[0] - pd.DateOffset(months=int(n)) for n in months_back]),
        starts=lambda: np.asarray(jax.jit(closed_form)(window))[None],
        priced_dates=pd.DatetimeIndex(priced.index),
        pricer=lambda values, *_: ReserveOption(*sheet, *values[2:]),
        shocks=shocks,
        benchmark=next(
            (Benchmark(x, premium) for x in months["spread_bp"][priced.index].dropna()), None
        ),
    )
