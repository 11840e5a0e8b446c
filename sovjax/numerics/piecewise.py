"""Smooth functions on [0, 1] as piecewise polynomials, for when they are needed at many points."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_PIECES = 16
_TERMS = 10
_NODES = np.polynomial.chebyshev.chebpts1(_TERMS)
_TO_POWERS = np.linalg.inv(np.vander(_NODES))
POINTS = (np.arange(_PIECES)[:, None] + (_NODES + 1) / 2).ravel() / _PIECES


def fit_pieces(values: Array) -> Array:
    """Return the coefficients, from `values` that are `POINTS` x functions."""
    by_piece = values.reshape(_PIECES, _TERMS, -1)
    return jnp.einsum("cn,pnf->cpf", _TO_POWERS.astype(values.dtype), by_piece)


def evaluate_pieces(coefficients: Array, function: Array, x: Array) -> Array:
    """Return, at each `x`, the value of the function that has that number."""
    piece = jnp.clip(jnp.floor(x * _PIECES), 0, _PIECES - 1)
    local = 2 * (x * _PIECES - piece) - 1
    total = jnp.zeros_like(x)
    for coefficient in coefficients[:, piece.astype(function.dtype), function]:
        total = total * local + coefficient
    return total
