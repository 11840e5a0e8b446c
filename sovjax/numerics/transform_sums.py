"""Fourier sums of an exponential-affine transform, at many strikes and states at once.

Most of a filter's time goes here. The one large array holds each term's cosine and sine, and every
sum or derivative is a matrix product with it, which XLA neither fuses nor repeats.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from sovjax.numerics.trig import cos_sin


def at_states(exponent: Array, states: Array) -> Array:
    """The first axis of `exponent` is its constant, then its loadings. The states go last."""
    terms = (loading[..., None] * x for loading, x in zip(exponent[1:], states, strict=True))
    return sum(terms, exponent[0][..., None])


@jax.custom_jvp
def transform_sums(
    rows: Array, exponent: Array, places: Array, u: Array, k: Array, states: Array
) -> Array:
    """Return the real part of the sum over `u` of `rows` x exp(i u k - `exponent`(states)).

    `rows` is complex, and any number x options x nodes. `exponent` is by tenor, and `places` gives
    each option's. `k` is options x states, and the result is rows x that. The nodes have no
    derivative.
    """
    return _sums(rows, _terms(exponent, places, u, k, states))


@partial(transform_sums.defjvp, symbolic_zeros=True)
def _moves(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    rows, by_tenor, places, u, k, states = primals
    count = len(rows)
    of_rows, of_exponent, _, _, of_k, of_states = tangents
    terms = _terms(by_tenor, places, u, k, states)
    exponent = by_tenor[:, places]
    # The sums, and their slopes in whichever of the strikes and the states move.
    factors = [jnp.ones_like(exponent[:1])]
    moves = []
    if not isinstance(of_k, SymbolicZero):
        factors = [*factors, lax.complex(0 * u, u)[None]]
        moves = [of_k]
    if not isinstance(of_states, SymbolicZero):
        factors = [*factors, -exponent[1:]]
        moves = [*moves, *of_states]
    sums, *partials = _sums(jnp.concatenate(factors)[:, None] * rows, terms)
    moved = sum(map(jnp.multiply, partials, moves), jnp.zeros_like(sums))
    if isinstance(of_rows, SymbolicZero) and isinstance(of_exponent, SymbolicZero):
        return sums, moved
    shifts = jnp.zeros((len(exponent), count, *u.shape), rows.dtype)
    if not isinstance(of_exponent, SymbolicZero):
        shifts -= of_exponent[:, None, places] * rows
    if not isinstance(of_rows, SymbolicZero):
        shifts += jnp.pad(of_rows[None], [(0, len(states)), *[(0, 0)] * 3])
    direct, *by_factor = _sums(shifts, terms)
    return sums, sum(map(jnp.multiply, by_factor, states), moved + direct)


def _terms(exponent: Array, places: Array, u: Array, k: Array, states: Array) -> Array:
    """Return an array of (real, imaginary) x options x states x nodes."""
    decay, phase = (
        sum(map(jnp.multiply, part[1:], states[..., None]), part[0])
        for part in (exponent.real[:, :, None], exponent.imag[:, places, None])
    )
    quarter_turn = np.array([0, np.pi / 2], k.dtype)[:, None, None, None]
    return jnp.exp(-decay)[places] * cos_sin(u[:, None] * k[..., None] - phase - quarter_turn)[0]


def _sums(rows: Array, terms: Array) -> Array:
    parts = jnp.stack([rows.real, rows.imag]).reshape(2, -1, *rows.shape[-2:])
    # The signs go on a transposed array, which makes XLA lay it out before multiplying.
    parts = np.array([1, -1], parts.dtype)[:, None, None, None] * jnp.moveaxis(parts, 1, -1)
    real, imaginary = (terms @ parts).mT
    return (real + imaginary).swapaxes(0, 1).reshape(*rows.shape[:-1], terms.shape[2])
