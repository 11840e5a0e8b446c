"""The Kalman filter of many groups of random walks that share one factor, linear in the groups.

Each series is observed without noise, or not at all. Given the factor's recent moves the groups
are independent, so the state's covariance is a small block for each group plus a term of low rank.
That term has a column for the factor's move over each of a few consecutive periods. Two periods are
merged once no series was last seen between them, which loses nothing. If none can be, the oldest is
given up: each group keeps the variance that came from it, and loses only its covariance with other
groups that have been missing for as long.

Arrays have the groups on their last axis.
"""

from math import log, pi
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.numerics.parallel_scan import Gaussian

PERIODS = 6


class Steps(NamedTuple):
    """The step into each date: `loadings` times the factor's, plus each group's own.

    Each field has the dates on its first axis.
    """

    loadings: Any  # series x groups
    factor_variance: Any
    own_covariance: Any  # series x series x groups


class FactorPath(NamedTuple):
    """What the filter finds on each date."""

    log_likelihood: Array
    factor: Array  # its filtered level, from zero before the first date
    given_others: Gaussian  # each group's series, given the past and the other groups on the date


class _State(NamedTuple):
    """The series are `mean + exposures g + own`, where g has the factor's unknown moves."""

    mean: Array
    own_covariance: Array
    exposures: Array  # series x periods x groups
    precision: Array  # of g, whose mean is zero
    log_determinant: Array  # of that precision
    first_period: Array  # by series, since it was last seen. `PERIODS` if it has just been
    has_started: Array  # by series, whether it has ever been seen
    factor: Array


class _Evidence(NamedTuple):
    """What each group's observations say of g, as a quadratic log likelihood."""

    constant: Array
    linear: Array
    precision: Array


def factor_filter(steps: Steps, values: Array) -> FactorPath:
    """Filter `values` of dates x series x groups, which are NaN where they are missing.

    A series' first value has a flat prior, and so adds nothing to the likelihood.
    """
    _, series, groups = values.shape

    def on_date(state: _State, date: tuple[Steps, Array]) -> tuple[_State, FactorPath]:
        predicted = _predicted(_without_a_period(state), date[0])
        state, evidence = _observed(predicted, date[1])
        precision = predicted.precision + evidence.precision.sum(axis=-1)
        linear = evidence.linear.sum(axis=-1)
        moves, log_determinant = _solve(precision, linear[:, None])
        state = state._replace(
            mean=state.mean + jnp.sum(state.exposures * moves, axis=1),
            precision=precision,
            log_determinant=log_determinant,
            factor=state.factor + moves.sum(),
        )
        narrowing = log_determinant - predicted.log_determinant
        log_likelihood = evidence.constant.sum() + (jnp.sum(linear * moves[:, 0]) - narrowing) / 2
        given_others = _marginal(
            predicted, precision[..., None] - evidence.precision, linear[:, None] - evidence.linear
        )
        return state, FactorPath(log_likelihood, state.factor, given_others)

    first = _State(
        mean=jnp.zeros((series, groups)),
        own_covariance=jnp.zeros((series, series, groups)),
        exposures=jnp.zeros((series, PERIODS, groups)),
        precision=jnp.eye(PERIODS),
        log_determinant=jnp.zeros(()),
        first_period=jnp.full((series, groups), PERIODS, jnp.int32),
        has_started=jnp.zeros((series, groups), bool),
        factor=jnp.zeros(()),
    )
    return lax.scan(jax.checkpoint(on_date), first, (steps, values))[1]


def conditioned(group: Gaussian, values: Array) -> Gaussian:
    """Return each group's series given those of its `values` that are not NaN."""

    def observe(group: Gaussian, n: Any) -> tuple[Gaussian, None]:
        is_known = ~jnp.isnan(values[n])
        column = group.covariance[n]
        gain = jnp.where(is_known, column / jnp.where(is_known, column[n], 1), 0)
        surprise = jnp.where(is_known, values[n], 0) - group.mean[n]
        covariance = group.covariance - gain[:, None] * column
        return Gaussian(group.mean + gain * surprise, covariance), None

    return lax.scan(observe, group, np.arange(len(values)))[0]


