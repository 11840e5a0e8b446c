"""Either CDFX model's likelihood for sampling. The filter integrates the factors out."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from sovjax.calibration.cdfx.variants import Variant
from sovjax.data.columns import nearest
from sovjax.data.panel import Panel
from sovjax.estimation.cdfx.design import Design, common_shape
from sovjax.estimation.cdfx.estimate import Problem
from sovjax.estimation.cdfx.likelihood import run_filter, scaled_residuals
from sovjax.estimation.cdfx.quotes import quotes_of
from sovjax.estimation.cdfx.starts import starting_points
from sovjax.estimation.procedure import Request
from sovjax.estimation.target import Benchmark, Target
from sovjax.jobs import or_reason
from sovjax.market.cds import cds_spread
from sovjax.market.curves import Curve
from sovjax.numerics.unscented import Filtered


@dataclass(frozen=True)
class _Likelihood:
    variant: Variant
    as_published: bool

    def __call__(self, values: Array, design: Design) -> tuple[Array, Filtered]:
        filtered = run_filter(values, design, self.as_published, self.variant)
        return filtered.log_likelihood, filtered


def targets(variant: Variant, panel: Panel, request: Request) -> dict[str, Target | str]:
    options = {**request.options, "by_date": False}
    read = {c: or_reason(quotes_of, c, rows, options) for c, rows in panel.countries.items()}
    usable = [quotes for quotes in read.values() if not isinstance(quotes, str)]
    return {
        country: quotes
        if isinstance(quotes, str)
        else _target(Problem.of(variant, quotes, common_shape(usable), request))
        for country, quotes in read.items()
    }


def _target(problem: Problem) -> Target:
    variant, quotes, _, request, design = problem
    dates = pd.DatetimeIndex(quotes.rows.index)

    def pricer(values: np.ndarray, filtered: Filtered, rng: np.random.Generator) -> Any:
        named = dict(zip(variant.names, values, strict=True))
        states = _drawn_states(filtered, rng)
        # The padding repeats the last date, so that countries share a compiled program.
        states[len(dates) :] = states[len(dates) - 1]
        return variant.pricer(named, states.T, request.recovery)

    def finer(values: np.ndarray, filtered: Filtered) -> Target | None:
        too_coarse = problem.too_coarse(problem.quadrature_error(values, filtered))
        return _target(problem.refined()) if too_coarse else None

    curve, benchmark = Curve(quotes.curves.times, np.asarray(quotes.curves.forwards)[-1]), None
    if today := [column for column in quotes.cds if quotes.has(column.name)[-1]]:
        cds = nearest(today, 5.0)
        benchmark = Benchmark(
            quotes.rows[cds.name].iloc[-1],
            lambda _, model: 1e4 * np.asarray(cds_spread(model, cds.tenor, curve))[-1],
        )
    return Target(
        parameters=list(request.parameters.values()),
        likelihood=_Likelihood(variant, request.as_published),
        data=design,
        term_dates=dates,
        starts=starting_points(quotes, variant, request.starts - 1 or 1, request.recovery),
        priced_dates=dates,
        pricer=pricer,
        shocks=partial(_shocks, problem),
        benchmark=benchmark,
        curve=curve,
        ignores_persistence=True,
        finer=finer,
    )


def _drawn_states(filtered: Filtered, rng: np.random.Generator) -> np.ndarray:
    mean, covariance = filtered.updated
    scales, axes = np.linalg.eigh(covariance)
    shocks = np.sqrt(np.maximum(scales, 0)) * rng.standard_normal(mean.shape)
    return np.maximum(mean + np.einsum("dij,dj->di", axes, shocks), 0)


def _shocks(
    problem: Problem, values: np.ndarray, filtered: Filtered, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The pricing errors at a draw of the factors, and that draw against its forecast."""
    design, states = problem.design, _drawn_states(filtered, rng)
    errors = np.asarray(scaled_residuals(values, states, design, problem.variant))
    quoted = np.hstack([design.option_precision, design.cds_precision]) > 0
    options, cds = np.hsplit(np.where(quoted, errors, np.nan), [design.option_precision.shape[1]])
    mean, covariance = filtered.predicted
    moves = (states - mean) / np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    groups = {"options": options, "cds": cds, "factors": moves[1 : len(problem.quotes.rows)]}
    return {name: shocks for name, shocks in groups.items() if not np.isnan(shocks).all()}
