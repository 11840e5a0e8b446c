"""A set of currency option quotes as vols at deltas, and a model's quotes in the same terms."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, FXConvention, flags_of, pillar_strike
from sovjax.market.smile import Quoted, broker_butterfly, smile_butterfly
from sovjax.numerics.arrays import along_new_axis, known_or

_ANY_VOL = 0.1  # for an option that is not quoted
_TOLERANCE = 1e-7  # relative, in vol
_MOST_STEPS = 50


class Wing(NamedTuple):
    """A put and a call, by the columns that quote them. A column that no lane has is named ""."""

    risk_reversal: str
    butterfly: str
    place: int  # of its tenor
    delta: float


class Layout(NamedTuple):
    """Which options and CDS some columns quote.

    The options are in this order: each tenor's straddle, each wing's put, and each wing's call.
    """

    straddles: tuple[str, ...]
    tenors: tuple[float, ...]
    wings: tuple[Wing, ...]
    cds: tuple[str, ...]
    cds_tenors: tuple[float, ...]
    conventions: Flags  # those that any lane follows. The others' solvers need no compiling

    @classmethod
    def of(cls, columns: Sequence[Any], conventions: Sequence[FXConvention]) -> "Layout":
        """Arrange sorted panel columns, which some lane quotes in each of these `conventions`."""
        straddles = [column for column in columns if column.kind == "atm"]
        cds = [column for column in columns if column.kind == "cds"]
        tenors = tuple(column.tenor for column in straddles)
        sides = {(c.tenor, c.delta, c.kind): c.name for c in columns if c.kind in ("rr", "bf")}
        wings = tuple(
            Wing(
                risk_reversal=sides.get((tenor, delta, "rr"), ""),
                butterfly=sides.get((tenor, delta, "bf"), ""),
                place=tenors.index(tenor),
                delta=delta,
            )
            for tenor, delta in sorted({key[:2] for key in sides})
        )
        flags = [flags_by_tenor(convention, tenors) for convention in set(conventions)]
        return cls(
            straddles=tuple(column.name for column in straddles),
            tenors=tenors,
            wings=wings,
            cds=tuple(column.name for column in cds),
            cds_tenors=tuple(column.tenor for column in cds),
            conventions=Flags(*np.any(flags, axis=(0, 2)).tolist()),
        )

    @property
    def wing_places(self) -> np.ndarray:
        return np.array([wing.place for wing in self.wings], int)

    @property
    def places(self) -> np.ndarray:
        """The place of each option's tenor."""
        return np.r_[np.arange(len(self.tenors)), self.wing_places, self.wing_places]

    def flags_at(self, flags: Flags, places: np.ndarray) -> Flags:
        """Return the `flags` by tenor at these places. One that no lane has is False."""
        pairs: Any = zip(self.conventions, flags, strict=True)
        return Flags(*(by_tenor[places] if is_used else np.False_ for is_used, by_tenor in pairs))

    def split(self, vols: Any) -> list[Any]:
        """Return the straddles, the puts and the calls, from options on the last axis."""
        straddles = len(self.tenors)
        wings = len(self.wings)
        return [vols[..., :straddles], *jnp.split(vols[..., straddles:], [wings], axis=-1)]


class Smiles(NamedTuple):
    """The first three have the options on their last axis, and the rest the tenors or the wings."""

    vols: Array
    deltas: Array  # forward ones: negative for a put, and 0 at the money
    flags: Flags  # by option, or one for all
    has_straddle: Array
    has_skew: Array
    has_smile: Array


def flags_by_tenor(convention: FXConvention, tenors: Sequence[float]) -> Flags:
    years = np.array(tenors or [1.0])
    return Flags(*(np.broadcast_to(flag, len(years)) for flag in flags_of(convention, years)))


def stacked_columns(quotes: Mapping[str, Any], names: Sequence[str]) -> Array:
    """Return these quotes side by side on a new last axis, with NaN for a name that is lacking."""
    missing = jnp.full(jnp.shape(next(iter(quotes.values()))), jnp.nan)
    return jnp.stack([missing, *(quotes.get(name, missing) for name in names)], axis=-1)[..., 1:]


