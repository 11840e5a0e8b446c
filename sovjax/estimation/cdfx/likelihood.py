"""Carr & Wu's state-space form and quasi-likelihood (equations 22 to 24)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sovjax.estimation.cdfx.design import Dated, Design
from sovjax.estimation.cdfx.measurement import coefficients, residuals
from sovjax.estimation.cdfx.parameters import NAMES, pricer
from sovjax.models.affine import Exponent
from sovjax.numerics.unscented import Filtered, Gaussian, Transition, unscented_filter

# The width of the floor under each factor, as a share of its size in the data.
_FLOOR_SHARES = (0.02, 0.001)


class Moments(NamedTuple):
    """Over one step, a factor x has mean drift + kept x and variance level + slope x."""

    drift: Array
    kept: Array
    level: Array
    slope: Array


def run_filter(vector: Array, design: Design, as_published: bool = False) -> Filtered:
    """Filter one country at the parameter values `vector`, ordered as `NAMES`."""
    values = dict(zip(NAMES, vector, strict=True))
    model = pricer(values, 0.0, 0.0, design.recovery)
    known = coefficients(model, design)
    first_spread = jax.tree.map(lambda term: term @ design.first_spread_weights, known.hazard)
    initial, whole_z = _initial_state(first_spread, design)
    widths = jnp.array(_FLOOR_SHARES) * jnp.stack([design.lowest_variance, whole_z])

    def floored(state: Array) -> Array:
        # Sigma points go negative, where the characteristic function overflows.
        return widths * jax.nn.softplus(state / widths)

    moments = (_euler_moments if as_published else _exact_moments)(
        kappa=jnp.stack([values["kappa_v_physical"], values["kappa_z_physical"]]),
        theta=jnp.stack([model.theta_v, model.theta_z]),
        variance=jnp.stack([model.sigma_v, model.sigma_z]) ** 2,
        elapsed=jnp.asarray(design.elapsed)[:, None],
    )

    def transition(mean: Array, row: tuple[Dated, Moments]) -> Transition:
        drift, kept, level, slope = row[1]
        return Transition(drift, jnp.eye(2) * kept, jnp.eye(2) * (level + slope * mean))

    return unscented_filter(
        transition,
        lambda points, row: residuals(known, floored(points), row[0]),
        initial,
        _precisions(values, design),
        (design.dated, moments),
        constrain=floored,
        passes=1 if as_published else 2,
    )


@partial(jax.jit, static_argnames="as_published")
def likelihood_and_gradient(
    vector: Array, design: Design, as_published: bool = False
) -> tuple[Filtered, Array]:
    """The filter's output, and the gradient of the log likelihood summed over the dates."""

    def total(vector: Array) -> tuple[Array, Filtered]:
        filtered = run_filter(vector, design, as_published)
        return filtered.log_likelihood.sum(), filtered

    gradient, filtered = jax.grad(total, has_aux=True)(vector)
    return filtered, gradient


@jax.jit
def scaled_residuals(vector: Array, states: Array, design: Design) -> Array:
    """Dates x observations: model less market at `states`, in deviations of the noise."""
    values = dict(zip(NAMES, vector, strict=True))
    known = coefficients(pricer(values, 0.0, 0.0, design.recovery), design)
    errors = jax.vmap(partial(residuals, known))(states[:, None], design.dated)
    return errors[:, 0] * jnp.sqrt(_precisions(values, design))


def _precisions(values: dict[str, Array], design: Design) -> Array:
    options = design.option_precision / values["option_error_sd"] ** 2
    return jnp.hstack([options, design.cds_precision / values["cds_error_sd"] ** 2])


def _initial_state(spread: Exponent, design: Design) -> tuple[Gaussian, Array]:
    """A wide prior around the first quotes, and the z that alone would give the first spread."""
    v = jnp.asarray(design.first_variance)
    whole = design.first_hazard / spread.loadings[1]
    rest = whole - (spread.constant + spread.loadings[0] * v) / spread.loadings[1]
    z = 0.1 * whole * jax.nn.softplus(rest / (0.1 * whole))
    return Gaussian(jnp.stack([v, z]), jnp.diag(jnp.stack([v, whole]) ** 2 / 4)), whole


def _exact_moments(kappa: Array, theta: Array, variance: Array, elapsed: Array) -> Moments:
    kept, span = jnp.exp(-kappa * elapsed), -jnp.expm1(-kappa * elapsed) / kappa
    return Moments(theta * span, kept, variance * theta * span**2 / 2, variance * span * kept)


def _euler_moments(kappa: Array, theta: Array, variance: Array, elapsed: Array) -> Moments:
    """Equation 22."""
    kept = jnp.exp(-kappa * elapsed)
    return Moments(theta * elapsed, kept, jnp.zeros_like(kept), variance * elapsed)
