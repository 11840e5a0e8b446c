"""The chance that a Brownian motion with drift rises to a level by a given time.

The `distance` to the level and the `trend`, its expected rise, are in deviations at that time.
"""

from math import pi, prod, sqrt

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from sovjax.numerics.roots import increasing_root
from sovjax.numerics.trig import horner

_FAR = 12.0
_MILLS_RATIO = [float((-1) ** n * prod(range(1, 2 * n, 2))) for n in range(13)]


@jax.custom_jvp
def hitting_probability(distance: Array, trend: Array) -> Array:
    """Return the chance of rising by a positive `distance`."""
    return erfc((distance - trend) / sqrt(2)) / 2 + _comes_back(distance, trend)


@hitting_probability.defjvp
def _hitting_probability_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # The two terms' densities cancel in the trend. Doing so by hand is quicker and exact.
    distance, trend = primals
    comes_back = _comes_back(distance, trend)
    by_distance = 2 * (trend * comes_back - normal_density(distance - trend))
    slope = by_distance * tangents[0] + 2 * distance * comes_back * tangents[1]
    return hitting_probability(distance, trend), slope


def normal_density(x: Array) -> Array:
    return jnp.exp(-x * x / 2) / sqrt(2 * pi)


def _comes_back(distance: Array, trend: Array) -> Array:
    """Return the chance of touching the level and ending below it."""
    mirrored = distance + trend
    # The image's weight overflows exactly where its tail underflows, so far out use their product.
    far = mirrored > _FAR
    inverse = 1 / jnp.maximum(mirrored, _FAR)
    exponent = jnp.where(far, -((distance - trend) ** 2) / 2, 2 * distance * trend)
    series = inverse * horner(_MILLS_RATIO, inverse * inverse) / sqrt(2 * pi)
    return jnp.exp(exponent) * jnp.where(far, series, erfc(mirrored / sqrt(2)) / 2)


def implied_trend(distance: Array, probability: Array) -> tuple[Array, Array]:
    """Return the trend at which `hitting_probability` is `probability`, and whether one exists."""
    distance, probability = jnp.broadcast_arrays(distance, probability)
    # The chance is below that of ever hitting, and above that of ending past the level.
    log_chance = jnp.log(probability)
    log_survival = jnp.log1p(-probability)
    lower = log_chance / (2 * distance) - 1
    upper = distance + jnp.sqrt(-2 * log_survival) + 1
    odds = log_chance - log_survival
    start = jnp.maximum(lower + 1, distance + odds / (1.6 + jnp.abs(odds) / 8) - 1 / distance)

    def gap(trend: Array) -> Array:
        # In log odds, which are nearly straight, so Newton's method needs few steps.
        chance = hitting_probability(distance, trend)
        return _nearly_log(chance * (1 - probability) / (jnp.maximum(1 - chance, 0) * probability))

    return increasing_root(gap, jax.lax.stop_gradient(jnp.minimum(start, upper)), lower, upper)


def _nearly_log(x: Array) -> Array:
    """Return 8 sinh(ln x / 8).

    A logarithm is a library call, and XLA would not vectorise the loop.
    """
    root = jnp.sqrt(jnp.sqrt(jnp.sqrt(x)))
    return 4 * (root - 1 / root)
