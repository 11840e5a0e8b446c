"""The filter's transition equation: how the factors move under the real-world measure."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.numerics.arrays import mean_decay
from sovjax.numerics.kalman import Transition
from sovjax.numerics.parallel_scan import Gaussian
from sovjax.recipes.cdfx.variants import Variant

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def transition_moments(
    variant: Variant, values: Mapping[str, Array], elapsed: Array, *, euler: bool
) -> Transition:
    """Return the factors' conditional moments over each of the years `elapsed`.

    They are exact, unless `euler` asks for those of equation 22.
    """
    zero = jnp.zeros_like(values["rho"])  # a central tendency takes the place of theta_z
    kappa, theta, sigma = (
        jnp.stack([values.get(name.format(factor), zero) for factor in variant.factors])
        for name in ("kappa_{}_physical", "theta_{}", "sigma_{}")
    )
    years = elapsed[:, None]
    decay = jnp.exp(-kappa * years)
    if euler:
        span = years
        variance_at_zero = jnp.zeros_like(decay)
        variance_per_unit = sigma**2 * years
    else:
        span = -jnp.expm1(-kappa * years) / kappa
        variance_at_zero = sigma**2 * theta * span**2 / 2
        variance_per_unit = sigma**2 * span * decay
    eye = jnp.eye(len(kappa))
    independent = Transition(
        theta * span,
        eye * decay[:, None],
        eye * variance_at_zero[:, None],
        eye[..., None] * eye * variance_per_unit[:, None, None],
    )
    if "m" not in variant.factors:
        return independent
    if euler:
        return independent._replace(matrix=independent.matrix.at[:, 1, 2].set(elapsed))
    return _with_central_tendency(independent, kappa, theta, sigma, elapsed)


def simulate_factors(transitions: Transition, first: Array, key: Array) -> Array:
    """Return dates x factors. A step is a gamma variate with the transition's two moments."""

    def step(state: Array, row: tuple[Transition, Array]) -> tuple[Array, Array]:
        transition, key = row
        mean, covariance = transition.of(Gaussian(state, jnp.zeros((len(state), len(state)))))
        variance = jnp.diag(covariance)
        is_random = (variance > 0) & (mean > 0)
        shape = jnp.where(is_random, mean**2, 1) / jnp.where(is_random, variance, 1)
        state = mean * jnp.where(is_random, jax.random.gamma(key, shape) / shape, 1)
        return state, state

    return lax.scan(step, first, (transitions, jax.random.split(key, len(transitions.drift))))[1]


def _with_central_tendency(
    independent: Transition, kappa: Array, theta: Array, sigma: Array, elapsed: Array
) -> Transition:
    """Add the effect of m on z, by integrating each instant's shocks as they stand at the end."""
    _, kappa_z, kappa_m = kappa
    _, variance_z, variance_m = sigma**2
    theta_m = theta[2]

    def means(s: Array) -> tuple[Array, Array]:
        """Return the means of z and m after s years, as coefficients on 1, v, z and m."""
        slower = jnp.minimum(kappa_z, kappa_m)
        z_on_m = s * jnp.exp(-slower * s) * mean_decay(jnp.abs(kappa_z - kappa_m) * s)
        span = s * mean_decay(kappa_m * s)
        zero = jnp.zeros_like(s)
        z = [theta_m * (span - z_on_m) / kappa_z, zero, jnp.exp(-kappa_z * s), z_on_m]
        m = [theta_m * span, zero, zero, jnp.exp(-kappa_m * s)]
        return jnp.stack(z, axis=-1), jnp.stack(m, axis=-1)

    z, m = means(np.append((1 + _NODES) / 2, 1)[:, None] * elapsed)
    z_at_end = z[-1]
    z = z[:-1]
    m = m[:-1]
    # The nodes are symmetric, so in reverse they are the times that are left.
    z_on_z = z[::-1, :, 2:3]
    z_on_m = z[::-1, :, 3:]
    m_on_m = m[::-1, :, 3:]
    weights = _WEIGHTS[:, None, None] * elapsed[:, None] / 2
    variance = jnp.sum(weights * (variance_z * z_on_z**2 * z + variance_m * z_on_m**2 * m), axis=0)
    covariance = jnp.sum(weights * variance_m * z_on_m * m_on_m * m, axis=0)
    drift, matrix, at_zero, per_unit = independent
    terms = jnp.concatenate([at_zero[..., None], per_unit], axis=-1)
    terms = terms.at[:, 1, 1].set(variance).at[:, 1, 2].set(covariance).at[:, 2, 1].set(covariance)
    drift = drift.at[:, 1].set(z_at_end[:, 0])
    matrix = matrix.at[:, 1].set(z_at_end[:, 1:])
    return Transition(drift, matrix, terms[..., 0], terms[..., 1:])
