"""The unscented Kalman filter and its smoother, for a few factors and many noisy quotes.

The transition is linear and the measurement errors are independent. So an update is one small
elimination in plain arithmetic, with no LAPACK call, and a missing quote is a zero precision.
"""

from collections.abc import Callable
from functools import partial
from math import log, pi, sqrt
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

_SPREAD = sqrt(3)  # sigma points this many deviations out match a normal's fourth moment
_COSTLY = "costly"


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


class Transition(NamedTuple):
    """x' = intercept + matrix x + an error with this covariance."""

    intercept: Array
    matrix: Array
    covariance: Array


class Filtered(NamedTuple):
    """Each field has the dates on its first axis."""

    log_likelihood: Array
    predicted: Gaussian
    updated: Gaussian
    matrix: Array  # of the transition into each date


def costly(value: Array) -> Array:
    """Mark a value inside `residuals` to be stored for the gradient, and not computed again."""
    return checkpoint_name(value, _COSTLY)


def unscented_filter(
    transition: Callable[[Array, Any], Transition],
    residuals: Callable[[Array, Any], Array],
    initial: Gaussian,
    precisions: Array,
    data: Any,
    *,
    constrain: Callable[[Array], Array] = lambda mean: mean,
    passes: int = 1,
) -> Filtered:
    """Filter over the first axis of `precisions` (dates x quotes) and of the pytree `data`.

    `transition(mean, row)` leads into that row's date. `residuals(points, row)` is model less
    market, points x quotes, and must be finite. `constrain` keeps each updated mean feasible.
    Each pass after the first draws its sigma points around the last pass's update.
    """

    def step(state: Gaussian, row: tuple[Array, Any]) -> tuple[Gaussian, Filtered]:
        precision, inputs = row
        intercept, matrix, noise = transition(state.mean, inputs)
        predicted = Gaussian(
            intercept + _product(matrix, state.mean[:, None])[:, 0],
            _product(_product(matrix, state.covariance), matrix.T) + noise,
        )
        updated = predicted
        for _ in range(passes):
            updated, deviance = _update(
                predicted, updated, lambda x: residuals(x, inputs), precision
            )
            updated, cost = _project(updated, constrain)
        return updated, Filtered(-(deviance + cost) / 2, predicted, updated, matrix)

    # Recomputing a step is cheaper than storing its many small arrays, except for the costly ones.
    policy = jax.checkpoint_policies.save_only_these_names(_COSTLY)
    step = jax.checkpoint(step, prevent_cse=False, policy=policy)
    _, filtered = lax.scan(step, initial, (precisions, data))
    quoted = precisions > 0
    scales = jnp.where(quoted, jnp.log(jnp.where(quoted, precisions, 1)) - log(2 * pi), 0)
    return filtered._replace(log_likelihood=filtered.log_likelihood + scales.sum(axis=-1) / 2)


def _update(
    prior: Gaussian, around: Gaussian, residuals: Callable[[Array], Array], precision: Array
) -> tuple[Gaussian, Array]:
    """Condition `prior` on a regression of the residuals on sigma points drawn from `around`."""
    n = prior.mean.size
    root = _cholesky(around.covariance)
    values = residuals(
        around.mean + _SPREAD * jnp.concatenate([jnp.zeros_like(root[:1]), root.T, -root.T])
    )
    slopes = (values[1 : n + 1] - values[n + 1 :]) / (2 * _SPREAD)
    bends = (values[1 : n + 1] + values[n + 1 :]) / 2 - values[0]
    mean_residual = values[0] + bends.sum(axis=0) / 3
    # The points' covariance beyond the regression is bends' (I / 3 - 1 1' / 9) bends.
    mixing = (np.eye(n) - (1 - sqrt(1 - n / 3)) / n) / _SPREAD
    unexplained = _product(jnp.asarray(mixing, root.dtype), bends)
    prior_root = root
    if around is not prior:
        prior_root = _cholesky(prior.covariance)
        moves = _solve_lower(root, jnp.column_stack([prior_root, prior.mean - around.mean]))
        moved = _product(moves.T, slopes)
        slopes, mean_residual = moved[:n], mean_residual + moved[n]
    rows = jnp.concatenate([slopes, unexplained, -mean_residual[None]])
    gram = _product(rows * precision, rows.T) + np.diag([1.0] * 2 * n + [0.0]).astype(root.dtype)
    # Woodbury's identity, by eliminating the 2n shocks from a matrix bordered with the state.
    border = jnp.pad(prior_root, ((0, 0), (0, n + 1)))
    system = jnp.block([[gram, border.T], [border, jnp.zeros_like(root)]])
    left, log_determinant = _eliminate(system, 2 * n)
    return Gaussian(prior.mean - left[1:, 0], -left[1:, 1:]), log_determinant + left[0, 0]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _eliminate(system: Array, count: int) -> tuple[Array, Array]:
    """Of [[A, B], [C, D]] with `count` rows in A: D - C A^-1 B, and the log determinant of A."""
    determinant = jnp.ones((), system.dtype)
    for _ in range(count):
        determinant *= system[0, 0]
        system = system[1:, 1:] - system[1:, :1] * system[:1, 1:] / system[0, 0]
    return system, jnp.log(determinant)


