"""The reserves model's likelihood for sampling: the window that ends on the last priced date."""

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.panel import Panel
from sovjax.estimation.procedure import Request
from sovjax.estimation.reserves.estimate import prepare
from sovjax.estimation.reserves.likelihood import closed_form, log_likelihood, monthly_shocks
from sovjax.estimation.reserves.months import Windows
from sovjax.estimation.reserves.tables import balance_sheets, priceable
from sovjax.estimation.target import Benchmark, Target
from sovjax.jobs import or_reason
from sovjax.models.reserve_option import ReserveOption


def targets(panel: Panel, request: Request) -> dict[str, Target | str]:
    panel.require("reserves", "reserves", "in dollars")
    return {country: or_reason(_target, country, panel, request) for country in panel.countries}


def likelihood(values: Array, window: Windows) -> tuple[Array, Array]:
    return log_likelihood(values, window), monthly_shocks(values, window)


def _target(country: str, panel: Panel, request: Request) -> Target:
    months, windows = prepare(country, panel, request)
    priced = priceable(country, balance_sheets(months, request)).tail(1)
    end = (priced if len(priced) else months).index[-1]
    window = Windows(*(field[months.index == end][0] for field in windows))
    months_back = np.round(12 * (np.cumsum(window.steps[::-1])[::-1] - window.steps))
    sheet = priced[["reserves", "debt", "floating_share"]].to_numpy().T

    def shocks(_: np.ndarray, both: np.ndarray, __: np.random.Generator) -> dict[str, np.ndarray]:
        return dict(zip(("rates", "reserves"), both[:, window.steps > 0, None], strict=True))

    def premium(_: np.ndarray, model: ReserveOption) -> Array:
        return 1e4 * model.spread(priced["term"].item())

    return Target(
        parameters=list(request.parameters.values()),
        likelihood=likelihood,
        data=window,
        term_dates=pd.DatetimeIndex([end - pd.DateOffset(months=int(n)) for n in months_back]),
        starts=np.asarray(jax.jit(closed_form)(window))[None],
        priced_dates=pd.DatetimeIndex(priced.index),
        pricer=lambda values, *_: ReserveOption(*sheet, *values[2:]),
        shocks=shocks,
        benchmark=next(
            (Benchmark(x, premium) for x in months["spread_bp"][priced.index].dropna()), None
        ),
    )
