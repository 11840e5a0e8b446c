"""Model less market for one date's quotes, at several states at once (equation 23)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sovjax.estimation.cdfx.design import Dated, Design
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


def _transform(options: Array, states: Array) -> tuple[Array, Array]:
    """The characteristic function's conjugate, in two parts of tenors x states x nodes."""
    factors = tuple(states.T[..., None])
    decay, phase = (
        Exponent(part[:, :1], tuple(part[:, 1:, None].swapaxes(0, 1))).at(factors)
        for part in options
    )
    cos, sin = cos_sin(phase)
    return jnp.exp(-decay) * cos, jnp.exp(-decay) * sin


# Most of the time goes here. Left to itself, XLA repeats the exponentials for each use of them;
# a matrix product is a barrier that it does not fuse across.
@jax.custom_vjp
def _option_sums(options: Array, states: Array, weights: Array) -> Array:
    real, imaginary = _transform(options, states)
    return real @ weights[0] + imaginary @ weights[1]


def _option_sums_reverse(inputs: tuple[Array, Array, Array], pull: Array) -> tuple[Array, ...]:
    options, states, weights = inputs
    real, imaginary = _transform(options, states)
    on_real, on_imaginary = pull @ weights[0].mT, pull @ weights[1].mT
    on_decay = -(on_real * real + on_imaginary * imaginary)
    on_phase = on_imaginary * real - on_real * imaginary
    terms = jnp.pad(states, ((0, 0), (1, 0)), constant_values=1)
    terms = jnp.broadcast_to(terms, (len(pull), *terms.shape))
    on_options = jnp.stack([terms.mT @ on_decay, terms.mT @ on_phase])
    on_terms = on_decay @ options[0].mT + on_phase @ options[1].mT
    return on_options, on_terms.sum(axis=0)[:, 1:], jnp.stack([real, imaginary]).mT @ pull


_option_sums.defvjp(lambda *inputs: (_option_sums(*inputs), inputs), _option_sums_reverse)
