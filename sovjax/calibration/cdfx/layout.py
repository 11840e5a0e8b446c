"""Which options and CDS a problem's columns quote, and those quotes as vols at deltas."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.calibration.likelihood import Quotes
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags
from sovjax.market.smile import Quoted, smile_butterfly
from sovjax.numerics.arrays import along_new_axis, known_or

_ANY_VOL = 0.1  # for an option that is not quoted


class Wing(NamedTuple):
    """A put and a call. A column that no lane has is named ""."""

    risk_reversal: str
    butterfly: str
    place: int  # of its tenor
    delta: float


class Layout(NamedTuple):
    """The options are in this order: each tenor's straddle, each wing's put, each wing's call."""

    straddles: tuple[str, ...]
    tenors: tuple[float, ...]
    wings: tuple[Wing, ...]
    cds: tuple[str, ...]
    cds_tenors: tuple[float, ...]
    conventions: Flags  # which any lane follows. The others' solvers need no compiling

    @property
    def wing_places(self) -> np.ndarray:
        return np.array([wing.place for wing in self.wings], int)

    @property
    def places(self) -> np.ndarray:
        """Of each option's tenor."""
        return np.r_[np.arange(len(self.tenors)), self.wing_places, self.wing_places]


class Smiles(NamedTuple):
    """On the last axis: the options; and for what is quoted, the tenors or the wings."""

    vols: Array
    deltas: Array  # forward ones: negative for a put, and 0 at the money
    flags: Flags  # by option, or one for all
    has_straddle: Array
    has_skew: Array
    has_smile: Array


def columns(quotes: Quotes, names: Sequence[str]) -> Array:
    """Side by side on a new last axis."""
    missing = jnp.full(next(iter(quotes.values())).shape, jnp.nan)
    return jnp.stack([missing, *(quotes.get(name, missing) for name in names)], axis=-1)[..., 1:]


def smiles_of(layout: Layout, quotes: Quotes, curves: Curve, flags: Flags) -> Smiles:
    """A wing's strikes need its straddle. Its missing quote counts as zero, but only for those.

    The `flags` are by tenor.
    """

    def flags_at(places: np.ndarray) -> Flags:
        used: Any = zip(layout.conventions, flags, strict=True)
        return Flags(*(own[places] if anywhere else np.False_ for anywhere, own in used))

    of_wings = flags_at(layout.wing_places)
    atm, place = columns(quotes, layout.straddles) / 100, layout.wing_places
    has_straddle, atm = ~jnp.isnan(atm), known_or(atm, _ANY_VOL)
    skew, smile = (
        jnp.where(has_straddle[..., place], columns(quotes, names) / 100, jnp.nan)
        for names in ([w.risk_reversal for w in layout.wings], [w.butterfly for w in layout.wings])
    )
    has_skew, has_smile = ~jnp.isnan(skew), ~jnp.isnan(smile)
    middle, skew, smile = atm[..., place], known_or(skew, 0), known_or(smile, 0)
    tenors = np.array(layout.tenors, float)[place]
    discounts = jnp.moveaxis(curves.discount(along_new_axis(tenors, atm.ndim - 1)), 0, -1)
    delta = np.array([wing.delta for wing in layout.wings]) / jnp.where(of_wings.spot, discounts, 1)
    if layout.conventions.broker:
        converted = smile_butterfly(
            Quoted(middle, skew, smile, 0 * delta + tenors, delta), of_wings
        )
        smile = jnp.where(of_wings.broker, converted, smile)
    vols = jnp.concatenate([atm, middle + smile - skew / 2, middle + smile + skew / 2], axis=-1)
    deltas = jnp.concatenate([jnp.zeros_like(atm), -delta, delta], axis=-1)
    return Smiles(vols, deltas, flags_at(layout.places), has_straddle, has_skew, has_smile)
