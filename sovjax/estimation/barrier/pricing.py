"""A model's spread for each quote: exactly, and in a quick form for the inside of a search.

Every price is linear in the default curve. So the quick form interpolates that curve on a fixed
grid, and a quote becomes two rows of weights that depend on the data alone.
"""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.estimation.barrier.spreads import Spreads
from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.cds import cds_legs, cds_spread
from sovjax.market.credit import CreditModel
from sovjax.market.curves import Curve

_KNEE, _STEP = 0.5, 0.113  # the grid is even in log(1 + t / knee), and ends at a century
GRID = _KNEE * np.expm1(_STEP * np.arange(48))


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


def exact_spreads(model: CreditModel, quotes: Spreads, recovery_of: str) -> np.ndarray:
    """`model` has a value of each field for each quote."""
    years = quotes.table["years"].to_numpy()
    model = jax.tree.map(lambda field: np.broadcast_to(field, years.shape), model)
    return quotes.map(_exact, years, model, kind=quotes.kind, recovery_of=recovery_of)


@partial(jax.jit, static_argnames=("kind", "recovery_of"))
def _exact(
    flows: CashFlows, curves: Curve, years: Array, model: Any, kind: str, recovery_of: str
) -> Array:
    if kind == "bond":
        return flows.z_spread(
            bond_price(model, flows, curves, recovery_of=recovery_of), curves
        ).value
    return cds_spread(model, years, curves) if kind == "cds" else model.spread(years)


def quick_weights(quotes: Spreads, recovery: float, recovery_of: str) -> np.ndarray:
    """Quotes x (numerator, denominator) x (constant, then the grid), for `quick_errors`."""
    market, years = quotes.table[["market", "years"]].to_numpy().T
    recoveries = np.full(len(years), recovery)
    return quotes.map(
        _weights, market, years, recoveries, kind=quotes.kind, recovery_of=recovery_of
    )


@partial(jax.jit, static_argnames=("kind", "recovery_of"))
def _weights(
    flows: CashFlows,
    curves: Curve,
    market: Array,
    years: Array,
    recovery: Array,
    kind: str,
    recovery_of: str,
) -> Array:
    def ratio(values: Array) -> Array:
        model = _Interpolated(values, recovery)
        if kind == "cds":
            protection, annuity = cds_legs(model, years, curves)
            return jnp.stack([protection - market * annuity, annuity], axis=1)
        if kind == "bond":
            price = bond_price(model, flows, curves, recovery_of=recovery_of) + flows.accrued
            times = flows.times.T
            quoted = jnp.sum(flows.amounts.T * curves.discount(times) * jnp.exp(-market * times), 0)
        else:
            price = 1 - (1 - recovery) * model.default_probability(years)
            quoted = jnp.exp(-market * years)
        # ln(quoted / price) / duration, to third order.
        return jnp.stack([quoted - price, years * (quoted + price) / 2], axis=1)

    constant, pull_back = jax.vjp(ratio, jnp.zeros((len(years), len(GRID))))
    slopes = [pull_back(jnp.broadcast_to(row, constant.shape))[0] for row in jnp.eye(2)]
    return jnp.concatenate([constant[..., None], jnp.stack(slopes, axis=1)], axis=-1)


def padding(*shape: int) -> np.ndarray:
    """Weights that give an error of zero."""
    weights = np.zeros((*shape, 2, 1 + len(GRID)))
    weights[..., 1, 0] = 1
    return weights


def slots(table: pd.DataFrame, dates: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Where each quote goes in an array of `dates` x quotes."""
    return dates.get_indexer(pd.Index(table["date"])), table.groupby("date").cumcount().to_numpy()


def quick_errors(model: CreditModel, weights: Array, grid: Any = GRID) -> Array:
    """Model less market spread, dates x quotes. `model` has its fields by date."""
    defaulted = model.default_probability(grid[:, None]).T
    both = weights[..., 0] + jnp.einsum("dqpg,dg->dqp", weights[..., 1:], defaulted)
    return both[..., 0] / both[..., 1]