def smiles_of(layout: Layout, quotes: Mapping[str, Any], curves: Curve, flags: Flags) -> Smiles:
    """Turn quotes in the panel's units into vols at deltas. The `flags` are by tenor.

    A wing's strikes need its straddle. Its missing quote counts as zero, but only to place those.
    """
    places = layout.wing_places
    of_wings = layout.flags_at(flags, places)
    atm = stacked_columns(quotes, layout.straddles) / 100
    has_straddle = ~jnp.isnan(atm)
    atm = known_or(atm, _ANY_VOL)
    skew, smile = (
        jnp.where(has_straddle[..., places], stacked_columns(quotes, names) / 100, jnp.nan)
        for names in ([w.risk_reversal for w in layout.wings], [w.butterfly for w in layout.wings])
    )
    has_skew = ~jnp.isnan(skew)
    has_smile = ~jnp.isnan(smile)
    middle = atm[..., places]
    skew = known_or(skew, 0)
    smile = known_or(smile, 0)
    tenors = np.array(layout.tenors, float)[places]
    discounts = jnp.moveaxis(curves.discount(along_new_axis(tenors, atm.ndim - 1)), 0, -1)
    delta = np.array([wing.delta for wing in layout.wings]) / jnp.where(of_wings.spot, discounts, 1)
    if layout.conventions.broker:
        brokers = Quoted(middle, skew, smile, 0 * delta + tenors, delta)
        smile = jnp.where(of_wings.broker, smile_butterfly(brokers, of_wings), smile)
    vols = jnp.concatenate([atm, middle + smile - skew / 2, middle + smile + skew / 2], axis=-1)
    deltas = jnp.concatenate([jnp.zeros_like(atm), -delta, delta], axis=-1)
    by_option = layout.flags_at(flags, layout.places)
    return Smiles(vols, deltas, by_option, has_straddle, has_skew, has_smile)


def quotes_of(layout: Layout, vols: Array, deltas: Array, flags: Flags) -> dict[str, Array]:
    """Invert `smiles_of`: return the layout's columns in percent, from vols at forward deltas."""
    atm, put, call = layout.split(vols)
    middle = atm[..., layout.wing_places]
    skew = call - put
    smile = (call + put) / 2 - middle
    if layout.conventions.broker:
        of_wings = layout.flags_at(flags, layout.wing_places)
        delta = layout.split(deltas)[2]
        tenors = 0 * delta + np.array(layout.tenors, float)[layout.wing_places]
        brokers = broker_butterfly(Quoted(middle, skew, smile, tenors, delta), of_wings)
        smile = jnp.where(of_wings.broker, brokers, smile)
    quotes = {name: atm[..., n] for n, name in enumerate(layout.straddles)}
    quotes |= {wing.risk_reversal: skew[..., n] for n, wing in enumerate(layout.wings)}
    quotes |= {wing.butterfly: smile[..., n] for n, wing in enumerate(layout.wings)}
    return {name: 100 * quote for name, quote in quotes.items() if name}


def model_vols(model: Any, layout: Layout, smiles: Smiles) -> Array:
    """Return a model's vols at the deltas of `smiles`.

    The model's fields have the shape of the smiles, without the axis of options.
    """
    rank = smiles.vols.ndim - 1
    tenors = along_new_axis(np.array(layout.tenors, float)[layout.places], rank)
    flags = jax.tree.map(
        lambda flag: along_new_axis(flag, rank) if flag.ndim else flag, smiles.flags
    )
    deltas, guess = (jnp.moveaxis(array, -1, 0) for array in (smiles.deltas, smiles.vols))
    return jnp.moveaxis(vols_at_deltas(model, deltas, tenors, guess, flags), 0, -1)


def vols_at_deltas(model: Any, delta: Array, t: Any, guess: Array, flags: Flags) -> Array:
    """Return the model's implied vol at the strike where it gives the forward `delta`, or NaN.

    Delta falls with the strike on any smile that is free of arbitrage, so there is one such vol.
    """

    def gap(log_vol: Array) -> Array:
        strikes = pillar_strike(delta, jnp.exp(log_vol) * jnp.sqrt(t), flags)
        return log_vol - jnp.log(model.solve_implied_vol(strikes, t).value)

    def divide(linear: Any, value: Array) -> Array:
        return value / linear(jnp.ones_like(value))

    start = lax.stop_gradient(jnp.log(guess))
    return jnp.exp(lax.custom_root(gap, start, _secant_root, divide))


def _secant_root(gap_of: Any, start: Array) -> Array:
    """Solve by secants, since each derivative of an option price would be compiled anew."""

    def is_going(gap: Array) -> Array:
        return ~(jnp.abs(gap) < _TOLERANCE)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, last_gap, derivative, steps = state
        is_moving = is_going(last_gap) & (steps > 0)
        # A NaN is a strike too far out to have a time value, so move towards the money.
        step = jnp.where(jnp.isnan(last_gap), -0.5, jnp.clip(-last_gap / derivative, -0.5, 0.5))
        x += jnp.where(is_moving, step, 0)
        gap = gap_of(x)
        secant = jnp.clip(jnp.nan_to_num((gap - last_gap) / step, nan=1), 0.05, 20)
        return x, gap, jnp.where(is_moving, secant, derivative), steps + 1

    first: Any = start, jnp.ones_like(start), jnp.ones_like(start), 0
    x, gap, derivative, _ = lax.while_loop(
        lambda state: is_going(state[1]).any() & (state[3] <= _MOST_STEPS), advance, first
    )
    return jnp.where(is_going(gap), jnp.nan, x - gap / derivative)
