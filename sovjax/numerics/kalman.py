"""What the Kalman filters share: the state's moves, its floor, and the smoother."""

from math import log, pi
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.numerics.parallel_scan import Gaussian, scan_states


class Transition(NamedTuple):
    """A state x leads to the mean `drift + matrix x` and the covariance `level + slopes x`."""

    drift: Array
    matrix: Array
    level: Array
    slopes: Array

    def of(self, state: Gaussian) -> Gaussian:
        mean, covariance = state
        shocks = self.level + jnp.sum(self.slopes * mean, axis=-1)
        return Gaussian(
            self.drift + jnp.sum(self.matrix * mean, axis=-1),
            product(product(self.matrix, covariance), self.matrix.T) + shocks,
        )


class Filtered(NamedTuple):
    """Each field has the dates on its first axis."""

    log_likelihood: Array  # minus infinity if `scan_states` did not converge
    predicted: Gaussian
    updated: Gaussian
    matrix: Array  # of the transition into each date


def product(left: Array, right: Array) -> Array:
    """Return a small matrix product that XLA can fuse with its neighbours."""
    return jnp.sum(left[:, :, None] * right, axis=1)


def cholesky(matrix: Array) -> Array:
    """Return a small lower factor. LAPACK's, in a batch, can deadlock XLA's thread pool."""
    columns = []
    for i in range(len(matrix)):
        column = jnp.where(np.arange(len(matrix)) >= i, matrix[i], 0) * lax.rsqrt(matrix[i, i])
        matrix = matrix - column[:, None] * column
        columns.append(column)
    return jnp.stack(columns, axis=1)


def solve_lower(lower: Array, right: Array) -> Array:
    rows: list[Array] = []
    for i in range(len(lower)):
        rows.append((right[i] - sum(lower[i, j] * row for j, row in enumerate(rows))) / lower[i, i])
    return jnp.stack(rows)


def floored(state: Array, widths: Array) -> Array:
    """Return values that are smoothly above zero, and unchanged a few `widths` above it."""
    return widths * jax.nn.softplus(state / widths)


def feasible_mean(state: Gaussian, widths: Array) -> Array:
    """Return the mean, moved above the floor.

    The other factors move too, to make up for each that is.

    A filter charges for the move, or a search would learn to use states that cannot exist.
    """
    mean = state.mean
    for i, column in enumerate(state.covariance):
        mean = mean + column * ((floored(mean[i], widths[i]) - mean[i]) / column[i])
    return floored(mean, widths)


def normal_constants(precisions: Array) -> Array:
    """Return by date the part of the log likelihood that no residual changes."""
    quoted = precisions > 0
    scales = jnp.where(quoted, jnp.log(jnp.where(quoted, precisions, 1)) - log(2 * pi), 0)
    return scales.sum(axis=0) / 2


def smooth(filtered: Filtered, is_date: Array) -> Gaussian:
    """Return the state on each date given all dates, by Rauch, Tung and Striebel's recursion.

    `is_date` is false for any padding after the last date.
    """
    _, predicted, updated, matrix = filtered

    def step_back(later: Gaussian, row: tuple[Any, ...]) -> tuple[Gaussian, Gaussian]:
        forecast, transition, is_followed, state = row
        whitening = solve_lower(cholesky(forecast.covariance), jnp.eye(len(transition)))
        gain = product(product(state.covariance, transition.T), product(whitening.T, whitening))
        gain = jnp.where(is_followed, gain, 0)
        revision = later.covariance - forecast.covariance
        smoothed = Gaussian(
            state.mean + jnp.sum(gain * (later.mean - forecast.mean), axis=1),
            state.covariance + product(product(gain, revision), gain.T),
        )
        return smoothed, smoothed

    last = jax.tree.map(lambda field: field[-1], updated)
    following = jax.tree.map(lambda field: field[:0:-1], (predicted, matrix, is_date))
    states = jax.tree.map(lambda field: field[-2::-1], updated)
    earlier, _ = scan_states(step_back, last, (*following, states))  # a linear step converges
    return jax.tree.map(lambda path, end: jnp.concatenate([path[::-1], end[None]]), earlier, last)
