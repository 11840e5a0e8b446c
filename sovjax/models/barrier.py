"""What the models share in which default comes when the exchange rate reaches a barrier."""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.market.credit import INSTANT, cumulative_hazard
from sovjax.models.default_curve import DefaultCurve
from sovjax.models.tail import batch_like_recovery, up_to_horizon
from sovjax.numerics.arrays import Numbers, common_floats


class BarrierModel(DefaultCurve):
    """Default at the barrier or, independently, at the constant intensity `hazard`."""

    fx: eqx.AbstractVar[Numbers]
    barrier: eqx.AbstractVar[Numbers]
    recovery: eqx.AbstractVar[Numbers]
    hazard: eqx.AbstractVar[Numbers]
    horizon: eqx.AbstractVar[Numbers]
    tail_step: eqx.AbstractVar[Numbers]

    def __post_init__(self) -> None:
        batch_like_recovery(self)

    @abstractmethod
    def _barrier_probability(self, t: Array) -> Array:
        """Return the chance of default through the exchange rate, for t > 0."""

    @jax.jit
    def default_probability(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability of default within `t` years."""
        model, years = common_floats(self, t)
        held = up_to_horizon(model, years)
        within = model._within_horizon(held)
        tail = cumulative_hazard(within) / jnp.maximum(held, INSTANT) + model.tail_step
        return within - (1 - within) * jnp.expm1(-(years - held) * tail)

    @jax.jit
    def _within_horizon(self, t: ArrayLike) -> Array:
        model, years = common_floats(self, t)
        hit = jnp.clip(model._barrier_probability(jnp.maximum(years, INSTANT)), 0, 1)
        return hit - (1 - hit) * jnp.expm1(-model.hazard * jnp.maximum(years, 0))

    def _headroom(self) -> tuple[Array, Array]:
        """Return whether fx has reached the barrier, and ln(barrier / fx), or 1 if it has."""
        past = self.fx >= self.barrier
        return past, jnp.where(past, 1, jnp.log(self.barrier / self.fx))
