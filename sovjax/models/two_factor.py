"""Hui, Lo & Chau (2017): an exchange-rate barrier, with a correlated dollar short rate."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from sovjax.errors import InputError
from sovjax.models.barrier import BarrierModel
from sovjax.models.constant_barrier import Motion, exact_hitting_probability
from sovjax.models.domains import check_domains, nested, number, positive
from sovjax.models.double_square_root import DoubleSquareRoot, root_rate, safe_sqrt, terms
from sovjax.numerics.arrays import Numbers, along_new_axis, as_float
from sovjax.numerics.lanes import broadcast_shape
from sovjax.numerics.passage import hitting_probability

_METHODS = ("images", "exact", "maturity")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LANES_AT_ONCE = 64  # of the exact method, each of which needs about half a megabyte


class TwoFactorBarrier(BarrierModel):
    """This model is `FXBarrier` with shocks to `fx` that have `correlation` with dollar `rates`.

    `method` says when default comes:

    - "images": at a moving barrier that approximates the constant one (equation 15). `chi` shapes
      it, and by default makes it closest to the constant one over each bond's life.
    - "exact": at the constant barrier.
    - "maturity": only if `fx` ends above the barrier (equation 13).

    `survival(t)` is under the forward measure to `t`, so times the discount it is a price.
    """

    fx: Numbers = positive()
    barrier: Numbers = positive()
    drift: Numbers = number()
    vol: Numbers = positive()
    correlation: Numbers = number(-1, 1)
    rates: DoubleSquareRoot = nested()
    recovery: Numbers = number(0, 1, default=0.25)
    hazard: Numbers = number(0, default=0.0)
    method: str = eqx.field(default="images", static=True)
    chi: Numbers = eqx.field(
        default=None, kw_only=True, converter=lambda x: None if x is None else as_float(x)
    )
    horizon: Numbers = number(0, default=0.0, kw_only=True)
    tail_step: Numbers = number(default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        check_domains(self)
        if not isinstance(self.rates, DoubleSquareRoot):
            raise InputError("TwoFactorBarrier: rates must be a sovjax.DoubleSquareRoot.")
        if self.method not in _METHODS:
            raise InputError(f"method is {self.method!r}. Choose from: {', '.join(_METHODS)}.")
        if self.chi is not None and self.method != "images":
            raise InputError("chi shapes the barrier of method='images'. Leave it out otherwise.")

    @property
    def _defaults_only_at_maturity(self) -> bool:
        return self.method == "maturity"

    def _barrier_probability(self, t: Array) -> Array:
        drift = self.drift / self.vol - self.vol / 2
        rate_vol = safe_sqrt(self.rates.variance) / 2
        motion = Motion(drift, self.correlation, self.rates, rate_vol)
        past, headroom = self._headroom()
        if self.method == "exact":
            return jnp.where(past, 1, _exact(headroom / self.vol, motion, t))
        rise, variance = motion.moments(terms(self.rates, t), t, root_rate(self.rates))
        deviation = jnp.sqrt(variance)
        if self.method == "maturity":
            return ndtr((rise - jnp.log(self.barrier / self.fx) / self.vol) / deviation)
        slope = _closest_slope(motion, t) if self.chi is None else self.chi * self.vol
        # Equation 15 is the one-factor formula, measured from where the moving barrier is today.
        distance = (headroom / self.vol + slope * variance - rise) / deviation
        past = past | (distance <= 0)
        distance, trend = jnp.broadcast_arrays(jnp.where(past, 1, distance), slope * deviation)
        return jnp.where(past, 1, hitting_probability(distance, trend))


def _closest_slope(motion: Motion, t: Array) -> Array:
    """Return chi x vol, from regressing the moving barrier on the one at today's rate."""
    rank = len(broadcast_shape([t, *jax.tree.leaves(motion)]))
    shares, weights = (along_new_axis(x.astype(t.dtype), rank) for x in (_NODES, _WEIGHTS))
    times = t * (shares + 1) / 2
    rise, variance = motion.moments(terms(motion.rates, times), times, root_rate(motion.rates))
    weights = weights * variance / t
    return jnp.sum(weights * rise, axis=0) / jnp.sum(weights * variance, axis=0)


def _exact(distance: Array, motion: Motion, t: Array) -> Array:
    shape = broadcast_shape([distance, t, *jax.tree.leaves(motion)])
    lanes = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), (distance, motion, t))
    count = int(np.prod(shape))
    if count <= _LANES_AT_ONCE:
        return jax.vmap(exact_hitting_probability)(*lanes).reshape(shape)
    # Whole chunks, since a remainder would be compiled apart.
    chunks = jax.tree.map(
        lambda x: jnp.pad(x, (0, -count % _LANES_AT_ONCE), "edge").reshape(-1, _LANES_AT_ONCE),
        lanes,
    )
    solve = jax.checkpoint(lambda chunk: jax.vmap(exact_hitting_probability)(*chunk))
    return lax.map(solve, chunks).ravel()[:count].reshape(shape)
