"""Model less market, and its derivatives in the factors, at many states at once (equation 23)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sovjax.models.currency_credit import CurrencyCreditModel, contour_and_survival
from sovjax.numerics.arrays import as_complex
from sovjax.numerics.transform_sums import at_states, transform_sums
from sovjax.recipes.cdfx.design import Dated, Design

_LEAST_SLOPE = 0.1


class Coefficients(NamedTuple):
    """What no date changes. An exponent's first axis is its constant, then its loadings."""

    options: Array  # x tenors x nodes: minus the log of the characteristic function
    hazard: Array  # x survival times
    nodes: Array
    node_weights: Array


def coefficients(model: CurrencyCreditModel, design: Design) -> Coefficients:
    tenors = design.option_tenors[:, None]
    exponents = contour_and_survival(model, design.nodes, tenors, design.survival_times)
    return Coefficients(*exponents, design.nodes, design.node_weights)


def residuals(
    known: Coefficients, dated: Dated, states: Array, *, with_jacobian: bool = False
) -> Array:
    """(With `with_jacobian` the slope in each factor, and then the residual) x observations x states.

    `states` are factors x dates, or factors x any number for one date. Options come first, in vol,
    and then CDS, as a share of each series' mean.
    """
    return jnp.hstack(
        [_options(known, dated, states, with_jacobian), _cds(known, dated, states, with_jacobian)]
    )


def _factors(exponent: Array, with_jacobian: bool) -> Array:
    """What turns exp(-exponent) into its slope in each factor, and then into itself."""
    itself = jnp.ones_like(exponent[:1])
    return jnp.concatenate([-exponent[1:], itself]) if with_jacobian else itself


def _options(known: Coefficients, dated: Dated, states: Array, with_jacobian: bool) -> Array:
    rows = as_complex(known.node_weights) * _factors(known.options, with_jacobian)
    rows = jnp.concatenate([rows, rows * (0.5 + 1j * as_complex(known.nodes))])
    sums = transform_sums(rows, known.options, known.nodes, dated.strikes, states)
    prices, turns = jnp.split(dated.scales * sums, 2)
    # One Newton step from the quoted vol gives the model's vol at its own delta.
    (error, rise), rises = dated.option_offsets, dated.strike_slopes * turns
    slope = jnp.maximum(rise + rises[-1], _LEAST_SLOPE)
    miss = (error - prices[-1]) / slope
    moves = -(prices[:-1] + jnp.where(slope > _LEAST_SLOPE, miss, 0) * rises[:-1]) / slope
    pillars = jnp.moveaxis(jnp.concatenate([moves, miss[None]]), 2, 0)[:, :, :, None]
    mixed = sum(map(jnp.multiply, dated.mixing[1:], pillars[1:]), dated.mixing[0] * pillars[0])
    return mixed.reshape(len(mixed), -1, states.shape[1])


def _cds(known: Coefficients, dated: Dated, states: Array, with_jacobian: bool) -> Array:
    terms = dated.cds_weights * jnp.exp(-at_states(known.hazard, states))[:, None, None]
    protection, annuity = jnp.tensordot(_factors(known.hazard, with_jacobian), terms, 1).swapaxes(
        0, 1
    )
    spread = protection[-1] / annuity[-1]
    moves = (protection[:-1] - spread * annuity[:-1]) / annuity[-1]
    return jnp.concatenate([moves, (spread - dated.cds_targets)[None]])
