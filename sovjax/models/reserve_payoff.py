"""The expected payoff of Varga's debt: by quadrature, and by his simulation.

Both work in units of the debt's riskless value, discounted by the money-market account.
"""

from math import sqrt
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from sovjax.numerics.arrays import along_new_axis
from sovjax.numerics.lanes import broadcast_shape
from sovjax.numerics.passage import normal_density

# Of the rate's integral with its last shock. Equations B.5 and B.6 make it 1.
CORRELATION = sqrt(3) / 2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_EDGES = np.array([-8.5, -3, 0, 3, 8.5])
_KINK_WIDTHS = np.array([-6.0, 0, 6])
_NEWTON_STEPS = 12


class Payoff(NamedTuple):
    """The deviations are those of each log over the debt's whole term."""

    cover: Array  # reserves over debt
    floating: Array
    account_deviation: Array
    shared_deviation: Array  # of reserves, from the rate's shocks
    domestic_deviation: Array

    def owed(self, shock: Array) -> Array:
        """Return what is owed, given the standardised shock to the money-market account."""
        return self.floating + (1 - self.floating) * _lognormal(-self.account_deviation, shock)


class Expected(NamedTuple):
    paid: Array
    shortfall: Array  # 1 - `paid`, without the rounding
    default: Array


def by_quadrature(payoff: Payoff) -> Expected:
    """Given the account's shock the payoff is Black's, which leaves one integral."""
    loading = CORRELATION * payoff.shared_deviation
    # The floor keeps a payoff with no risk left in it from dividing by zero.
    rest = jnp.sqrt(payoff.shared_deviation**2 / 4 + payoff.domestic_deviation**2 + 1e-24)
    shock, weights = lax.stop_gradient(_rule(*lax.stop_gradient((payoff, loading, rest))))
    owed = payoff.owed(shock)
    held = payoff.cover * _lognormal(loading, shock)
    margin = _log_cover(payoff, loading, shock) / rest
    defaults, repays = _both_tails(margin - rest / 2)
    seized = held * erfc((margin + rest / 2) / sqrt(2)) / 2
    terms = seized + owed * repays, owed * defaults - seized, defaults
    return Expected(*(jnp.sum(weights * term, axis=0) for term in terms))


def by_simulation(payoff: Payoff, key: Array, paths: int) -> tuple[Array, Array]:
    """Return the mean payment and its standard error (Appendix B). All lanes share the draws."""
    draws = jax.random.normal(key, (3, paths), payoff.cover.dtype)
    account, other, domestic = along_new_axis(draws, len(broadcast_shape(payoff)))
    held = _lognormal(payoff.shared_deviation, CORRELATION * account + other / 2)
    held = payoff.cover * held * _lognormal(payoff.domestic_deviation, domestic)
    paid = jnp.minimum(held, payoff.owed(account))
    return paid.mean(axis=0), paid.std(axis=0, ddof=1) / sqrt(paths)


def _lognormal(deviation: Array, shock: Array) -> Array:
    return jnp.exp(deviation * (shock - deviation / 2))


def _both_tails(x: Array) -> tuple[Array, Array]:
    """Return the normal's mass above and below `x`, each accurate where it is small."""
    sign = jnp.where(x < 0, -1, 1).astype(x.dtype)
    small = erfc(sign * x / sqrt(2)) / 2
    return jnp.where(x < 0, 1 - small, small), jnp.where(x < 0, small, 1 - small)


def _log_cover(payoff: Payoff, loading: Array, shock: Array) -> Array:
    cover = jnp.maximum(payoff.cover, jnp.finfo(shock.dtype).tiny ** 0.4)
    return jnp.log(cover) - jnp.log(payoff.owed(shock)) + loading * (shock - loading / 2)


def _rule(payoff: Payoff, loading: Array, rest: Array) -> tuple[Array, Array]:
    """Return Gauss-Legendre panels over the shock, finest where reserves just cover the debt.

    With little domestic risk the integrand has a kink there, and Gauss-Hermite would miss it.
    """

    def gap_and_slope(shock: Array) -> tuple[Array, Array]:
        gap, slope = jax.jvp(
            lambda x: _log_cover(payoff, loading, x), (shock,), (jnp.ones_like(shock),)
        )
        return gap, jnp.maximum(slope, 1e-9)

    def step(_: Array, shock: Array) -> Array:
        return jnp.clip(shock - jnp.divide(*gap_and_slope(shock)), *_EDGES[[0, -1]].tolist())

    # The log cover is concave, so Newton's method climbs to its first root from the left.
    shape = broadcast_shape(payoff)
    kink = lax.fori_loop(0, _NEWTON_STEPS, step, jnp.full(shape, _EDGES[0], rest.dtype))
    fixed, widths, nodes, weights = (
        along_new_axis(array.astype(rest.dtype), len(shape))
        for array in (_EDGES, _KINK_WIDTHS, _NODES, _WEIGHTS)
    )
    near = jnp.clip(kink + widths * rest / gap_and_slope(kink)[1], fixed[0], fixed[-1])
    edges = jnp.sort(jnp.concatenate([fixed + 0 * kink, near]), axis=0)[:, None]
    half_widths = jnp.diff(edges, axis=0) / 2
    shock = jnp.concatenate(edges[:-1] + half_widths * (1 + nodes))
    return shock, (half_widths * weights).reshape(shock.shape) * normal_density(shock)