@_eliminate.defjvp
def _eliminate_jvp(
    count: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # For a symmetric system. Goodnight's sweeps leave [[-A^-1, A^-1 B], [C A^-1, D - C A^-1 B]].
    swept, eye = primals[0], np.eye(len(primals[0]), dtype=primals[0].dtype)
    determinant = jnp.ones((), swept.dtype)
    for i in range(count):
        pivot, column = swept[i, i], jnp.where(eye[i] > 0, -1, swept[i])
        determinant *= pivot
        swept = swept * np.outer(1 - eye[i], 1 - eye[i]) - column[:, None] * column / pivot
    swept = costly(swept)
    leading = np.arange(len(eye)) < count
    solution = jnp.where(leading[:, None], -swept[:, count:], eye[:, count:])
    moves = _product(solution.T, _product(tangents[0], solution))
    growth = -jnp.sum(jnp.where(np.outer(leading, leading), swept, 0) * tangents[0])
    return (swept[count:, count:], jnp.log(determinant)), (moves, growth)


def _project(state: Gaussian, constrain: Callable[[Array], Array]) -> tuple[Gaussian, Array]:
    """The state with a feasible mean, and the deviance that the move adds.

    Without that charge, a search would learn to explain quotes by states that cannot exist.
    """
    mean = state.mean
    for i, column in enumerate(state.covariance):
        # The other factors move too, as far as they can make up for this one.
        mean = mean + column / column[i] * (constrain(mean) - mean)[i]
    mean = constrain(mean)
    cost = jnp.sum(_solve_lower(_cholesky(state.covariance), mean - state.mean) ** 2)
    return state._replace(mean=mean), cost


def _product(left: Array, right: Array) -> Array:
    """A small matrix product that XLA can fuse with its neighbours."""
    return jnp.sum(left[:, :, None] * right[None], axis=1)


def _cholesky(matrix: Array) -> Array:
    columns = []
    for i in range(len(matrix)):
        column = jnp.where(np.arange(len(matrix)) >= i, matrix[i], 0) * lax.rsqrt(matrix[i, i])
        matrix = matrix - column[:, None] * column
        columns.append(column)
    return jnp.stack(columns, axis=1)


def _solve_lower(lower: Array, right: Array) -> Array:
    rows: list[Array] = []
    for i in range(len(lower)):
        rows.append((right[i] - sum(lower[i, j] * row for j, row in enumerate(rows))) / lower[i, i])
    return jnp.stack(rows)


def smooth(filtered: Filtered) -> Gaussian:
    """The state on each date given all dates, by Rauch, Tung and Striebel's recursion.

    It runs once a fit, so NumPy is done before JAX would have compiled.
    """
    _, predicted, updated, matrix = jax.tree.map(np.asarray, filtered)
    mean, covariance = updated.mean.copy(), updated.covariance.copy()
    gains = np.linalg.solve(predicted.covariance[1:], matrix[1:] @ covariance[:-1]).mT
    for n, gain in reversed(list(enumerate(gains))):
        mean[n] += gain @ (mean[n + 1] - predicted.mean[n + 1])
        covariance[n] += gain @ (covariance[n + 1] - predicted.covariance[n + 1]) @ gain.T
    return Gaussian(mean, covariance)
