"""The FX barrier model's likelihood for sampling: the last week's shape, with each quote's error
persisting from day to day."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.estimation import persistence
from sovjax.estimation.barrier.history import dated_history
from sovjax.estimation.barrier.pricing import slots
from sovjax.estimation.dated import report
from sovjax.estimation.fx_barrier import estimate
from sovjax.estimation.fx_barrier.daily import whole_hazard
from sovjax.estimation.fx_barrier.inputs import arrange
from sovjax.estimation.fx_barrier.weekly import Week, week_errors
from sovjax.estimation.persistence import NOISE
from sovjax.estimation.procedure import Request
from sovjax.estimation.target import Target
from sovjax.jobs import or_reason


def targets(panel: Panel, request: Request) -> dict[str, Target | str]:
    return {
        country: or_reason(_target, country, history, request)
        for country, history in dated_history(panel, "fx-barrier").items()
    }


def _likelihood(values: Array, data: tuple) -> tuple[Array, Any]:
    week, rules, place, links = data
    shape = jnp.stack([jnp.log(values[0]), values[1], 100 * values[2]])
    model, errors = week_errors(week, shape, rules)
    terms, misses = persistence.log_likelihood(1e4 * errors[place], links, values)
    return terms, (misses, model)


def _target(country: str, history: pd.DataFrame, request: Request) -> Target:
    limits = estimate.searched_limits(request)
    inputs = arrange(country, history, request, barrier_known=estimate.barrier_known(limits))
    lane = inputs.lanes[-1]
    box, inputs = estimate.shape_box(inputs, inputs.points([lane])[0], limits), inputs.on_days(lane)
    status = jax.jit(whole_hazard)(estimate.stack([inputs], request.recovery), request.recovery)[1]
    reachable, what = np.asarray(status) == 0, "no drift matches the index"
    if not reachable.any():
        raise FitError(f"{what} in the last week. Check its spreads, or end earlier (--to).")
    report(country, inputs.days.index[~reachable], what, "It is left out")
    inputs = inputs.on_days(np.flatnonzero(reachable))
    days, quotes = estimate.stack([inputs], request.recovery), inputs.quotes.table
    week = Week(days, jax.jit(whole_hazard)(days, request.recovery)[0], *box)
    rules, place = estimate.rules_of(limits, request), slots(quotes, inputs.days.index)
    ranges = np.column_stack([np.exp(box[:, 0]), box[:, 1], box[:, 2] / 100])
    if limits["barrier"].lower == limits["barrier"].upper:
        ranges[:, 0] = 1.0  # the distance then moves nothing
    shape = [
        limits[name]._replace(lower=lower, upper=upper)
        for name, lower, upper in zip(
            ("distance", "hazard_share", "index_basis"), *ranges, strict=True
        )
    ]
    return Target(
        parameters=[*shape, *NOISE],
        likelihood=_likelihood,
        data=(week, rules, place, persistence.links_of(quotes)),
        term_dates=pd.DatetimeIndex(quotes["date"]),
        starts=persistence.with_noise(np.array([(2.7, 0.3, 0), (7.4, 0.8, 0)])),
        priced_dates=pd.DatetimeIndex(inputs.days.index),
        pricer=lambda _, output, __: output[1],
        shocks=lambda values, output, _: persistence.normal_shocks(quotes, values, output[0]),
        benchmark=persistence.last_spread(quotes, lambda output: output[0]),
    )
