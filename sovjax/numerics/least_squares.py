"""Levenberg-Marquardt inside a box, for small problems under `vmap`.

optimistix's has no bounds, and a hazard's best value is often exactly zero.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_STEPS = 200
_TOLERANCE = 1e-9  # on the relative gain of a step
_LONGEST_STEP = 1.0


class Minimum(NamedTuple):
    point: Any
    residuals: Any
    jacobian: Any
    converged: Any


def least_squares(
    residuals: Callable[[Array], Array], start: Array, lower: Array, upper: Array
) -> Minimum:
    """Minimise the sum of squares. A change of 1 in any coordinate should be large.

    Equal bounds fix a coordinate. A step to where a residual is NaN is refused.
    """

    def evaluate(point: Array) -> Minimum:
        jacobian, values = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(point)
        return Minimum(point, values, jacobian, jnp.asarray(False))

    def cost(at: Minimum) -> Array:
        total = at.residuals @ at.residuals
        return jnp.where(jnp.isfinite(total + at.jacobian.sum()), total, jnp.inf)

    def step(state: tuple[Minimum, Array, Array]) -> tuple[Minimum, Array, Array]:
        here, damping, count = state
        slope = here.residuals @ here.jacobian
        held = ((here.point <= lower) & (slope >= 0)) | ((here.point >= upper) & (slope <= 0))
        free = jnp.where(held, 0, here.jacobian)
        ridge = damping * (jnp.sum(free**2) + jnp.finfo(slope.dtype).tiny ** 0.5)
        move = -jnp.linalg.solve(free.T @ free + ridge * jnp.eye(len(slope)), here.residuals @ free)
        move /= jnp.maximum(1, jnp.abs(move).max() / _LONGEST_STEP)
        # The first turn only evaluates the start, so that `residuals` is compiled once.
        there = evaluate(jnp.clip(here.point + jnp.where(count > 0, move, 0), lower, upper))
        before, after = cost(here), cost(there)
        settled = (jnp.abs(before - after) <= _TOLERANCE * after) | (jnp.abs(move).max() < 1e-9)
        best = jax.tree.map(lambda new, old: jnp.where(after < before, new, old), there, here)
        stuck = ~jnp.isfinite(cost(best))
        return (
            best._replace(converged=settled & (count > 0) & ~stuck),
            jnp.clip(damping * jnp.where(after < before, 0.3, 5.0), 1e-12),
            jnp.where(stuck, _MOST_STEPS, count + 1),
        )

    shapes = jax.eval_shape(evaluate, start)
    unknown = (jnp.full(each.shape, jnp.nan, start.dtype) for each in shapes[1:3])
    first = Minimum(jnp.clip(start, lower, upper), next(unknown), next(unknown), jnp.asarray(False))
    return lax.while_loop(
        lambda state: ~state[0].converged & (state[2] < _MOST_STEPS),
        step,
        (first, jnp.asarray(1e-2, start.dtype), jnp.int32(0)),
    )[0]
