"""A filter's recursion over dates: a loop on a CPU, and all dates at once on any other device.

A GPU pays for every step that waits for the last. So there the recursion is solved as one system of
equations by Newton's method (Lim, Zhu, Selfridge and Kasim, 2024), in which each round is a linear
recurrence of logarithmic depth. The solution is the loop's, to rounding.
"""

from collections.abc import Callable
from functools import partial
from math import isqrt
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.numerics.arrays import row_count
from sovjax.numerics.platform import on_cpu

MOST_ROUNDS = 200  # far starts on the real panels take up to 60
_TOLERANCE = 1e-7  # in deviations, before a last Newton step that about squares it


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


# From the last date's state and this date's row, to this date's state and any other result.
Step = Callable[[Gaussian, Any], tuple[Gaussian, Any]]


class _Round(NamedTuple):
    path: Array  # packed states x dates
    converged: Array
    number: Array


def scan_states(
    step: Step,
    initial: Gaussian,
    rows: Any,
    *,
    guess: Gaussian | None = None,
    positive: bool = False,
) -> tuple[Any, Array]:
    """Return the step's other results by date, as `lax.scan` does, and whether they converged.

    `guess` is a path of states that is near the solution. `positive` says that the step takes and
    returns only means above zero.
    """
    if on_cpu():
        return lax.scan(step, initial, rows)[1], jnp.asarray(True)
    step = jax.jit(step)
    first = _packed(initial)[:, None]
    dates = row_count(rows)

    def before(path: Array) -> Array:
        return jnp.hstack([first, path[:, :-1]])

    def residuals(path: Array) -> Array:
        next_state = jax.vmap(lambda x, row: _packed(step(_unpacked(x), row)[0]), (1, 0), 1)
        return next_state(before(path), rows) - path

    if guess is None:
        start = jnp.broadcast_to(first, (len(first), dates))
    else:
        start = jax.vmap(_packed, out_axes=1)(guess)
    solve = partial(_newton, positive=positive)
    path, converged = lax.custom_root(residuals, start, solve, _solve_linearised, has_aux=True)
    results = jax.vmap(lambda x, row: step(_unpacked(x), row)[1], (1, 0))(before(path), rows)
    return results, converged > 0


def linear_recurrence(matrices: Array, offsets: Array) -> Array:
    """Return x, where x[t] = matrices[t] x[t - 1] + offsets[t]. The dates are the last axis."""
    dates = offsets.shape[-1]
    shift = 1
    while shift < dates:
        # Each date holds the effect of the `shift` dates up to it, and takes in as many again.
        offsets = offsets + _applied(matrices, _lagged(offsets, shift)[:, None])[:, 0]
        matrices = _applied(matrices, _lagged(matrices, shift))
        shift *= 2
        # Fused, the levels would be computed again for each of their uses.
        matrices = lax.optimization_barrier(matrices)
        offsets = lax.optimization_barrier(offsets)
    return offsets


def _lagged(array: Array, shift: int) -> Array:
    return jnp.pad(array[..., :-shift], [(0, 0)] * (array.ndim - 1) + [(shift, 0)])


def _applied(left: Array, right: Array) -> Array:
    """Return each date's matrix product, in plain arithmetic that XLA fuses."""
    terms = [left[:, k, None] * right[k] for k in range(len(right))]
    return sum(terms[1:], terms[0])


def _solve_linearised(linear: Callable[[Array], Array], right_side: Array) -> Array:
    """Invert the derivative of the residuals, in which each date depends only on the one before."""
    identity = jnp.eye(len(right_side), dtype=right_side.dtype)[..., None]
    directions = jnp.broadcast_to(identity, (len(right_side), *right_side.shape))
    matrices = jax.vmap(linear, out_axes=1)(directions) + identity
    return linear_recurrence(matrices, -right_side)


def _newton(
    residuals: Callable[[Array], Array], start: Array, positive: bool
) -> tuple[Array, Array]:
    """Return the path at which the `residuals` are zero, and 1 if it was found or else 0."""

    def is_going(last: _Round) -> Array:
        return ~last.converged & (last.number < MOST_ROUNDS)

    def improve(last: _Round) -> _Round:
        gaps, linear = jax.linearize(residuals, last.path)
        stepped = last.path + gaps
        trial = last.path - _solve_linearised(linear, gaps)
        is_finite = jnp.isfinite(stepped).all(axis=0)
        is_open = ~(jnp.abs(gaps) <= _TOLERANCE * _scales(stepped)).all(axis=0)
        # The first open date has the right input. If its step is NaN, then so is the loop's.
        is_broken = is_open.any() & ~is_finite[jnp.argmax(is_open)]
        # A plain step is a valid state, and is right for at least one more date in each round.
        fallback = jnp.where(is_finite | is_broken, stepped, last.path)
        path = jnp.where(_is_valid(trial, positive), trial, fallback)
        return _Round(path, is_broken | ~is_open.any(), last.number + 1)

    end = lax.while_loop(is_going, improve, _Round(start, jnp.asarray(False), jnp.int32(0)))
    return end.path, end.converged.astype(start.dtype)


def _packed(state: Gaussian) -> Array:
    """Return the mean and then the covariance's upper triangle, as one vector."""
    upper = zip(*np.triu_indices(len(state.mean)), strict=True)
    return jnp.stack([*state.mean, *(state.covariance[i, j] for i, j in upper)])


def _unpacked(packed: Array) -> Gaussian:
    """Invert `_packed`. Any further axes stay last."""
    size = (isqrt(9 + 8 * len(packed)) - 3) // 2
    places = np.zeros((size, size), int)
    upper = np.triu_indices(size)
    places[upper] = places.T[upper] = np.arange(size, len(packed))
    covariance = jnp.stack([jnp.stack([packed[n] for n in row]) for row in places.tolist()])
    return Gaussian(packed[:size], covariance)


def _scales(path: Array) -> Array:
    """Return the deviation of each mean, and the product of two for each covariance."""
    covariance = _unpacked(path).covariance
    deviations = jnp.sqrt(jnp.abs(jnp.stack([row[n] for n, row in enumerate(covariance)])))
    return _packed(Gaussian(deviations, deviations[:, None] * deviations))


def _is_valid(path: Array, positive: bool) -> Array:
    """Return by date whether the state is finite, with a covariance that is positive definite."""
    mean, rest = _unpacked(path)
    is_valid = jnp.isfinite(path).all(axis=0)
    if positive:
        is_valid &= (mean > 0).all(axis=0)
    while len(rest):
        is_valid &= rest[0, 0] > 0
        rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / rest[0, 0]
    return is_valid
