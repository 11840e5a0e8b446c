"""Either CDFX model's likelihood for sampling. The filter integrates the factors out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.calibration.cdfx.design import Design
from sovjax.calibration.cdfx.filter import Filter
from sovjax.calibration.cdfx.variants import Variant
from sovjax.calibration.problem import Problem
from sovjax.data.columns import nearest
from sovjax.estimation.cdfx import posing
from sovjax.estimation.cdfx.history import filter_of, quadrature_error, refined
from sovjax.estimation.cdfx.prior import parameter_priors, weight_of
from sovjax.estimation.cdfx.quotes import Quotes
from sovjax.estimation.contracts import years_to_run
from sovjax.estimation.procedure import Request
from sovjax.estimation.solving import padded, prepared_lane
from sovjax.estimation.target import Benchmark, Target
from sovjax.jobs import run_compiled
from sovjax.market.cds import quoted_spread
from sovjax.market.curves import Curve
from sovjax.models.tail import with_extrapolated_tail
from sovjax.numerics.kalman import Filtered


def targets(variant: Variant, countries: Sequence[Quotes], request: Request) -> list[Target | str]:
    problem = posing.histories(variant, countries, request).problem
    return [_target(problem[n], quotes, request) for n, quotes in enumerate(countries)]


def _target(lane: Problem, quotes: Quotes, request: Request) -> Target:
    likelihood, design, dates = (
        filter_of(lane),
        prepared_lane(lane),
        pd.DatetimeIndex(quotes.rows.index),
    )
    recovery = padded(quotes.recovery, len(design.real))
    fields, variant = partial(_fields, likelihood), likelihood.variant
    usual = variant.pricer(
        dict(zip(likelihood.names, lane._starts[0, 0], strict=True)),
        [0.0] * len(variant.factors),
        0.4,
    )

    def pricer(values: np.ndarray, filtered: Filtered, rng: np.random.Generator) -> Any:
        states = _drawn_states(filtered, rng)
        # The padding repeats the last date, so that countries share a compiled program.
        states[len(dates) :] = states[len(dates) - 1]
        found = run_compiled(fields, values, states, recovery, design.horizon, brief=True)
        return jax.tree.unflatten(jax.tree.structure(usual), found)

    def too_rough(values: np.ndarray, filtered: Filtered) -> bool:
        return refined(lane, quadrature_error(lane, values, filtered.updated.mean)) is not None

    curve, benchmark = Curve(quotes.curves.times, np.asarray(quotes.curves.forwards)[-1]), None
    if today := [column for column in quotes.cds if quotes.has(column.name)[-1]]:
        cds = nearest(today, 5.0)
        years = years_to_run(dates[-1:], [cds], quotes.standard).item()
        spread = partial(_last_spread_bp, standard=quotes.standard)
        benchmark = Benchmark(
            quotes.rows[cds.name].iloc[-1],
            lambda _, model: run_compiled(spread, model, years, curve, brief=True),
        )
    limits = posing.limits_of(quotes, request)
    assert request.priors is not None
    return Target(
        parameters=limits,
        likelihood=likelihood,
        data=design,
        term_dates=dates,
        starts=lambda: lane._starts[0, : request.starts - 1 or 1],
        priced_dates=dates,
        pricer=pricer,
        shocks=partial(_shocks, likelihood, design, len(dates)),
        benchmark=benchmark,
        curve=curve,
        longest=quotes.longest.max(),
        weight=weight_of(quotes, request),
        priors=parameter_priors(limits, request.priors._replace(parameters={})),
        refined=lambda: _target(replace(lane, _likelihood=likelihood.refined()), quotes, request),
        too_rough=too_rough,
    )


def _fields(own: Filter, values: Array, states: Array, recovery: Array, horizon: Array) -> Any:
    """As a list, since a saved trace cannot return a model."""
    named = dict(zip(own.names, values, strict=True))
    return jax.tree.leaves(
        with_extrapolated_tail(own.variant.pricer(named, states.T, recovery), horizon)
    )


def _last_spread_bp(model: Any, years: Array, curve: Curve, standard: bool) -> Array:
    last = jax.tree.map(lambda field: field.ravel()[-1], model)
    return 1e4 * quoted_spread(last, years, curve, standard)


def _drawn_states(filtered: Filtered, rng: np.random.Generator) -> np.ndarray:
    mean, covariance = filtered.updated
    scales, axes = np.linalg.eigh(covariance)
    shocks = np.sqrt(np.maximum(scales, 0)) * rng.standard_normal(mean.shape)
    return np.maximum(mean + np.einsum("dij,dj->di", axes, shocks), 0)


def _shocks(
    likelihood: Filter,
    design: Design,
    dates: int,
    values: np.ndarray,
    filtered: Filtered,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The pricing errors at a draw of the factors, and that draw against its forecast."""
    states = _drawn_states(filtered, rng)
    errors = run_compiled(partial(Filter.shocks, likelihood), values, states, design, brief=False)
    quoted = np.vstack([design.option_precision, design.cds_precision]).T > 0
    options, cds = np.hsplit(np.where(quoted, errors, np.nan), [len(design.option_precision)])
    mean, covariance = filtered.predicted
    moves = (states - mean) / np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    groups = {"options": options, "cds": cds, "factors": moves[1:dates]}
    return {name: shocks for name, shocks in groups.items() if not np.isnan(shocks).all()}
