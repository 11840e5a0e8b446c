"""A barrier model's errors on index, CDS and bond quotes, in a form that is cheap to search.

Every price is linear in the default curve. That curve is therefore interpolated on a fixed grid.
The error on a quote becomes a ratio of two weighted sums, whose weights depend on the data alone.

The quotes are laid out by day and slot. The index has the first slot, a CDS has that of its tenor,
and a bond has any.
"""

from collections.abc import Sequence
from functools import partial
from math import inf
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.data.columns import INDEX
from sovjax.fitting.likelihood import Quotes
from sovjax.fitting.parameters import Parameter
from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.cds import quoted_legs
from sovjax.market.curves import Curve
from sovjax.models.barrier import BarrierModel
from sovjax.numerics.arrays import known_or

BARRIER = Parameter("barrier", 1e-9, 1e15, 1e-9, (1e-9, inf))
VOL = Parameter("vol", 0.005, 5.0, 0.01, (1e-6, 100.0))  # measured, unless the user fixes it
PRICE = "clean_price"
LEAST_CDS_BP = 0.01  # a floor on simulated quotes, since normal errors could make one negative

# The grid is even in log(1 + years / knee), and ends at a century.
_KNEE = 0.5
_STEP = 0.113
GRID = _KNEE * np.expm1(_STEP * np.arange(48))
CUBIC_NODES = 4  # those of one cubic, which are all that a zero-coupon bond needs


class SlotTerms(NamedTuple):
    """The terms of the contracts. Each field has days x slots on its first axes.

    Attributes:
        legs: A CDS's protection and annuity, or else a price and zero, on a third axis. The last
            axis has a constant, and then the weight of the default probability at each node.
        years: The duration, or 0 for an empty slot.
        level: The factor in `price = level * exp(-years * spread)`.
        accrued: A bond's accrued interest, as a share of its face value.
    """

    legs: Any
    years: Any
    level: Any
    accrued: Any
    is_cds: Any
    is_bond: Any


class SlotQuotes(NamedTuple):
    """The quotes as spreads. Each field has days x slots on its first axes."""

    spreads: Array  # in decimals, or 0 where there is none
    is_quoted: Array
    weights: Array  # like `SlotTerms.legs`, but of the error's numerator and denominator


def slot_quotes(quotes: Quotes, cds: Sequence[str], terms: SlotTerms) -> SlotQuotes:
    """Lay out the quotes, with the `cds` columns in turn. One in an empty slot has NaN weights."""

    def in_slots(names: Sequence[str]) -> Array:
        table = jnp.full(terms.years.shape, jnp.nan)
        for slot, name in enumerate(names):
            if name in quotes:
                table = table.at[:, slot].set(quotes[name])
        return table

    given = jnp.where(terms.is_cds, in_slots(cds), in_slots([INDEX]))
    given = jnp.where(terms.is_bond, quotes.get(PRICE, jnp.nan), given)
    is_quoted = ~jnp.isnan(given)
    given = known_or(given, 100)
    years = jnp.where(terms.years > 0, terms.years, 1)
    # A bond's spread is right to first order around the price that set its duration.
    dirty_price = jnp.where(terms.is_bond, given, 100) / 100 + terms.accrued
    bond_spread = -jnp.log(dirty_price / terms.level) / years
    spreads = jnp.where(is_quoted, jnp.where(terms.is_bond, bond_spread, given / 1e4), 0)

    constant = np.eye(terms.legs.shape[-1])[0]
    protection = model_price = terms.legs[:, :, 0]
    annuity = terms.legs[:, :, 1]
    quoted_price = (terms.level * jnp.exp(-years * spreads))[..., None] * constant
    cds_weights = [protection - spreads[..., None] * annuity, annuity]
    # Their ratio is ln(quoted price / model price) / duration, to third order.
    bond_weights = [quoted_price - model_price, years[..., None] * (quoted_price + model_price) / 2]
    weights = jnp.where(
        terms.is_cds[..., None, None], jnp.stack(cds_weights, 2), jnp.stack(bond_weights, 2)
    )
    weights = jnp.where(terms.years[..., None, None] > 0, weights, jnp.nan)
    no_error = np.array([0 * constant, constant])
    return SlotQuotes(spreads, is_quoted, jnp.where(is_quoted[..., None, None], weights, no_error))


