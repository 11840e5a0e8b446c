"""Adaptive integration of f(u) / (u^2 + 1/4) over u > 0, for an even, analytic f.

The rule is the trapezoid's on u = 4 sinh(s), which converges exponentially. The poles at
u = +-i/2 would slow it, but the error that they cause is known and is taken out. The nodes do not
depend on the lane, so whatever the lanes share is computed once a node.
"""

from collections.abc import Callable
from functools import partial
from math import asin, pi
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from sovjax.numerics.lanes import Arrays, broadcast_shape, vmap_by_broadcasting, with_partials

_SCALE = 4.0
_POLE = asin(0.5 / _SCALE)  # its distance from the real axis, in s
_BLOCK = 4  # nodes per turn of the loop
_FIRST_STEP = 0.54  # two halvings then settle most options within 25 delta, on about 45 nodes
_FURTHEST = 17.6  # in s: u is about 9e7
_MOST_HALVINGS = 12
_DERIVATIVE_SLACK = 100.0  # each order of derivative has this much more tolerance


class Integrand(NamedTuple):
    """Elementwise functions of a tuple of broadcastable arrays."""

    # (arrays, u, weights): the sum of w f(u). The last nodes may have no weight.
    weighted_sum: Callable[[Arrays, Array, Array], Arrays]
    at_pole: Callable[[Arrays], Arrays]  # f(i/2)
    envelope: Callable[[Arrays, Array], Array]  # a bound on |f| at u and beyond
    tolerance: Callable[[Arrays], Array]


def nodes_and_weights(s: Array, step: Array | float) -> tuple[Array, Array]:
    """Return the rule's nodes at `s`, and its weights with the factor 1 / (pi (u^2 + 1/4))."""
    u = _SCALE * jnp.sinh(s)
    return u, step * _SCALE * jnp.cosh(s) / (pi * (u * u + 0.25))


def midpoint_rule(reach: Array, count: int) -> tuple[Array, Array]:
    """Return `count` nodes up to u = `reach`, on a new last axis. f must be 0 at the poles."""
    step = jnp.arcsinh(reach / _SCALE)[..., None] / count
    return nodes_and_weights(step * (jnp.arange(count, dtype=step.dtype) + 0.5), step)


def integrate(integrand: Integrand, arrays: Arrays) -> tuple[Array, Array]:
    """Return the integral over pi, and the change in it at the last halving of the step.

    That change is the error of the estimate before, so it overstates the error of the result.
    """
    value, change = _integrate(integrand, (1.0,), arrays)
    return value, lax.stop_gradient(change)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _integrate(integrand: Integrand, slack: tuple[float, ...], arrays: Arrays) -> Arrays:
    return vmap_by_broadcasting(partial(_refine, integrand, slack))(arrays)


@partial(_integrate.defjvp, symbolic_zeros=True)
def _integrate_jvp(
    integrand: Integrand, slack: tuple[float, ...], primals: tuple[Arrays], tangents: tuple[Arrays]
) -> tuple[Arrays, Arrays]:
    # A loop of unknown length has no reverse rule, so integrate the partial derivatives instead.
    moving = [i for i, dot in enumerate(tangents[0]) if not isinstance(dot, SymbolicZero)]
    extended = integrand._replace(
        weighted_sum=with_partials(integrand.weighted_sum, moving),
        at_pole=with_partials(integrand.at_pole, moving),
    )
    looser = tuple(_DERIVATIVE_SLACK * factor for factor in slack)
    *results, change = _integrate(extended, slack + looser * len(moving), primals[0])
    count = len(slack)
    failed = ~(change <= integrand.tolerance(primals[0]))
    # A failed lane's NaN would reach every input that the lanes share.
    partials = [jnp.where(failed & ~jnp.isfinite(result), 0, result) for result in results]
    dots = [
        sum(partials[count * n + j] * tangents[0][i] for n, i in enumerate(moving, start=1))
        for j in range(count)
    ]
    return (*results[:count], change), (*map(jnp.asarray, dots), jnp.zeros_like(change))


class _Halving(NamedTuple):
    halvings: Array
    sums: Arrays  # of the plain rule
    estimates: Arrays
    changes: Arrays


def _refine(integrand: Integrand, slack: tuple[float, ...], arrays: Arrays) -> Arrays:
    dtype = arrays[0].dtype
    zeros = jnp.zeros(broadcast_shape(arrays), dtype)
    at_pole = integrand.at_pole(arrays)
    tolerance = integrand.tolerance(arrays)
    end = _truncation_point(integrand, arrays)

    def unsettled(change: Array, estimate: Array, factor: float) -> Array:
        # False for NaN, so a bad lane holds up no other.
        return change > factor * tolerance * jnp.maximum(1, jnp.abs(estimate))

    def halve(level: _Halving) -> _Halving:
        first = level.halvings == 0
        step = _FIRST_STEP * 0.5 ** level.halvings.astype(dtype)
        # After the first level only the odd nodes are new.
        start = jnp.where(first, 0, step)
        stride = jnp.where(first, step, 2 * step)

        def add_block(block: Array, sums: Arrays) -> Arrays:
            s = start + stride * (block * _BLOCK + jnp.arange(_BLOCK, dtype=block.dtype)).astype(
                dtype
            )
            u, weights = nodes_and_weights(s, jnp.where(s == 0, step / 2, step))
            weights = jnp.where(s < end, weights, 0)
            return jax.tree.map(jnp.add, sums, integrand.weighted_sum(arrays, u, weights))

        blocks = jnp.ceil(end / (stride * _BLOCK)).astype(jnp.int32)
        sums = lax.fori_loop(jnp.int32(0), blocks, add_block, tuple(s / 2 for s in level.sums))
        pole_weight = 2 / jnp.expm1(2 * pi * _POLE / step)
        estimates = []
        changes = []
        for total, pole, old, change, factor in zip(
            sums, at_pole, level.estimates, level.changes, slack, strict=True
        ):
            # A lane that has settled keeps its value, whatever else is in the batch.
            going = (level.halvings < 3) | unsettled(change, old, factor)
            new = total - pole_weight * pole
            estimates.append(jnp.where(going, new, old))
            changes.append(jnp.where(going, jnp.abs(new - old), change))
        return _Halving(level.halvings + 1, sums, tuple(estimates), tuple(changes))

    def needs_more(level: _Halving) -> Array:
        lanes = map(unsettled, level.changes, level.estimates, slack)
        any_left = jnp.stack([jnp.any(mask) for mask in lanes]).any()
        return (level.halvings < 3) | (any_left & (level.halvings <= _MOST_HALVINGS))

    blank = (zeros,) * len(slack)
    last = lax.while_loop(needs_more, halve, _Halving(jnp.int32(0), blank, blank, blank))
    return (*last.estimates, last.changes[0])


def _truncation_point(integrand: Integrand, arrays: Arrays) -> Array:
    """Return the s beyond which no lane has anything left to add."""
    dtype = arrays[0].dtype

    def matters(s: Array) -> Array:
        u = _SCALE * jnp.sinh(s)
        tail = integrand.envelope(arrays, u) / u  # over 20 times what a node there adds
        return (s < _FURTHEST) & jnp.any(tail > 100 * jnp.finfo(dtype).eps)

    return lax.while_loop(
        matters, lambda s: s + _FIRST_STEP, jnp.asarray(3.99 * _FIRST_STEP, dtype)
    )
