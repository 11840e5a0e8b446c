"""The unscented Kalman filter, for a few factors and many noisy quotes.

The transition is linear and the measurement errors are independent. So an update is one small
elimination in plain arithmetic, with no LAPACK call, and a missing quote is a zero precision.
"""

from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from sovjax.numerics.kalman import (
    Filtered,
    Transition,
    cholesky,
    feasible_mean,
    normal_constants,
    product,
    solve_lower,
)
from sovjax.numerics.parallel_scan import Gaussian, scan_states

_SPREAD = sqrt(3)  # sigma points this many deviations out match a normal's fourth moment
_COSTLY = "costly"


def unscented_filter(
    transitions: Transition,
    residuals: Callable[[Array, Any], Array],
    initial: Gaussian,
    precisions: Array,
    widths: Array,
    *,
    data: Any,
    passes: int,
) -> Filtered:
    """`transitions` and `data` have the dates first. `precisions` are quotes x dates.

    `residuals(points, row)` is model less market, points x quotes, and must be finite. `widths` are
    those of the factors' floors. Each later pass draws its sigma points around the last's update.
    """

    def step(state: Gaussian, row: tuple[Transition, Array, Any]) -> tuple[Gaussian, Filtered]:
        transition, precision, inputs = row
        predicted = updated = transition.of(state)
        for _ in range(passes):
            free, deviance = _update(predicted, updated, lambda x: residuals(x, inputs), precision)
            updated = free._replace(mean=feasible_mean(free, widths))
        charge = jnp.sum(solve_lower(cholesky(free.covariance), updated.mean - free.mean) ** 2)
        return updated, Filtered(-(deviance + charge) / 2, predicted, updated, transition.matrix)

    # Recomputing a step is cheaper than storing its many small arrays, except for the costly ones.
    policy = jax.checkpoint_policies.save_only_these_names(_COSTLY)
    step = jax.checkpoint(step, prevent_cse=False, policy=policy)
    rows = transitions, precisions.T, data
    filtered, converged = scan_states(step, initial, rows, positive=True)
    log_likelihood = filtered.log_likelihood + normal_constants(precisions)
    return filtered._replace(log_likelihood=jnp.where(converged, log_likelihood, -jnp.inf))


def _update(
    prior: Gaussian, around: Gaussian, residuals: Callable[[Array], Array], precision: Array
) -> tuple[Gaussian, Array]:
    """Condition `prior` on a regression of the residuals on sigma points drawn from `around`."""
    n = prior.mean.size
    root = cholesky(around.covariance)
    points = around.mean + _SPREAD * jnp.concatenate([jnp.zeros_like(root[:1]), root.T, -root.T])
    values = checkpoint_name(residuals(points), _COSTLY)
    jacobian = (values[1 : n + 1] - values[n + 1 :]) / (2 * _SPREAD)
    bends = (values[1 : n + 1] + values[n + 1 :]) / 2 - values[0]
    mean_residual = values[0] + bends.sum(axis=0) / 3
    # The points' covariance beyond the regression is bends' (I / 3 - 1 1' / 9) bends.
    mixing = (np.eye(n) - (1 - sqrt(1 - n / 3)) / n) / _SPREAD
    unexplained = product(jnp.asarray(mixing, root.dtype), bends)
    prior_root = root
    if around is not prior:
        prior_root = cholesky(prior.covariance)
        moves = solve_lower(root, jnp.column_stack([prior_root, prior.mean - around.mean]))
        moved = product(moves.T, jacobian)
        jacobian = moved[:n]
        mean_residual = mean_residual + moved[n]
    rows = jnp.concatenate([jacobian, unexplained, -mean_residual[None]])
    gram = product(rows * precision, rows.T) + np.diag([1.0] * 2 * n + [0.0]).astype(root.dtype)
    # Woodbury's identity, by eliminating the 2n shocks from a matrix bordered with the state.
    border = jnp.pad(prior_root, ((0, 0), (0, n + 1)))
    system = jnp.block([[gram, border.T], [border, jnp.zeros_like(root)]])
    left, log_determinant = _eliminate(system, 2 * n)
    return Gaussian(prior.mean - left[1:, 0], -left[1:, 1:]), log_determinant + left[0, 0]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _eliminate(system: Array, count: int) -> tuple[Array, Array]:
    """Return D - C A^-1 B and log det A, of [[A, B], [C, D]] with `count` rows in A."""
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
    swept = primals[0]
    eye = np.eye(len(primals[0]), dtype=primals[0].dtype)
    determinant = jnp.ones((), swept.dtype)
    for i in range(count):
        pivot = swept[i, i]
        column = jnp.where(eye[i] > 0, -1, swept[i])
        determinant *= pivot
        swept = swept * np.outer(1 - eye[i], 1 - eye[i]) - column[:, None] * column / pivot
    swept = checkpoint_name(swept, _COSTLY)
    leading = np.arange(len(eye)) < count
    solution = jnp.where(leading[:, None], -swept[:, count:], eye[:, count:])
    moves = product(solution.T, product(tangents[0], solution))
    growth = -jnp.sum(jnp.where(np.outer(leading, leading), swept, 0) * tangents[0])
    return (swept[count:, count:], jnp.log(determinant)), (moves, growth)
