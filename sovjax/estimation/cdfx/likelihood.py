"""Carr & Wu's state-space form and quasi-likelihood (equations 22 to 24)."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from sovjax.calibration.cdfx.transition import moments
from sovjax.calibration.cdfx.variants import BASIC, Variant
from sovjax.estimation.cdfx.design import Design
from sovjax.estimation.cdfx.measurement import Coefficients, coefficients, residuals
from sovjax.models.affine import Exponent
from sovjax.numerics.unscented import Filtered, Gaussian, unscented_filter

# The width of the floor under each factor, as a share of its size in the data.
_FLOOR_SHARES = (0.02, 0.001, 0.001)
_FIRST_SHARE_OF_M = 0.3


def run_filter(
    vector: Array, design: Design, as_published: bool = False, variant: Variant = BASIC
) -> Filtered:
    """Filter one country at the parameter values `vector`, ordered as `variant.names`."""
    values, known = _unpack(vector, design, variant)
    first_spread = jax.tree.map(lambda term: term @ design.first_spread_weights, known.hazard)
    initial, wholes = _initial_state(first_spread, design)
    widths = jnp.array(_FLOOR_SHARES[: 1 + len(wholes)]) * jnp.append(
        design.lowest_variance, wholes
    )

    def floored(state: Array) -> Array:
        # Sigma points go negative, where the characteristic function overflows.
        return widths * jax.nn.softplus(state / widths)

    return unscented_filter(
        lambda mean, row: row[1].from_state(mean),
        lambda points, row: residuals(known, floored(points), row[0]),
        initial,
        _precisions(values, design),
        (design.dated, moments(variant, values, jnp.asarray(design.elapsed), euler=as_published)),
        constrain=floored,
        passes=1 if as_published else 2,
    )


@partial(jax.jit, static_argnames=("as_published", "variant"))
def likelihood_and_gradient(
    vector: Array, design: Design, as_published: bool = False, variant: Variant = BASIC
) -> tuple[Filtered, Array]:
    """The filter's output, and the gradient of the log likelihood summed over the dates."""

    def total(vector: Array) -> tuple[Array, Filtered]:
        filtered = run_filter(vector, design, as_published, variant)
        return filtered.log_likelihood.sum(), filtered

    gradient, filtered = jax.grad(total, has_aux=True)(vector)
    return filtered, gradient


@partial(jax.jit, static_argnames="variant")
def scaled_residuals(
    vector: Array, states: Array, design: Design, variant: Variant = BASIC
) -> Array:
    """Dates x observations: model less market at `states`, in deviations of the noise."""
    values, known = _unpack(vector, design, variant)
    errors = jax.vmap(partial(residuals, known))(states[:, None], design.dated)
    return errors[:, 0] * jnp.sqrt(_precisions(values, design))


def _unpack(
    vector: Array, design: Design, variant: Variant
) -> tuple[dict[str, Array], Coefficients]:
    values = dict(zip(variant.names, vector, strict=True))
    state = [0.0] * len(variant.factors)
    model = variant.pricer(values, state, design.recovery, design.nodes.shape[-1])
    return values, coefficients(model, design)


def _precisions(values: dict[str, Array], design: Design) -> Array:
    options = design.option_precision / values["option_error_sd"] ** 2
    return jnp.hstack([options, design.cds_precision / values["cds_error_sd"] ** 2])


def _initial_state(spread: Exponent, design: Design) -> tuple[Gaussian, Array]:
    """A wide prior around the first quotes, and the z or m that alone would give that spread."""
    v, (on_v, on_z, *on_m) = jnp.asarray(design.first_variance), spread.loadings
    wholes = design.first_hazard / jnp.stack([on_z, *on_m])
    left = (1 - _FIRST_SHARE_OF_M * len(on_m)) * design.first_hazard - spread.constant - on_v * v
    z = 0.1 * wholes[0] * jax.nn.softplus(left / (0.1 * design.first_hazard))
    mean = jnp.hstack([v, z, _FIRST_SHARE_OF_M * wholes[1:]])
    return Gaussian(mean, jnp.diag(jnp.append(v, wholes) ** 2 / 4)), wholes
