"""How the factors move from one date to the next, under the real-world measure."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.numerics.arrays import mean_decay
from sovjax.numerics.kalman import Gaussian, Transition
from sovjax.recipes.cdfx.variants import Variant

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def moments(
    variant: Variant, values: Mapping[str, Array], elapsed: Array, *, euler: bool
) -> Transition:
    """The exact moments over each of the years `elapsed`, or those of equation 22."""
    kappa, theta, sigma = (
        jnp.stack([values.get(name.format(x), 0 * values["rho"]) for x in variant.factors])
        for name in ("kappa_{}_physical", "theta_{}", "sigma_{}")
    )
    years, eye = elapsed[:, None], jnp.eye(len(kappa))
    kept = jnp.exp(-kappa * years)
    if euler:
        span, level, slope = years, 0 * kept, sigma**2 * years
    else:
        span = -jnp.expm1(-kappa * years) / kappa
        level, slope = sigma**2 * theta * span**2 / 2, sigma**2 * span * kept
    apart = Transition(
        theta * span,
        eye * kept[:, None],
        eye * level[:, None],
        eye[..., None] * eye * slope[:, None, None],
    )
    if "m" not in variant.factors:
        return apart
    if euler:
        return apart._replace(matrix=apart.matrix.at[:, 1, 2].set(elapsed))
    return _coupled(apart, kappa[1], kappa[2], theta[2], sigma[1] ** 2, sigma[2] ** 2, elapsed)


def drawn_path(transitions: Transition, first: Array, key: Array) -> Array:
    """Return dates x factors. Each step is a gamma variate with the exact mean and variance."""

    def step(state: Array, row: tuple[Transition, Array]) -> tuple[Array, Array]:
        transition, key = row
        mean, covariance = transition.of(Gaussian(state, jnp.zeros((len(state), len(state)))))
        variance = jnp.diag(covariance)
        is_random = (variance > 0) & (mean > 0)
        shape = jnp.where(is_random, mean**2, 1) / jnp.where(is_random, variance, 1)
        state = mean * jnp.where(is_random, jax.random.gamma(key, shape) / shape, 1)
        return state, state

    return lax.scan(step, first, (transitions, jax.random.split(key, len(transitions.drift))))[1]


def _coupled(
    apart: Transition,
    kappa_z: Array,
    kappa_m: Array,
    theta_m: Array,
    variance_z: Array,
    variance_m: Array,
    elapsed: Array,
) -> Transition:
    """Add what m does to z: the shocks of each instant, summed as they stand at the end."""

    def means(s: Array) -> tuple[Array, Array]:
        """Those of z and m after s, as coefficients on 1, v, z and m."""
        slower, gap = jnp.minimum(kappa_z, kappa_m), jnp.abs(kappa_z - kappa_m)
        fed, span = s * jnp.exp(-slower * s) * mean_decay(gap * s), s * mean_decay(kappa_m * s)
        z = [theta_m * (span - fed) / kappa_z, 0 * s, jnp.exp(-kappa_z * s), fed]
        m = [theta_m * span, 0 * s, 0 * s, jnp.exp(-kappa_m * s)]
        return jnp.stack(z, axis=-1), jnp.stack(m, axis=-1)

    z, m = means(np.append((1 + _NODES) / 2, 1)[:, None] * elapsed)
    end, z, m = z[-1], z[:-1], m[:-1]
    # The nodes are symmetric, so in reverse they are the times left.
    kept_z, fed, kept_m = z[::-1, :, 2:3], z[::-1, :, 3:], m[::-1, :, 3:]
    weights = _WEIGHTS[:, None, None] * elapsed[:, None] / 2
    own = jnp.sum(weights * (variance_z * kept_z**2 * z + variance_m * fed**2 * m), axis=0)
    shared = jnp.sum(weights * variance_m * fed * kept_m * m, axis=0)
    terms = jnp.concatenate([apart.level[..., None], apart.slopes], axis=-1)
    terms = terms.at[:, 1, 1].set(own).at[:, 1, 2].set(shared).at[:, 2, 1].set(shared)
    drift, matrix = apart.drift.at[:, 1].set(end[:, 0]), apart.matrix.at[:, 1].set(end[:, 1:])
    return Transition(drift, matrix, terms[..., 0], terms[..., 1:])
