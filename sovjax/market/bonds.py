"""Prices, yields and spreads of bonds. Prices are clean, and per unit of outstanding face."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.market.credit import CreditModel, check_pricing
from sovjax.market.curves import Curve, as_curve
from sovjax.numerics.arrays import Numbers, along_new_axis, as_float, common_floats, with_rank
from sovjax.numerics.module import Module
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Solution, Status, solution

_SLICES = 8  # of each coupon period, for the time at which a recovery is paid
_WIDEST = 1e6  # of the continuous rates that are searched


class CashFlows(Module):
    """Cash flows hold a bond's remaining payments on the last axis, and any batch before it.

    `Bond.cash_flows` builds them. Padding has an amount and a face of zero.
    """

    times: Numbers = eqx.field(converter=as_float)  # in years of 365 days
    amounts: Numbers = eqx.field(converter=as_float)
    face: Numbers = eqx.field(converter=as_float)  # outstanding up to each payment
    periods: Numbers = eqx.field(converter=as_float)  # coupon periods to each payment
    accrued: Numbers = eqx.field(converter=as_float)
    frequency: Numbers = eqx.field(converter=as_float)

    @jax.jit
    def dirty_price(self, bond_yield: ArrayLike) -> Array:
        """Return the price with accrued interest, per unit of outstanding face.

        `bond_yield` is in decimals, compounded as often as coupons are paid, and broadcasts against
        the batch.
        """
        flows, bond_yield = common_floats(self, bond_yield)
        growth = jnp.log1p(bond_yield / flows.frequency)[..., None]
        return jnp.sum(flows.amounts * jnp.exp(-growth * flows.periods), axis=-1)

    @jax.jit
    def clean_price(self, bond_yield: ArrayLike) -> Array:
        """Return `dirty_price` less accrued interest, per unit of outstanding face."""
        flows, bond_yield = common_floats(self, bond_yield)
        return flows.dirty_price(bond_yield) - flows.accrued

    @jax.jit
    def bond_yield(self, price: ArrayLike) -> Solution:
        """Return the yield, in decimals, at which `clean_price` is `price`, and a status."""
        flows, price = common_floats(self, price)
        growth, status = _flat_rate(flows.amounts, flows.periods, price + flows.accrued)
        too_high = growth > jnp.log(jnp.finfo(growth.dtype).max) - 3
        status = jnp.where(too_high & (status == Status.OK), Status.NOT_CONVERGED, status)
        return solution(flows.frequency * jnp.expm1(jnp.where(too_high, 0, growth)), status)

    @jax.jit
    def z_spread(self, price: ArrayLike, rate: ArrayLike | Curve) -> Solution:
        """Return the continuous spread, in decimals, that gives the clean `price`, and a status.

        `price` is per unit of outstanding face. The spread is over `rate`, which is a dollar zero
        rate or a `Curve`.
        """
        flows, price, curve = common_floats(self, price, as_curve(rate))
        return solution(
            *_flat_rate(_present_values(flows, curve), flows.times, price + flows.accrued)
        )

    @jax.jit
    def spread_duration(self, spread: ArrayLike, rate: ArrayLike | Curve) -> Array:
        """Return minus the derivative of the log dirty price in the z-spread, in years.

        It is taken at `spread`, in decimals, over the dollar zero rate or `Curve` in `rate`.
        """
        flows, spread, curve = common_floats(self, spread, as_curve(rate))
        exponents = jnp.where(flows.amounts > 0, -spread[..., None] * flows.times, -jnp.inf)
        values = _present_values(flows, curve) * jax.nn.softmax(exponents)
        return jnp.sum(values * flows.times, axis=-1) / jnp.sum(values, axis=-1)


@partial(jax.jit, static_argnames="recovery_of")
def bond_price(
    model: CreditModel, flows: CashFlows, rate: ArrayLike | Curve, *, recovery_of: str = "treasury"
) -> Array:
    """Return the clean price under `model`, per unit of outstanding face.

    The fields of `model` broadcast against the batch of `flows`. `rate` is a dollar zero rate in
    decimals, or a `Curve`. On default the holder gets `model.recovery` of each later payment when
    it falls due if `recovery_of` is "treasury", or of the outstanding face at once if it is "face".
    """
    check_pricing(model, recovery_of)
    model, flows, curve = common_floats(model, flows, as_curve(rate))
    rank = (model.default_probability(flows.accrued) * curve.discount(flows.accrued)).ndim
    times, amounts, face = (
        jnp.moveaxis(with_rank(field, rank + 1), -1, 0)
        for field in (flows.times, flows.amounts, flows.face)
    )
    discount = curve.discount(times)
    defaulted = model.default_probability(times)
    if recovery_of == "treasury":
        values = amounts * discount * (1 - (1 - model.recovery) * defaulted)
        return values.sum(axis=0) - flows.accrued
    # The value of 1 paid at a default in each period, by parts, so a model needs no density.
    shares = along_new_axis(np.linspace(1, 0, _SLICES + 1, dtype=times.dtype), rank + 1)
    edges = times - shares * jnp.diff(times, axis=0, prepend=0.0)
    middles = model.default_probability((edges[1:] + edges[:-1]) / 2)
    paid_early = -jnp.sum(middles * jnp.diff(curve.discount(edges), axis=0), axis=0)
    on_default = jnp.diff(discount * defaulted, axis=0, prepend=0.0) + paid_early
    values = amounts * discount * (1 - defaulted) + model.recovery * face * on_default
    return values.sum(axis=0) - flows.accrued


def _present_values(flows: CashFlows, curve: Curve) -> Array:
    by_payment = jax.vmap(curve.discount, in_axes=-1, out_axes=-1)
    return flows.amounts * by_payment(flows.times)


def _flat_rate(values: Array, times: Array, price: Array) -> Solution:
    """Return the continuous rate at which `values`, due at `times`, are worth `price`."""
    valid = (price > 0) & jnp.isfinite(price + values.sum(axis=-1))
    target = jnp.log(jnp.where(valid, price, 1))
    values = jnp.where(jnp.isfinite(values), values, 1)

    def gap(rate: Array) -> Array:
        # Measured from the largest term, since a bond near default has rates that overflow.
        exponents = jnp.where(values > 0, -rate[..., None] * times, -jnp.inf)
        most = lax.stop_gradient(exponents.max(axis=-1))
        return (
            target - most - jnp.log(jnp.sum(values * jnp.exp(exponents - most[..., None]), axis=-1))
        )

    rate, converged = increasing_root(gap, jnp.zeros_like(target), -_WIDEST, _WIDEST)
    status = jnp.where(converged, Status.OK, Status.NOT_CONVERGED)
    return Solution(rate, jnp.where(valid, status, Status.INVALID_INPUT))
