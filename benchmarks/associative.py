"""A trial for GPUs: the filter's loop over dates as an associative scan, of logarithmic depth.

That needs a linear model. So each date's shocks are sized at the last sweep's state, and a floor
under a factor reaches only the next date. The likelihood is then not quite the product's.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from sovjax.numerics import iterated
from sovjax.numerics.kalman import Gaussian, Transition, floored, product


def _inverse(m: Array) -> Array:
    """Of a 2 x 2 matrix."""
    return jnp.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]]) / (
        m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    )


def _joined(early: tuple, late: tuple) -> tuple:
    """Sarkka and Garcia-Fernandez (2021), lemma 8. Vectors are columns."""
    (a1, b1, c1, eta1, j1), (a2, b2, c2, eta2, j2) = early, late
    shrink = _inverse(jnp.eye(2) + product(c1, j2))
    forward, back = product(a2, shrink), product(a1.T, shrink.T)
    return (
        product(forward, a1),
        product(forward, b1 + product(c1, eta2)) + b2,
        product(product(forward, c1), a2.T) + c2,
        product(back, eta2 - product(j2, b1)) + eta1,
        product(product(back, j2), a1) + j1,
    )


def _element(move: Transition, before: Array, form: Array, guess: Array) -> tuple:
    zero, precision = jnp.zeros((2, 2)), form[:2, :2]
    shocks = move.level + jnp.sum(move.slopes * before, axis=-1)
    moved = move.matrix, move.drift[:, None], shocks, zero[:, :1], zero
    pull = product(precision, guess[:, None]) - form[:2, 2:]
    return _joined(moved, (jnp.eye(2), zero[:, :1], zero, pull, precision))


def over_dates(
    initial: Gaussian, widths: Array, moves: Transition, forms: Array, guess: Array
) -> iterated.Path:
    """In place of `iterated._over_dates`."""
    before = jnp.where(guess > 0, jnp.roll(guess, 1, axis=0).at[0].set(initial.mean), initial.mean)
    zero = jnp.zeros((2, 2))
    first = zero, initial.mean[:, None], initial.covariance, zero[:, :1], zero
    elements = jax.vmap(_element)(moves, before, forms, guess)
    elements = jax.tree.map(lambda x, rest: jnp.concatenate([x[None], rest[:-1]]), first, elements)
    _, means, covariances, _, _ = lax.associative_scan(jax.vmap(_joined), elements)
    states = Gaussian(floored(means[..., 0], widths), covariances)
    return jax.vmap(partial(iterated._step, widths))(states, (forms, guess, moves))[1]
