"""Roots of many scalar equations at once, differentiated implicitly.

optimistix solves one equation at a time, with either a bracket or Newton's steps but not both.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_MOST_STEPS = 100


class _Bracket(NamedTuple):
    x: Array
    excess: Array  # of x over the root, by Newton's method; infinite where only its sign is known
    low: Array
    high: Array
    steps: Array


def increasing_root(
    function: Callable[[Array], Array], start: Array, lower: ArrayLike, upper: ArrayLike
) -> tuple[Array, Array]:
    """Return where an increasing, elementwise `function` is zero, and which lanes have a root.

    `start` has the shape of the result. A change of 1 in the unknown should be large.
    """
    eps = float(jnp.finfo(start.dtype).eps)
    least, most = (lax.stop_gradient(jnp.full_like(start, x)) for x in (lower, upper))

    def arrived(at: _Bracket) -> Array:
        # The error after a Newton step is about the square of the step.
        return jnp.abs(at.excess) <= eps**0.45 * (1 + jnp.abs(at.x))

    def closed(at: _Bracket) -> Array:
        return at.high - at.low <= eps**0.75 * (1 + jnp.abs(at.x))

    def going(at: _Bracket) -> Array:
        return ~(arrived(at) | closed(at) | jnp.isnan(at.excess))

    def solve(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def step(at: _Bracket) -> _Bracket:
            low = jnp.where(at.excess < 0, at.x, at.low)
            high = jnp.where(at.excess > 0, at.x, at.high)
            newton = at.x - at.excess
            moved = jnp.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            # A finished lane stays put, whatever else is in the batch.
            x, low, high = (
                jnp.where(going(at), *pair)
                for pair in [(moved, at.x), (low, at.low), (high, at.high)]
            )
            # Only one result of the function is carried, or XLA would compute it again for each.
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            usable = (slope > 0) & jnp.isfinite(slope)
            excess = jnp.where(usable, value / slope, jnp.where(value == 0, 0, value * jnp.inf))
            return _Bracket(x, excess, low, high, at.steps + 1)

        end = lax.while_loop(
            lambda at: (at.steps == 0) | (jnp.any(going(at)) & (at.steps < _MOST_STEPS)),
            step,
            _Bracket(start, jnp.zeros_like(start), least, most, jnp.int32(0)),
        )
        # A bracket that closes on a bound holds no root.
        pinned = closed(end) & (end.low > least) & (end.high < most) & ~jnp.isnan(end.excess)
        root = end.x - jnp.where(arrived(end), end.excess, 0)
        return root, (arrived(end) | pinned).astype(start.dtype)

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where(slope > 0, slope, jnp.inf)

    root, converged = lax.custom_root(function, start, solve, divide, has_aux=True)
    return root, converged > 0
