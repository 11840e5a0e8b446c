"""Model less market for one date's quotes, at several states at once (equation 23)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from sovjax.calibration.cdfx.design import Dated, Design
from sovjax.models.affine import AffineModel, Exponent, contour_exponent, survival_exponent
from sovjax.numerics.trig import cos_sin
from sovjax.numerics.unscented import costly

_LEAST_SLOPE = 0.1


class Coefficients(NamedTuple):
    """What depends on the parameters alone, and so stays outside the loop over dates."""

    options: Array  # (decay, phase) x tenors x (constant, then each factor) x nodes
    hazard: Exponent  # at the survival times


def coefficients(model: AffineModel, design: Design) -> Coefficients:
    tenors = jnp.asarray(design.option_tenors)[:, None]
    parts = contour_exponent(model, jnp.asarray(design.nodes), tenors)
    options = jnp.stack([jnp.stack([part.constant, *part.loadings], axis=1) for part in parts])
    return Coefficients(options, survival_exponent(model, jnp.asarray(design.survival_times)))


def residuals(known: Coefficients, states: Array, row: Dated) -> Array:
    """States x observations: options in vol, then CDS as a share of each series' mean."""
    sums = costly(_option_sums(known.options, states, row.option_weights))
    both = row.option_offsets[:, None] - sums.reshape(*sums.shape[:2], 2, -1)
    # One Newton step from the quoted vol gives the model's vol at its own delta.
    errors = both[:, :, 0] / jnp.maximum(both[:, :, 1], _LEAST_SLOPE)
    options = jnp.sum(row.mixing[:, None] * errors[:, :, None], axis=-1)
    survival = jnp.exp(-known.hazard.at(tuple(states.T[..., None])))
    protection, annuity = jnp.sum(survival[:, None] * row.cds_weights[:, None], axis=-1)
    by_state = options.swapaxes(0, 1).reshape(len(states), -1)
    return jnp.hstack([by_state, protection / annuity - row.cds_targets])


def _transform(options: Array, states: Array) -> Array:
    """The characteristic function's conjugate: (real, imaginary) x tenors x states x nodes."""
    factors = tuple(states.T[..., None])
    decay, phase = (
        Exponent(part[:, :1], tuple(part[:, 1:, None].swapaxes(0, 1))).at(factors)
        for part in options
    )
    quarter_turn = jnp.array([0, jnp.pi / 2], phase.dtype)[:, None, None, None]
    return jnp.exp(-decay) * cos_sin(phase - quarter_turn)[0]


# Most of the time goes here. Left to itself, XLA repeats the exponentials for each use of them;
# a matrix product is a barrier that it does not fuse across.
@jax.custom_jvp
def _option_sums(options: Array, states: Array, weights: Array) -> Array:
    real, imaginary = _transform(options, states) @ weights
    return real + imaginary


@partial(_option_sums.defjvp, symbolic_zeros=True)
def _option_sums_jvp(inputs: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # Written so that its transpose, the reverse pass, is quick. The signs go on the transposed
    # operands, which makes XLA lay them out before multiplying: on a CPU, four times quicker.
    (options, states, weights), (of_options, of_states, of_weights) = inputs, tangents
    transform, sums = _transform(options, states), _option_sums(*inputs)
    signs = jnp.array([-1, 1], sums.dtype)[:, None, None, None]
    moves = jnp.zeros_like(transform)  # of (-decay, phase)
    if not isinstance(of_options, SymbolicZero):
        terms = jnp.pad(states.T, ((1, 0), (0, 0)), constant_values=1)
        terms = jnp.broadcast_to(terms, (*options.shape[:2], *terms.shape))
        moves += _product(terms, signs * of_options, 2, 2)
    if not isinstance(of_states, SymbolicZero):
        terms = jnp.pad(of_states, ((0, 0), (1, 0)))
        terms = jnp.broadcast_to(terms, (*options.shape[:2], *terms.shape))
        moves += _product(terms, signs * options.mT, 3, 3)
    signed = jnp.stack([jnp.sum(signs * moves * transform, 0), jnp.sum(moves * transform[::-1], 0)])
    moved = _product(signed, signs * weights.mT, 3, 3)
    if not isinstance(of_weights, SymbolicZero):
        moved += transform @ of_weights
    return sums, moved.sum(axis=0)


def _product(left: Array, right: Array, along_left: int, along_right: int) -> Array:
    """Of the matrices on the last two of four axes."""
    return lax.dot_general(left, right, (((along_left,), (along_right,)), ((0, 1), (0, 1))))
