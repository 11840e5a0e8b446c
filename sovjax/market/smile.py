"""Currency option quotes as strikes and prices."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.market.black import black_price, time_value
from sovjax.market.curves import Curve, as_curve
from sovjax.market.deltas import Flags, FXConvention, dollar_discount, flags_of, pillar_strike
from sovjax.market.failed_lanes import mask_failed_gradients
from sovjax.numerics.arrays import along_new_axis, common_floats
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Solution, Status

_PAPERS = FXConvention()


class Smile(NamedTuple):
    """The last axis holds the dollar put, the straddle and the dollar call, in that order."""

    log_moneyness: Array
    vol: Array
    price: Array  # of the out-of-the-money option: undiscounted, over the forward

    @property
    def status(self) -> Array:
        """Return `NO_SUCH_STRIKE` where the quotes describe no option, and `OK` elsewhere."""
        return jnp.where(
            jnp.isfinite(self.price + self.log_moneyness), Status.OK, Status.NO_SUCH_STRIKE
        )


class Quoted(NamedTuple):
    """One tenor's quotes at one forward delta, in decimals and of one shape."""

    atm: Any
    risk_reversal: Any
    butterfly: Any
    t: Any
    delta: Any


@jax.jit
def smile_from_quotes(
    atm: ArrayLike,
    risk_reversal: ArrayLike,
    butterfly: ArrayLike,
    t: ArrayLike,
    *,
    delta: ArrayLike = 0.25,
    convention: FXConvention = _PAPERS,
    rate: ArrayLike | Curve | None = None,
) -> Smile:
    """Return the strikes, vols and prices of the three options behind a set of quotes.

    `atm`, `risk_reversal`, `butterfly` and `delta` are in decimals, and `t` is in years. They
    broadcast, and the result has a further last axis for the put, the straddle and the call. The
    strike is forward x exp(log_moneyness). A `convention` with spot deltas needs the dollar `rate`.
    """
    curve = None if rate is None else as_curve(rate)
    *quotes, curve = common_floats(atm, risk_reversal, butterfly, t, delta, curve)
    rank = max(*(quote.ndim for quote in quotes), 0 if curve is None else curve.forwards.ndim - 1)
    sides = along_new_axis(np.array([-1, 1], quotes[0].dtype), rank)
    # Each option is a lane, so one that has no strike costs the other two nothing.
    wings, _ = mask_failed_gradients(partial(_wings, convention), sides, Quoted(*quotes), curve)
    straddle, _ = mask_failed_gradients(partial(_straddle, convention), quotes[0], quotes[3])
    fields = (jnp.broadcast_arrays(a[0], b, a[1]) for a, b in zip(wings, straddle, strict=True))
    return Smile(*(jnp.stack(field, axis=-1) for field in fields))


def _straddle(convention: FXConvention, vol: Array, t: Array) -> Solution:
    return _priced(convention.atm_log_moneyness(t, vol), t, vol)


def _wings(convention: FXConvention, side: Array, quoted: Quoted, curve: Curve | None) -> Solution:
    """Return the put or the call, by the `side` -1 or 1."""
    flags = flags_of(convention, quoted.t)
    discount = dollar_discount(convention, quoted.t, curve)
    quoted = Quoted(*jnp.broadcast_arrays(*quoted._replace(delta=quoted.delta / discount)))
    if flags.broker is not np.False_:
        converted = jnp.where(flags.broker, smile_butterfly(quoted, flags), quoted.butterfly)
        quoted = quoted._replace(butterfly=converted)
    atm, skew, butterfly, t, delta = quoted
    vol = atm + butterfly + side * skew / 2
    return _priced(pillar_strike(side * delta, vol * jnp.sqrt(t), flags), t, vol)


def _priced(k: Array, t: Array, vol: Array) -> Solution:
    smile = Smile(*jnp.broadcast_arrays(k, vol, black_price(k, t, vol, k >= 0)))
    return Solution(smile, smile.status)


@jax.jit
def smile_butterfly(broker: Quoted, flags: Flags) -> Array:
    """Return the smile's butterfly from a broker's, or NaN if there is none."""

    def gap(butterfly: Array) -> Array:
        return _strangle_gap(broker._replace(butterfly=butterfly), broker.butterfly, flags)

    lowest = jnp.abs(broker.risk_reversal) / 2 - broker.atm
    root, ok = increasing_root(gap, lax.stop_gradient(broker.butterfly), lowest, broker.atm)
    return jnp.where(ok, root, jnp.nan)


@jax.jit
def broker_butterfly(smile: Quoted, flags: Flags) -> Array:
    """Return the inverse of `smile_butterfly`."""
    start = lax.stop_gradient(smile.butterfly)
    root, ok = increasing_root(
        lambda broker: -_strangle_gap(smile, broker, flags), start, -smile.atm / 2, smile.atm
    )
    return jnp.where(ok, root, jnp.nan)


def _pillars(quoted: Quoted, flags: Flags) -> tuple[Array, Array]:
    """Return strikes and vols, with the put, straddle and call on a first axis."""
    atm, skew, butterfly, t, delta = quoted
    vol = jnp.stack([atm + butterfly - skew / 2, atm, atm + butterfly + skew / 2])
    return pillar_strike(jnp.stack([-delta, 0 * delta, delta]), vol * jnp.sqrt(t), flags), vol


def _strangle_gap(smile: Quoted, broker: Array, flags: Flags) -> Array:
    """Return the broker's strangle priced on the smile, less its price at the broker's one vol.

    The smile is the parabola in log-moneyness through its three pillars.
    """
    flat = smile._replace(risk_reversal=0 * broker, butterfly=broker)
    both = jax.tree.map(lambda *pair: jnp.stack(pair), smile, flat)
    k, vol = _pillars(both, flags)
    (k0, k1, k2) = k[:, 0]
    (vol0, vol1, vol2) = vol[:, 0]
    strikes = k[::2, 1]
    left = (vol1 - vol0) / (k1 - k0)
    right = (vol2 - vol1) / (k2 - k1)
    on_smile = vol0 + (strikes - k0) * (left + (strikes - k1) * (right - left) / (k2 - k0))
    vols = jnp.stack([jnp.maximum(on_smile, vol1 / 100), vol[::2, 1]])
    priced, quoted = time_value(strikes, vols * jnp.sqrt(smile.t)).sum(axis=1)
    return priced - quoted
