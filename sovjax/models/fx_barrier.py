"""Rocha & Garcia (2004): default when the real exchange rate first reaches a barrier."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.market.credit import INSTANT
from sovjax.market.failed_lanes import mask_failed_gradients
from sovjax.models.barrier import BarrierModel
from sovjax.models.domains import check_domains, number, positive
from sovjax.models.tail import tail_intensity, up_to_horizon
from sovjax.numerics.arrays import Numbers, common_floats
from sovjax.numerics.passage import hitting_probability, implied_trend, normal_density
from sovjax.numerics.status import Solution, Status, solution


class FXBarrier(BarrierModel):
    """Default comes when `fx` rises to `barrier`, where d fx / fx = drift dt + vol dW.

    `fx` and `barrier` are in local currency per dollar. `drift`, `vol` and `hazard` are annual and
    in decimals. With `hazard` at 0 this is the paper's model. `horizon` and `tail_step` are as in
    `CDFX`. Fields broadcast.
    """

    fx: Numbers = positive()
    barrier: Numbers = positive()
    drift: Numbers = number()
    vol: Numbers = positive()
    recovery: Numbers = number(0, 1, default=0.4)
    hazard: Numbers = number(0, default=0.0)
    horizon: Numbers = number(0, default=0.0, kw_only=True)
    tail_step: Numbers = number(default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        check_domains(self)

    @jax.jit
    def default_density(self, t: ArrayLike) -> Array:
        """Return the derivative of `default_probability` at `t` years.

        It is the paper's equation A4, with a term added for `hazard`.
        """
        model, years = common_floats(self, t)
        years = jnp.maximum(years, INSTANT)
        past, distance, trend = model._standardised(years)
        first_passage = jnp.where(past, 0, distance / years * normal_density(distance - trend))
        alive = model.survival(years)
        within = first_passage * jnp.exp(-model.hazard * years) + model.hazard * alive
        return jnp.where(years > up_to_horizon(model, years), tail_intensity(model) * alive, within)

    @jax.jit
    def implied_drift(self, spread: ArrayLike, t: ArrayLike) -> Solution:
        """Return the drift at which `self.spread(t)` would be `spread`, and a status.

        `spread` is in decimals and `t` in years. Any `horizon` is ignored. The drift is NaN unless
        the status is `OK`.
        """
        return mask_failed_gradients(FXBarrier._implied_drift, *common_floats(self, spread, t))

    def _implied_drift(self, spread: Array, years: Array) -> Solution:
        inputs = spread + years + self.fx + self.barrier + self.vol + self.recovery
        valid = (years > 0) & jnp.isfinite(inputs)
        years = jnp.where(valid, years, 1)
        defaulted = -jnp.expm1(-spread * years) / (1 - self.recovery)
        hit = defaulted - (1 - defaulted) * jnp.expm1(self.hazard * years)
        past, distance, _ = self._standardised(years)
        status = jnp.select(
            jnp.broadcast_arrays(~valid | jnp.isnan(hit), past, hit >= 1, hit <= 0),
            [Status.INVALID_INPUT, Status.PAST_BARRIER, Status.TOO_WIDE, Status.TOO_TIGHT],
            Status.OK,
        )
        solvable = status == Status.OK
        trend, converged = implied_trend(
            jnp.where(solvable, distance, 1), jnp.where(solvable, hit, 0.3)
        )
        drift = trend * self.vol / jnp.sqrt(years) + self.vol**2 / 2
        status = jnp.where(converged, status, Status.NOT_CONVERGED)
        return solution(drift, status)

    def _barrier_probability(self, t: Array) -> Array:
        """Compute equation A5, without the absolute value that hides a rate past the barrier."""
        past, distance, trend = self._standardised(t)
        return jnp.where(past, 1, hitting_probability(*jnp.broadcast_arrays(distance, trend)))

    def _standardised(self, t: Array) -> tuple[Array, Array, Array]:
        past, headroom = self._headroom()
        deviation = self.vol * jnp.sqrt(t)
        return past, headroom / deviation, (self.drift - self.vol**2 / 2) * t / deviation