def clean_prices(spreads: Array, terms: SlotTerms) -> Array:
    """Return the bonds' prices for 100 of face value, which `slot_quotes` makes these spreads."""
    return 100 * (terms.level * jnp.exp(-terms.years * spreads) - terms.accrued)


def last_spreads(spreads: Array, errors_bp: Array, is_quoted: Array) -> tuple[Array, Array]:
    """Return the market's mean spread and the model's in bp, on the last day that has a quote."""
    day = jnp.argmax(jnp.where(is_quoted.any(axis=1), jnp.arange(len(spreads)), -1))
    market = 1e4 * jnp.mean(spreads[day], where=is_quoted[day])
    return market, market + jnp.mean(errors_bp[day], where=is_quoted[day])


def spread_errors(model: BarrierModel, weights: Array, grid: Any) -> Array:
    """Return days x slots of the model's spread less the market's, in decimals.

    The `model` has its fields by day, and `grid` has the years of the nodes of the `weights`.
    """
    sums = weights[..., 0] + _weighted_defaults(model, weights[..., 1:], grid)
    return sums[..., 0] / sums[..., 1]


def sparse_spread_errors(model: BarrierModel, weights: Array, grid: Array) -> Array:
    """Return `spread_errors`, but skip the nodes that have no weight, as a costly model should."""

    def add_block(sums: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        has_weight = block[0].any()
        sums = lax.cond(has_weight, lambda: sums + _weighted_defaults(model, *block), lambda: sums)
        return sums, None

    blocks = jnp.moveaxis(weights[..., 1:].reshape(*weights.shape[:-1], -1, CUBIC_NODES), -2, 0)
    sums, _ = lax.scan(add_block, weights[..., 0], (blocks, grid.reshape(-1, CUBIC_NODES)))
    return sums[..., 0] / sums[..., 1]


def _weighted_defaults(model: BarrierModel, weights: Array, grid: Any) -> Array:
    return jnp.einsum("dqpg,gd->dqp", weights, model._within_horizon(grid[:, None]))


class _GridDefaultCurve(eqx.Module):
    """A default curve for each quote, made of cubics through its values on the grid."""

    values: Array  # quotes x nodes
    recovery: Array

    def default_probability(self, t: Any) -> Array:
        position = jnp.minimum(jnp.log1p(t / _KNEE) / _STEP, len(GRID) - 1)
        first = jnp.clip(jnp.floor(position) - 1, 0, len(GRID) - CUBIC_NODES)
        offset = position - first
        total = jnp.zeros_like(position)
        for node in range(CUBIC_NODES):
            factors = [(offset - n) / (node - n) for n in range(CUBIC_NODES) if n != node]
            value = self.values[jnp.arange(len(self.values)), first.astype(int) + node]
            total += jnp.prod(jnp.stack(factors), 0) * value  # Lagrange's formula
        return total


@partial(jax.jit, static_argnames=("kind", "is_standard", "recovery_of"))
def linear_legs(
    flows: CashFlows,
    curves: Curve,
    years: Array,
    recovery: Array,
    kind: str,
    is_standard: bool,
    recovery_of: str,
) -> Array:
    """Return `SlotTerms.legs` on the whole grid, for quotes of a kind: "zero", "cds" or "bond"."""

    def legs(values: Array) -> Array:
        model = _GridDefaultCurve(values, recovery)
        if kind == "cds":
            return jnp.stack(quoted_legs(model, years, curves, is_standard), axis=1)
        if kind == "bond":
            price = bond_price(model, flows, curves, recovery_of=recovery_of) + flows.accrued
        else:
            price = 1 - (1 - recovery) * model.default_probability(years)
        return price[:, None]

    constant, pull_back = jax.vjp(legs, jnp.zeros((len(years), len(GRID))))
    count = constant.shape[1]
    weights = [pull_back(jnp.broadcast_to(leg, constant.shape))[0] for leg in jnp.eye(count)]
    coefficients = jnp.concatenate([constant[..., None], jnp.stack(weights, axis=1)], axis=-1)
    return jnp.pad(coefficients, ((0, 0), (0, 2 - count), (0, 0)))
