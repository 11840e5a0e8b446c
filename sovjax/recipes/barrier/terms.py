"""Index, CDS and bond quotes as spreads, and a model's errors on them, for the inside of a search.

Every price is linear in the default curve. So that curve is interpolated on a fixed grid, and a
quote becomes two rows of weights that depend on the data alone.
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
LEAST_QUOTE = 0.01  # of a simulated CDS in bp, or a price, since the errors are normal
_KNEE, _STEP = 0.5, 0.113  # the grid is even in log(1 + t / knee), and ends at a century
GRID = _KNEE * np.expm1(_STEP * np.arange(48))
CUBIC = 4  # nodes, which is all that a zero-coupon bond needs


class Terms(NamedTuple):
    """Days x slots. The index has the first slot, a CDS its tenor's, and a bond any."""

    legs: Any  # x (a CDS's protection and annuity, or else a price) x (constant, then the grid)
    years: Any  # the duration. 0 for an empty slot
    level: Any  # a price is level x exp(-years x spread)
    accrued: Any
    is_cds: Any
    is_bond: Any


class SlotQuotes(NamedTuple):
    """Days x slots."""

    spreads: Array  # in decimals; 0 if there is none
    is_quoted: Array
    weights: Array  # x (numerator, denominator) x (constant, then the grid)


def slot_quotes(quotes: Quotes, cds: Sequence[str], terms: Terms) -> SlotQuotes:
    """`cds` names the slots' tenors. A quote in a slot that has no terms gives NaN."""

    def in_slots(names: Sequence[str]) -> Array:
        table = jnp.full(terms.years.shape, jnp.nan)
        for slot, name in enumerate(names):
            table = table.at[:, slot].set(quotes[name]) if name in quotes else table
        return table

    given = jnp.where(terms.is_cds, in_slots(cds), in_slots([INDEX]))
    given = jnp.where(terms.is_bond, quotes.get(PRICE, jnp.nan), given)
    present, given = ~jnp.isnan(given), known_or(given, 100)
    years = jnp.where(terms.years > 0, terms.years, 1)
    # To first order around the price that set the duration.
    of_bond = -jnp.log((jnp.where(terms.is_bond, given, 100) / 100 + terms.accrued) / terms.level)
    spreads = jnp.where(present, jnp.where(terms.is_bond, of_bond / years, given / 1e4), 0)

    first, second, constant = (
        terms.legs[:, :, 0],
        terms.legs[:, :, 1],
        np.eye(terms.legs.shape[-1])[0],
    )
    price = (terms.level * jnp.exp(-years * spreads))[..., None] * constant
    weights = jnp.where(
        terms.is_cds[..., None, None],
        jnp.stack([first - spreads[..., None] * second, second], axis=2),
        # ln(quoted price / model price) / duration, to third order.
        jnp.stack([price - first, years[..., None] * (price + first) / 2], axis=2),
    )
    weights = jnp.where(terms.years[..., None, None] > 0, weights, jnp.nan)
    nothing = np.array([0 * constant, constant])
    return SlotQuotes(spreads, present, jnp.where(present[..., None, None], weights, nothing))


def quotes_of_spreads(
    spreads: Array, quotes: Quotes, cds: Sequence[str], terms: Terms
) -> dict[str, Array]:
    """Invert `slot_quotes`. A quote that has no slot stays as it is."""
    moved = {
        name: jnp.maximum(1e4 * spreads[:, slot], LEAST_QUOTE) for slot, name in enumerate(cds)
    }
    if INDEX in quotes:
        has_slot = ~(terms.is_cds | terms.is_bond)[:, 0]
        moved[INDEX] = jnp.where(has_slot, 1e4 * spreads[:, 0], quotes[INDEX])
    if PRICE in quotes:
        moved[PRICE] = clean_prices(spreads, terms)
    return {name: jnp.where(jnp.isnan(quotes[name]), jnp.nan, x) for name, x in moved.items()}


def clean_prices(spreads: Array, terms: Terms) -> Array:
    return 100 * (terms.level * jnp.exp(-terms.years * spreads) - terms.accrued)


def last_spreads(spreads: Array, errors_bp: Array, is_quoted: Array) -> tuple[Array, Array]:
    """Return the market's mean spread and the model's in bp, on the last day that has a quote."""
    day = jnp.argmax(jnp.where(is_quoted.any(axis=1), jnp.arange(len(spreads)), -1))
    market = 1e4 * jnp.mean(spreads[day], where=is_quoted[day])
    return market, market + jnp.mean(errors_bp[day], where=is_quoted[day])


def quick_errors(model: BarrierModel, weights: Array, grid: Any = GRID) -> Array:
    """Model less market spread, days x slots. `model` has its fields by day."""
    both = weights[..., 0] + _weighted_defaults(model, weights[..., 1:], grid)
    return both[..., 0] / both[..., 1]


def sparse_errors(model: BarrierModel, weights: Array, grid: Array) -> Array:
    """The same, for a model so costly that unweighted nodes are skipped."""

    def add(both: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return lax.cond(
            block[0].any(), lambda: both + _weighted_defaults(model, *block), lambda: both
        ), None

    blocks = jnp.moveaxis(weights[..., 1:].reshape(*weights.shape[:-1], -1, CUBIC), -2, 0)
    both, _ = lax.scan(add, weights[..., 0], (blocks, grid.reshape(-1, CUBIC)))
    return both[..., 0] / both[..., 1]


def _weighted_defaults(model: BarrierModel, weights: Array, grid: Any) -> Array:
    return jnp.einsum("dqpg,gd->dqp", weights, model._within_horizon(grid[:, None]))


class _Interpolated(eqx.Module):
    """A default curve for each quote, by cubics through its values on the grid."""

    values: Array  # quotes x grid
    recovery: Array

    def default_probability(self, t: Any) -> Array:
        position = jnp.minimum(jnp.log1p(t / _KNEE) / _STEP, len(GRID) - 1)
        first = jnp.clip(jnp.floor(position) - 1, 0, len(GRID) - 4)
        x, total = position - first, jnp.zeros_like(position)
        for node in range(4):
            weight = jnp.prod(jnp.stack([(x - n) / (node - n) for n in range(4) if n != node]), 0)
            total += weight * self.values[jnp.arange(len(self.values)), first.astype(int) + node]
        return total


@partial(jax.jit, static_argnames=("kind", "standard", "recovery_of"))
def legs_of(
    flows: CashFlows,
    curves: Curve,
    years: Array,
    recovery: Array,
    kind: str,
    standard: bool,
    recovery_of: str,
) -> Array:
    """The `legs` of each quote of a `kind`: "zero", "cds" or "bond"."""

    def legs(values: Array) -> Array:
        model = _Interpolated(values, recovery)
        if kind == "cds":
            return jnp.stack(quoted_legs(model, years, curves, standard), axis=1)
        if kind == "bond":
            price = bond_price(model, flows, curves, recovery_of=recovery_of) + flows.accrued
        else:
            price = 1 - (1 - recovery) * model.default_probability(years)
        return price[:, None]

    constant, pull_back = jax.vjp(legs, jnp.zeros((len(years), len(GRID))))
    slopes = [
        pull_back(jnp.broadcast_to(row, constant.shape))[0] for row in jnp.eye(constant.shape[1])
    ]
    found = jnp.concatenate([constant[..., None], jnp.stack(slopes, axis=1)], axis=-1)
    return jnp.pad(found, ((0, 0), (0, 2 - len(slopes)), (0, 0)))
