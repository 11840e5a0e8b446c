"""Roots of many scalar equations at once, differentiated implicitly.

optimistix solves one equation at a time, with either a bracket or Newton's steps but not both.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_STEPS = 100
# The guess, its bracket, the outcome (1 searching, 0 found, -1 lost) and the steps taken.
_State = tuple[Array, Array, Array, Array, Array]


def increasing_root(
    function: Callable[[Array], Array], start: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Where an increasing, elementwise `function` is zero, and which lanes found it in bounds.

    `start` has the shape of the result. A change of 1 in the unknown should be large.
    """
    eps = float(jnp.finfo(start.dtype).eps)
    lower, upper = (lax.stop_gradient(jnp.broadcast_to(x, start.shape)) for x in (lower, upper))

    def solve(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def step(state: _State) -> _State:
            x, low, high, going, count = state
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            low, high = jnp.where(value < 0, x, low), jnp.where(value > 0, x, high)
            newton = x - value / slope
            # The error after a Newton step is about the square of the step.
            found = (jnp.abs(newton - x) <= eps**0.45 * (1 + jnp.abs(x))) & jnp.isfinite(slope)
            inside = (low <= newton) & (newton <= high) & jnp.isfinite(slope)
            moved = jnp.where(found | inside, newton, (low + high) / 2)
            # A bracket that closes on a bound holds no root.
            closed = high - low <= eps**0.75 * (1 + jnp.abs(x))
            lost = jnp.isnan(value) | (closed & ((low == lower) | (high == upper)))
            outcome = jnp.where(found, 0, jnp.where(lost, -1, jnp.where(closed, 0, 1)))
            # A finished lane keeps its value, whatever else is in the batch.
            x, going = jnp.where(going > 0, moved, x), jnp.where(going > 0, outcome, going)
            return x, low, high, going, count + 1

        x, _, _, going, _ = lax.while_loop(
            lambda state: jnp.any(state[3] > 0) & (state[4] < _MOST_STEPS),
            step,
            (start, lower, upper, jnp.ones_like(start), jnp.int32(0)),
        )
        return x, going

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where(slope > 0, slope, jnp.inf)

    root, going = lax.custom_root(function, start, solve, divide, has_aux=True)
    return root, going == 0
