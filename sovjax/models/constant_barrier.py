"""First passage of an exchange rate that is correlated with a double square-root short rate.

Let y be the log exchange rate over its vol, measured from the barrier, and q = sqrt(r). The pair
is Gaussian, so the discounted flux of paths through y = 0, barrier ignored, has a closed form.
That flux counts later crossings too. To count only the first, weight a crossing with time `left`
and root rate q by psi(left, q), where

    psi = 1 - (the flux of later crossings, each weighted by psi).

This Volterra equation is solved by collocation, with psi - 1 a sum of polynomials in sqrt(left)
times Gaussian bumps in q. Polynomials in q would explode in the tails. At zero correlation psi is
1, and the flux is the usual first-passage density.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev, legendre

from sovjax.models.double_square_root import (
    DiscountTerms,
    DoubleSquareRoot,
    log_discount,
    root_rate,
    terms,
)
from sovjax.numerics.passage import normal_density

_TIMES = chebyshev.chebpts1(8)
_GRID = np.linspace(-1, 1, 12)
_OVERLAP = 1.6  # the bumps' deviation, in steps of the grid
_INNER = legendre.leggauss(14)
_OUTER = legendre.leggauss(64)
_REACH = 3.3  # deviations of q that the collocation spans
_WINDOW = 9.0  # deviations from the trend within which a crossing is possible


class Motion(NamedTuple):
    """dy = drift dt + dW, with `correlation` to the rate's shocks."""

    drift: Array
    correlation: Array
    rates: DoubleSquareRoot
    rate_vol: Array  # of q

    def moments(self, known: DiscountTerms, t: Array, q: Array) -> tuple[Array, Array]:
        """Return the mean and variance of y's change over `t`, under the forward measure to `t`."""
        leverage = self.correlation * self.rate_vol
        mean = self.drift * t + 2 * leverage * (self.rates.kappa * known.area - known.ramp * q)
        return mean, t - 4 * leverage**2 * known.area


def exact_hitting_probability(distance: Array, motion: Motion, t: Array) -> Array:
    """Return the forward-measure chance that y rises by `distance` before `t`, for scalars."""
    times, inner, outer = (jnp.asarray(nodes, t.dtype) for nodes in (_TIMES, _INNER, _OUTER))

    def total_flux(
        gap: Array, q: Array, wait: Array, left: Array, steps: Array
    ) -> tuple[Array, Array]:
        """Return the plain flux and that weighted by each term of psi, summed on the last axis."""
        plain, by_bump = _flux(motion, gap, q, wait, left, _grid(motion, t, left))
        by_time = steps[..., None] * _chebyshev(2 * jnp.sqrt(left / t) - 1, len(times))
        return jnp.sum(steps * plain, axis=-1), by_time.mT @ by_bump

    # wait = left sin^2, which takes out the square roots at both ends.
    left = t * ((times[:, None, None] + 1) / 2) ** 2
    angle = (inner[0] + 1) * (np.pi / 4)
    steps = left * jnp.sin(2 * angle) * inner[1] * (np.pi / 4)
    waits = left * jnp.sin(angle) ** 2
    rests = left * jnp.cos(angle) ** 2
    plain, later = total_flux(
        jnp.zeros_like(t), _grid(motion, t, left[:, 0]).mT, waits, rests, steps
    )
    basis = _terms_at_nodes().astype(t.dtype)
    coefficients = jnp.linalg.solve(basis + later.reshape(basis.shape), -plain.ravel())

    first, final = lax.stop_gradient(_window(distance, motion.drift, t))
    span = jnp.log(final / first) / 2
    shares = first * jnp.exp(span * (outer[0] + 1))
    rests = t * jnp.maximum(1 - shares, jnp.finfo(t.dtype).eps)
    plain, by_term = total_flux(
        distance, root_rate(motion.rates), t * shares, rests, t * shares * span * outer[1]
    )
    return plain + by_term.ravel() @ coefficients


def _grid(motion: Motion, t: Array, left: Array) -> Array:
    """Return the bumps' centres on a new last axis: where q is likely with this time `left`."""
    before, after, whole = (terms(motion.rates, years) for years in (t - left, left, t))
    mean = before.decay * root_rate(motion.rates) - motion.rates.kappa * before.memory / 2
    spread = -(motion.rate_vol**2) * before.b
    widest = -(motion.rate_vol**2) * whole.b
    centre = (mean + after.c * spread) / (1 - 2 * after.b * spread)
    reach = _REACH * jnp.sqrt(widest / (1 - 2 * after.b * widest)) + 0.01
    return lax.stop_gradient(centre[..., None] + reach[..., None] * _GRID.astype(t.dtype))


def _terms_at_nodes() -> np.ndarray:
    apart = np.subtract.outer(*[np.arange(len(_GRID))] * 2) / _OVERLAP
    return np.kron(chebyshev.chebvander(_TIMES, len(_TIMES) - 1), np.exp(-(apart**2) / 2))


def _window(distance: Array, drift: Array, t: Array) -> tuple[Array, Array]:
    """Return the shares of `t` between which crossings happen. A strong drift makes it narrow."""
    root = _WINDOW + jnp.sqrt(_WINDOW**2 + 4 * jnp.maximum(drift, 0) * distance)
    final = jnp.minimum((root / (2 * jnp.maximum(jnp.abs(drift), 1e-6))) ** 2 / t, 1)
    return jnp.minimum((2 * distance / root) ** 2 / t, final / 2), final


def _flux(
    motion: Motion, gap: Array, q: Array, wait: Array, left: Array, grid: Array
) -> tuple[Array, Array]:
    """Return the rate of crossings after `wait` from `gap` below: plain, and by each bump in q.

    It is under the forward measure to wait + left.
    """
    rho = motion.correlation
    vol = motion.rate_vol
    before, after, both = (terms(motion.rates, years) for years in (wait, left, wait + left))
    rise, variance = motion.moments(before, wait, q)
    pull = (gap - rise) / variance
    # q given a crossing, and then tilted by the bond that is left.
    mean = before.decay * q + before.memory * (rho * vol * pull - motion.rates.kappa / 2)
    spread = -(vol**2) * (before.b + (rho * before.memory) ** 2 / variance)
    shrink = 1 / (1 - 2 * after.b * spread)
    log_bond = after.a + shrink * ((after.c + after.b * mean) * mean + after.c**2 * spread / 2)
    weight = jnp.exp(log_bond + log_discount(before, q) - log_discount(both, q))
    density = weight * normal_density(pull * jnp.sqrt(variance)) * jnp.sqrt(shrink / variance)
    mean = shrink * (mean + after.c * spread)
    spread = shrink * spread

    # The flux has a term in the slope of bond x psi along q, which Stein's lemma gives.
    cross = rho * vol * (1 - before.memory / variance)
    level = density * (motion.drift + pull + cross * (after.c + 2 * after.b * mean))
    slope = density * cross * (1 + 2 * after.b * spread)
    bump_variance = (_OVERLAP * (grid[..., 1:2] - grid[..., :1])) ** 2
    offset = grid - mean[..., None]
    blurred = bump_variance + spread[..., None]
    bumps = jnp.sqrt(bump_variance / blurred) * jnp.exp(-(offset**2) / (2 * blurred))
    return level, bumps * (level[..., None] + slope[..., None] * offset / blurred)


def _chebyshev(x: Array, count: int) -> Array:
    values = [jnp.ones_like(x), x]
    while len(values) < count:
        values.append(2 * x * values[-1] - values[-2])
    return jnp.stack(values, axis=-1)
