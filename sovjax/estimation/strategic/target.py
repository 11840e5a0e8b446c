"""The strategic-default model's likelihood for sampling: its spreads, with persistent errors."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.estimation import persistence
from sovjax.estimation.persistence import Links
from sovjax.estimation.procedure import Request
from sovjax.estimation.strategic import calibration
from sovjax.estimation.strategic.calibration import NAMES, model_on, revenue_and_time
from sovjax.estimation.strategic.market import FEWEST_DATES, daily_market
from sovjax.estimation.target import Target
from sovjax.jobs import or_reason


@dataclass(frozen=True)
class _Likelihood:
    smooth_pasting: bool

    def __call__(
        self, values: Array, data: tuple[Array, Links]
    ) -> tuple[Array, persistence.Misses]:
        rows, links = data
        errors = calibration.errors_bp(rows, values[: len(NAMES)], self.smooth_pasting)
        return persistence.log_likelihood(errors, links, values)


def targets(panel: Panel, request: Request) -> dict[str, Target | str]:
    panel.require("equity", "strategic-default", "a stock index in dollars")
    return {c: or_reason(_target, c, rows, request) for c, rows in panel.countries.items()}


def _target(country: str, rows: pd.DataFrame, request: Request) -> Target:
    days, smooth_pasting = daily_market(country, rows), request.options["smooth_pasting"]
    quoted, last = days.dropna(subset="spread"), days.index[-1]
    if len(quoted) < FEWEST_DATES:
        raise FitError(f"under {FEWEST_DATES} dates have equity and spread_bp. Add dates.")
    limits = calibration.measured_limits(
        days, request.parameters, as_published=request.as_published
    )
    start = calibration.fit_spreads(days, last, limits, request.options, infer=False).values
    service, *others = limits.values()
    revenue = quoted["revenue"].iloc[-1]
    lower, upper = np.clip([1e-6 * revenue, 1e3 * revenue], service.lower, service.upper)
    service = service._replace(lower=lower, upper=upper, prior=(0.01 * revenue, 2 * revenue))
    quotes = (
        pd.DataFrame({"series": "spread_bp", "market": quoted["spread"]})
        .rename_axis("date")
        .reset_index()
    )
    table = np.column_stack([revenue_and_time(quoted, last), quoted["spread"]])
    month_ends = days.groupby(pd.DatetimeIndex(days.index).to_period("M")).tail(1)
    priced = partial(model_on, revenue_and_time(month_ends, last), smooth_pasting=smooth_pasting)
    return Target(
        parameters=[service, *others, *persistence.reverting_within(quoted.index)],
        likelihood=_Likelihood(smooth_pasting),
        data=(table, persistence.links_of(quotes)),
        term_dates=pd.DatetimeIndex(quoted.index),
        starts=persistence.with_noise(start),
        priced_dates=pd.DatetimeIndex(month_ends.index),
        pricer=lambda values, *_: priced(values[: len(NAMES)]),
        shocks=lambda values, misses, _: persistence.normal_shocks(quotes, values, misses),
        benchmark=persistence.last_spread(quotes) if quoted.index[-1] == last else None,
    )
