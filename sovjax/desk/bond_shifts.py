"""Shift the default curve of each bond that has its own price, so that the curve reprices it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.numerics.roots import increasing_root

_NEAR_RECOVERY = 1.1  # times the recovery. Below this, a price hardly depends on the hazard
_ROUNDING = 1e-12  # of face. Where a price hardly depends on the hazard, it could move the root
_MOST_GROWTH = 2.0  # the log of the largest survival weight that a negative shift may give


class BondShifts(NamedTuple):
    """How each bond differs from its country's curve. The defaults are those of no difference."""

    hazard: Any = 0.0  # is added at every date. Like a z-spread, the sum may be negative
    recovery: Any = 1.0  # multiplies the curve's
    scale: Any = 1.0  # multiplies the value, where no hazard gives the price


class _ShiftedCurves(eqx.Module):
    """A marked curve with each bond's shifts, which are on the last axis."""

    curve: Any
    shifts: BondShifts

    @property
    def recovery(self) -> Array:
        return self.curve.recovery * self.shifts.recovery

    def default_probability(self, t: Array) -> Array:
        return -jnp.expm1(-self.curve.cumulative_hazard(t) - self.shifts.hazard * t)


def shifted_prices(
    curve: Any, shifts: BondShifts, flows: CashFlows, usd: Curve, recovery_of: str
) -> Array:
    """Return the bonds' prices with accrued interest, per unit of face, on a `MarkedCurve`."""
    clean = bond_price(_ShiftedCurves(curve, shifts), flows, usd, recovery_of=recovery_of)
    return shifts.scale * (clean + flows.accrued)


def recovered(recovery: Array, flows: CashFlows, usd: Curve, recovery_of: str) -> Array:
    """Return each bond's value just after a default, per unit of face."""
    if recovery_of == "face":
        return recovery * jnp.ones_like(flows.accrued)
    return recovery * jnp.sum(flows.amounts * usd.discount(flows.times), axis=-1)


def shifts_to_prices(
    curve: Any, prices: Array, flows: CashFlows, usd: Curve, recovery_of: str
) -> BondShifts:
    """Return the shifts that give the clean `prices`. A bond whose price is NaN has none.

    A price that is under the curve's, and near the recovery or under it, says that the bond would
    recover less. Its recovery falls in proportion, and the hazard makes up the rest.
    """
    no_shift = jnp.zeros_like(prices)
    on_curve = shifted_prices(curve, BondShifts(no_shift), flows, usd, recovery_of)
    targets = jnp.where(jnp.isnan(prices), on_curve, prices + flows.accrued)
    near_recovery = _NEAR_RECOVERY * recovered(curve.recovery, flows, usd, recovery_of)
    recovery = jnp.minimum(targets / jnp.minimum(on_curve, near_recovery), 1)

    def priced(hazard: Array) -> Array:
        return shifted_prices(curve, BondShifts(hazard, recovery), flows, usd, recovery_of)

    years = flows.times.max(axis=-1)
    excess = priced(no_shift) - targets
    is_cheap = excess > 0
    lowest = jnp.where(is_cheap, 0, -(curve.cumulative_hazard(years) + _MOST_GROWTH) / years)
    highest = jnp.where(is_cheap, HIGHEST_HAZARD, 0)
    hazard, is_found = increasing_root(lambda x: targets - priced(x), no_shift, lowest, highest)
    hazard = jnp.where(is_found & (jnp.abs(excess) > _ROUNDING), hazard, 0)
    return BondShifts(hazard, recovery, targets / priced(hazard))
