"""Defaults that are linked by one common factor, as in Vasicek's and Li's Gaussian copula.

A name defaults if `correlation * factor + sqrt(1 - correlation**2) * own` is below its threshold,
where the factor and each name's own part are independent standard normals.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jax.scipy.stats import norm

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_EDGES = np.linspace(-8.5, 8.5, 35)
# In widths of a name's step from survival to default, which is sharp at a high correlation.
_AROUND_A_STEP = np.array([-6.0, -3.0, -1.5, 0.0, 1.5, 3.0, 6.0])
_MOST_REFINED = 30  # names
_BUCKETS = 4096


class LossDistribution(NamedTuple):
    """Each outcome's loss and its probability. Those that cannot happen have zero for both."""

    losses: Array
    probabilities: Array


@jax.jit
def joint_default(probabilities: Array, correlations: Array) -> Array:
    """Return the probability that every name defaults.

    Args:
        probabilities: Each name's own probability of default.
        correlations: Each name's correlation with the factor, from -1 to 1.
    """
    weights, conditional = _given_the_factor(probabilities, correlations)
    return jnp.prod(conditional, axis=0) @ weights


@jax.jit
def loss_distribution(probabilities: Array, correlations: Array, losses: Array) -> LossDistribution:
    """Return the distribution of the sum of the `losses` of the names that default.

    A loss may be negative. Outcomes that are within about a 4,000th of the whole range are merged
    at their mean, as in Hull and White's (2004) bucketing, so the expected loss is exact.
    """
    weights, conditional = _given_the_factor(probabilities, correlations)
    unit = jnp.abs(losses).sum() / _BUCKETS + 1e-300
    shifts = (jnp.sign(losses) * jnp.ceil(jnp.abs(losses) / unit)).astype(int)
    count = _BUCKETS + len(losses) + 1
    no_default = (jnp.arange(count) == -jnp.minimum(shifts, 0).sum()).astype(weights.dtype)

    def with_name(so_far: Array, name: tuple[Array, Array, Array]) -> tuple[Array, None]:
        """Each bucket has its probability, and that times its mean loss."""
        probability, loss, shift = name
        defaulted = jnp.roll(so_far.at[1].add(loss * so_far[0]), shift, axis=1)
        return (1 - probability) * so_far + probability * defaulted, None

    def with_node(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        weight, given = node
        first = jnp.stack([no_default, 0 * no_default])
        return total + weight * lax.scan(with_name, first, (given, losses, shifts))[0], None

    (chances, moments), _ = lax.scan(with_node, jnp.zeros((2, count)), (weights, conditional.T))
    return LossDistribution(moments / jnp.where(chances > 0, chances, 1), chances)


def _given_the_factor(probabilities: Array, correlations: Array) -> tuple[Array, Array]:
    """Return a quadrature's weights over the factor, and names x nodes of default probabilities."""
    thresholds = ndtri(jnp.clip(probabilities, 1e-300, 1 - 1e-16))[:, None]
    correlations = correlations[:, None]
    own = jnp.sqrt(jnp.maximum(1 - correlations**2, 1e-24))
    sharpest = jnp.argsort(own[:, 0])[:_MOST_REFINED]
    steps = (thresholds + own * _AROUND_A_STEP) / jnp.where(correlations == 0, 1, correlations)
    inside = jnp.clip(lax.stop_gradient(steps[sharpest]).ravel(), _EDGES[0], _EDGES[-1])
    edges = jnp.sort(jnp.append(_EDGES, inside))[:, None]
    half_widths = jnp.diff(edges, axis=0) / 2
    factor = (edges[:-1] + half_widths * (1 + _NODES)).ravel()
    weights = (half_widths * _WEIGHTS).ravel() * norm.pdf(factor)
    return weights, ndtr((thresholds - correlations * factor) / own)
