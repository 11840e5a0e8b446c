"""A model's implied vols, shifted so that they pass through the day's option quotes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from sovjax.calibration.cdfx.layout import Layout, smiles_of
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, pillar_strike
from sovjax.numerics.arrays import known_or


class VolShifts(NamedTuple):
    """Market less model. Each smile's is a polynomial in delta, so it is smooth and bounded."""

    expiries: Array
    straddles: Array  # their vols
    smiles: list[tuple[Array, Array]]  # for each expiry: its options' `_delta`, and their shifts

    def at(self, k: Array, t: Array) -> Array:
        """Linear between the expiries, and flat beyond them."""
        x, total = _delta(k, t, jnp.interp(t, self.expiries, self.straddles)), jnp.zeros_like(k)
        for share, (nodes, shifts) in zip(np.eye(len(self.smiles)), self.smiles, strict=True):
            own = np.eye(len(nodes), dtype=bool)
            terms = (x[:, None, None] - nodes) / jnp.where(own, 1, nodes[:, None] - nodes)
            total += jnp.interp(t, self.expiries, share) * (
                jnp.where(own, 1, terms).prod(-1) @ shifts
            )
        return total


def vol_shifts(
    model: Any,
    layout: Layout,
    quotes: Mapping[str, Array],
    expiries: Array,
    flags: Flags,
    usd: Curve,
) -> VolShifts:
    smiles, t = smiles_of(layout, quotes, usd, flags), expiries[layout.places]
    k, straddles = (
        pillar_strike(smiles.deltas, smiles.vols * jnp.sqrt(t), smiles.flags),
        smiles.vols[: len(expiries)],
    )
    x, shifts = _delta(k, t, straddles[layout.places]), smiles.vols - model_vols(model, k, t)
    by_tenor = (np.flatnonzero(layout.places == n) for n in range(len(expiries)))
    return VolShifts(expiries, straddles, [(x[own], shifts[own]) for own in by_tenor])


def model_vols(model: Any, k: Array, t: Array) -> Array:
    """Where an option has no time value to imply one, the currency's own vol stands in."""
    return known_or(model.solve_implied_vol(k, t).value, jnp.sqrt(model.v + 1e-6))


def _delta(k: Array, t: Array, vol: Array) -> Array:
    return ndtr(k / (vol * jnp.sqrt(jnp.maximum(t, 1e-6))))