def _without_a_period(state: _State) -> _State:
    """Merge one period into the one before it, or give up the first. That frees the last column."""
    places = np.arange(PERIODS, dtype=np.int32)
    is_needed = jnp.any(state.first_period.ravel() == places[:, None], axis=1)
    removed = jnp.argmin(is_needed).astype(jnp.int32)
    # The two periods' sum is kept, and this direction is integrated out.
    direction = jnp.where(places == removed, 1.0, 0) - jnp.where(places + 1 == removed, 1.0, 0)
    pull = jnp.sum(state.precision * direction, axis=1)
    sharpness = jnp.sum(pull * direction)
    lost = jnp.sum(state.exposures * direction[:, None], axis=1)
    exposures = state.exposures - lost[:, None] * (pull / sharpness)[:, None]
    precision = state.precision - pull[:, None] * pull / sharpness

    def closed_up(array: Array, axis: int) -> Array:
        is_earlier = jnp.expand_dims(places < removed, range(1, array.ndim - axis))
        return jnp.where(is_earlier, array, jnp.roll(array, -1, axis))

    return state._replace(
        own_covariance=state.own_covariance + lost[:, None] * lost / sharpness,
        exposures=closed_up(exposures, 1),
        precision=closed_up(closed_up(precision, 0), 1),
        log_determinant=state.log_determinant - jnp.log(sharpness),
        first_period=jnp.where(
            state.first_period > removed, state.first_period - 1, state.first_period
        ),
    )


def _predicted(state: _State, step: Steps) -> _State:
    """Step forward, with the factor's new move as the last period."""
    is_last = np.arange(PERIODS) == PERIODS - 1
    fresh = np.diag(is_last.astype(float)) / step.factor_variance
    return state._replace(
        own_covariance=state.own_covariance + step.own_covariance,
        exposures=jnp.where(is_last[:, None], step.loadings[:, None], state.exposures),
        precision=jnp.where(is_last | is_last[:, None], fresh, state.precision),
        log_determinant=state.log_determinant - jnp.log(step.factor_variance),
    )


def _observed(state: _State, values: Array) -> tuple[_State, _Evidence]:
    """Condition each group on its values, a series at a time, as if g were known."""
    series, groups = values.shape
    is_seen = ~jnp.isnan(values)
    counts = is_seen & state.has_started
    values = jnp.where(is_seen, values, 0)

    def observe(so_far: tuple[Any, ...], n: Any) -> tuple[tuple[Any, ...], None]:
        mean, covariance, exposures, evidence = so_far
        variance = jnp.where(counts[n], covariance[n, n], 1)
        weight = jnp.where(counts[n], 1 / variance, 0)
        surprise = values[n] - mean[n]
        is_set = (jnp.arange(series) == n)[:, None] & is_seen[n]
        gain = jnp.where(is_set, 1, covariance[n] * weight)
        constant = jnp.where(counts[n], jnp.log(variance) + log(2 * pi), 0) + weight * surprise**2
        evidence = _Evidence(
            evidence.constant - constant / 2,
            evidence.linear + weight * surprise * exposures[n],
            evidence.precision + weight * exposures[n][:, None] * exposures[n],
        )
        return (
            mean + gain * surprise,
            jnp.where(is_set | is_set[:, None], 0, covariance - gain[:, None] * covariance[n]),
            exposures - gain[:, None] * exposures[n],
            evidence,
        ), None

    nothing = _Evidence(*(jnp.zeros((*[PERIODS] * rank, groups)) for rank in range(3)))
    before = state.mean, state.own_covariance, state.exposures, nothing
    after, _ = observe(before, 0) if series == 1 else lax.scan(observe, before, np.arange(series))
    mean, covariance, exposures, evidence = after
    has_started = state.has_started | is_seen
    state = state._replace(
        mean=mean,
        own_covariance=covariance,
        exposures=exposures,
        first_period=jnp.where(is_seen | ~has_started, PERIODS, state.first_period),
        has_started=has_started,
    )
    return state, evidence


def _marginal(state: _State, precision: Array, linear: Array) -> Gaussian:
    """Return each group's distribution, from its own `precision` of g and its `linear` term."""
    gains, _ = _solve(precision, jnp.swapaxes(state.exposures, 0, 1))
    shared = jnp.sum(state.exposures[:, :, None] * gains, axis=1)
    mean = state.mean + jnp.sum(gains * linear[:, None], axis=0)
    return Gaussian(mean, state.own_covariance + shared)


def _solve(matrix: Array, right_side: Array) -> tuple[Array, Array]:
    """Return a positive definite system's solution and log determinant, by Gauss and Jordan.

    Any further axes are a batch. LAPACK would cost more than the arithmetic at this size.
    """
    augmented = jnp.concatenate([matrix, right_side], axis=1)
    is_row = np.eye(PERIODS, dtype=bool).reshape(PERIODS, PERIODS, *[1] * (matrix.ndim - 1))
    determinant = jnp.ones(())
    for n in range(PERIODS):
        pivot = augmented[n, 0]
        row = augmented[n, 1:] / pivot
        augmented = jnp.where(is_row[n], row, augmented[:, 1:] - augmented[:, :1] * row)
        determinant *= pivot
    return augmented, jnp.log(determinant)
