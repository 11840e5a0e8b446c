"""A step that meets Wolfe's conditions, or else the longest found that lowers the cost.

The caller evaluates each trial. optax's line searches call the objective themselves, in loops of
their own, and each such call is compiled apart.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

_LONGEST_STEP = 1.0  # in any coordinate
_MOST_TRIES = 12


class Line(NamedTuple):
    cost: Array  # where it starts
    slope: Array
    longest: Array
    length: Array  # of the next trial
    too_long: Array
    best_length: Array  # 0 until a trial has lowered the cost
    tries: Any


def along(cost: Array, slope: Array, direction: Array) -> Line:
    longest, zero = _LONGEST_STEP / jnp.abs(direction).max(), jnp.zeros_like(cost)
    return Line(cost, slope, longest, jnp.minimum(1, longest), zero + jnp.inf, zero, 0)


def after(line: Line, cost: Array, slope: Array) -> tuple[Line, Array, Array]:
    """Given a trial's cost and slope: the line, whether that is the best, and whether to stop."""
    length = line.length
    lower = cost <= line.cost + 1e-4 * length * line.slope
    far_enough = (slope >= 0.9 * line.slope) | (length == line.longest)
    longer = jnp.minimum(jnp.minimum(4 * length, line.longest), (length + line.too_long) / 2)
    parabola = -line.slope * length / (2 * (cost - line.cost - line.slope * length))
    ended = jnp.where(lower, far_enough, line.best_length > 0) | (line.tries + 1 >= _MOST_TRIES)
    moved = line._replace(
        length=jnp.where(lower, longer, length * jnp.clip(parabola, 0.1, 0.5)),
        too_long=jnp.where(lower, line.too_long, length),
        best_length=jnp.where(lower, length, line.best_length),
        tries=line.tries + 1,
    )
    return moved, lower, ended
