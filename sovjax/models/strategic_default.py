"""Jeanneret (2008): a sovereign that chooses when to default, and then bargains over the debt."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sovjax.errors import InputError
from sovjax.market.credit import INSTANT
from sovjax.models.default_curve import DefaultCurve
from sovjax.models.domains import check_domains, number, positive
from sovjax.numerics.arrays import Numbers, common_floats
from sovjax.numerics.passage import hitting_probability


class StrategicDefault(DefaultCurve):
    """The sovereign pays a perpetual `debt_service` a year until it chooses to default.

    Revenue, in the same unit, follows d revenue / revenue = growth dt + vol dZ. A dollar borrowed
    adds `debt_benefit` to the economy, and a repudiation cuts growth by `sanction` for ever. The
    boundary is the paper's equation 11, or with `smooth_pasting` the one that maximises net value.
    At or under it, default is immediate. Rates are annual and in decimals, and fields broadcast.
    """

    revenue: Numbers = positive()
    debt_service: Numbers = number(0)
    growth: Numbers = number()
    vol: Numbers = positive()
    rate: Numbers = positive()
    sanction: Numbers = number(0)
    debt_benefit: Numbers = number(0)
    bargaining_power: Numbers = number(0, 1)
    smooth_pasting: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        check_domains(self)
        if _anywhere(self.growth, np.greater_equal, self.rate):
            raise InputError(
                "StrategicDefault: growth is at or above the rate, so the economy has no finite "
                "value. Give a risk-neutral growth below the rate, both in decimals."
            )
        if _anywhere(self.debt_benefit, np.greater_equal, 1):
            raise InputError(
                "StrategicDefault: debt_benefit is 1 or more, so debt pays for itself and has no "
                "best size. Give it below 1: it is (return on investment - rate) / rate."
            )
        costless = _anywhere(self.sanction, np.equal, 0)
        if self.smooth_pasting and (costless or _anywhere(self.bargaining_power, np.equal, 1)):
            raise InputError(
                "StrategicDefault: default costs nothing, so smooth pasting has no boundary. Give "
                "a sanction above 0 and a bargaining_power below 1."
            )

    @property
    def recovery(self) -> Array:
        return 1 - self.haircut()

    @jax.jit
    def boundary(self) -> Array:
        """Return the revenue at which the sovereign defaults."""
        (model,) = common_floats(self)
        return model.debt_service * model._boundary_per_service()

    @jax.jit
    def haircut(self) -> Array:
        """Return the share of the debt service that Nash bargaining cancels (equation 23)."""
        (model,) = common_floats(self)
        power = model.bargaining_power
        return 1 - power * (1 - power) * model._loss_share() * model._timing()

    @jax.jit
    def debt_value(self) -> Array:
        """Return the market value of the debt, in the unit of `revenue` (equation 7)."""
        (model,) = common_floats(self)
        return model.debt_service / model.rate * (1 - model._expected_loss())

    @jax.jit
    def economy_value(self) -> Array:
        """Return the value of revenues, less sanctions, plus the benefit of debt (equation 10)."""
        (model,) = common_floats(self)
        at_stake = jnp.minimum(model.revenue, model.boundary()) * model._loss_share()
        sanctions = (1 - model.bargaining_power) * at_stake * model._default_price()
        return (model.revenue - sanctions) / model._gap() + model.debt_benefit * model.debt_value()

    @jax.jit
    def net_value(self) -> Array:
        """Return `economy_value` less `debt_value`."""
        return self.economy_value() - self.debt_value()

    @jax.jit
    def perpetual_spread(self) -> Array:
        """Return the debt's yield over `rate`, in decimals, at today's service (equation 24)."""
        (model,) = common_floats(self)
        loss = model._expected_loss()
        return model.rate * loss / (1 - loss)

    @jax.jit
    def optimal_debt_service(self) -> Array:
        """Return the annual debt service that maximises `economy_value` (equation 12)."""
        (model,) = common_floats(self)
        benefit = model.debt_benefit
        beta = model._beta()
        sanctions = (1 - model.bargaining_power) * model._loss_share() * model._timing()
        cost = (1 - beta) * ((1 - benefit) * sanctions + benefit * model.haircut())
        # Where value still rises as the boundary reaches today's revenue, that corner is best.
        price = jnp.minimum(benefit / jnp.where(benefit > 0, cost, 1), 1)
        return model.revenue * _power(price, -1 / beta) / model._boundary_per_service()

    def long_run(self) -> "StrategicDefault":
        """Return the same sovereign once its debt has adjusted to the optimum (section 3.2)."""
        return replace(self, debt_service=self.optimal_debt_service())

    def without_renegotiation(self) -> "StrategicDefault":
        """Return the sovereign if default cancels all debt and brings full sanctions (note 21)."""
        return replace(self, bargaining_power=0 * self.bargaining_power)

    @partial(jax.jit, static_argnames="long_run")
    def comparative_statics(self, *, long_run: bool = False) -> "StrategicDefault":
        """Return a model whose fields are the derivatives of `perpetual_spread` in each field.

        They have the broadcast shape of the fields. With `long_run`, the debt adjusts to its
        optimum first. The paper plots them in Figures 1 and 2.
        """
        leaves, structure = jax.tree.flatten(common_floats(self)[0])

        def total(model: StrategicDefault) -> Array:
            return (model.long_run() if long_run else model).perpetual_spread().sum()

        return jax.grad(total)(jax.tree.unflatten(structure, jnp.broadcast_arrays(*leaves)))

    @jax.jit
    def distance_to_default(self, t: ArrayLike = 1.0) -> Array:
        """Return how far expected log revenue in `t` years is above the boundary (equation 32).

        The distance is in standard deviations.
        """
        model, years = common_floats(self, t)
        distance, trend = model._standardised(years)
        return jnp.where(model.boundary() > 0, distance - trend, jnp.inf)

    @jax.jit
    def default_probability(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability that revenue hits the boundary within `t` years."""
        model, years = common_floats(self, t)
        distance, trend = jnp.broadcast_arrays(*model._standardised(years))
        hit = hitting_probability(jnp.where(distance > 0, distance, 1), trend)
        return jnp.where(model.boundary() == 0, 0, jnp.where(distance <= 0, 1, jnp.clip(hit, 0, 1)))

    def _standardised(self, t: Array) -> tuple[Array, Array]:
        """Return the fall to the boundary and the expected fall, in deviations."""
        years = jnp.maximum(t, INSTANT)
        boundary = self.boundary()
        headroom = jnp.log(self.revenue / jnp.where(boundary == 0, 1, boundary))
        deviation = self.vol * jnp.sqrt(years)
        return headroom / deviation, (self.vol**2 / 2 - self.growth) * years / deviation

    def _beta(self) -> Array:
        """Compute equation 8."""
        half = 0.5 - self.growth / self.vol**2
        return half - jnp.sqrt(half**2 + 2 * self.rate / self.vol**2)

    def _gap(self) -> Array:
        # Under `jit` nothing can raise, so growth at or above the rate gives the limit: no default.
        return jnp.maximum(self.rate - self.growth, 0)

    def _loss_share(self) -> Array:
        """Return the share of revenues' value that full sanctions cost: A times (rate - growth)."""
        return self.sanction / (self._gap() + self.sanction)

    def _timing(self) -> Array:
        """Return the paper's beta / B, over (rate - growth)."""
        beta = self._beta()
        deterrent = (1 - self.bargaining_power**2) * self._loss_share()
        return beta / (beta * deterrent - (deterrent if self.smooth_pasting else 1))

    def _boundary_per_service(self) -> Array:
        return jnp.maximum(1 - self.debt_benefit, 0) * self._gap() * self._timing() / self.rate

    def _default_price(self) -> Array:
        """Return today's value of a dollar paid on default."""
        return _power(jnp.minimum(self.boundary() / self.revenue, 1), -self._beta())

    def _expected_loss(self) -> Array:
        return self.haircut() * self._default_price()


def _power(base: Array, exponent: Array) -> Array:
    """Return a positive power, whose gradient is finite at a base of zero."""
    return jnp.where(base == 0, 0, jnp.where(base == 0, 1, base) ** exponent)


def _anywhere(left: ArrayLike, relation: np.ufunc, right: ArrayLike) -> bool:
    traced = any(isinstance(side, jax.core.Tracer) for side in (left, right))
    return not traced and bool(relation(np.asarray(left), np.asarray(right)).any())
