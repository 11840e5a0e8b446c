"""Currency option quotes as strikes and prices."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.market.black import black_price, time_value
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, FXConvention, dollar_discount, flags_of, pillar_strike
from sovjax.numerics.arrays import common_floats
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Status

_PAPERS = FXConvention()


class Smile(NamedTuple):
    """The dollar put, the straddle and the dollar call, in that order on the last axis."""

    log_moneyness: Array
    vol: Array
    price: Array  # of the out-of-the-money option: undiscounted, over the forward

    @property
    def status(self) -> Array:
        """`NO_SUCH_STRIKE` where the quotes describe no option."""
        return jnp.where(jnp.isnan(self.price), Status.NO_SUCH_STRIKE, Status.OK)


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
    """The three options behind a set of quotes. The strike is forward x exp(log_moneyness).

    Spot deltas need the dollar `rate`.
    """
    given = atm, risk_reversal, butterfly, t, delta, dollar_discount(convention, t, rate)
    atm, risk_reversal, butterfly, t, delta, discount = jnp.broadcast_arrays(*common_floats(*given))
    quoted, flags = (
        Quoted(atm, risk_reversal, butterfly, t, delta / discount),
        flags_of(convention, t),
    )
    if flags.broker is not np.False_:
        converted = jnp.where(flags.broker, smile_butterfly(quoted, flags), butterfly)
        quoted = quoted._replace(butterfly=converted)
    k, vol = (jnp.moveaxis(each, 0, -1) for each in _pillars(quoted, flags))
    return Smile(k, vol, black_price(k, t[..., None], vol, k >= 0))


@jax.jit
def smile_butterfly(broker: Quoted, flags: Flags) -> Array:
    """The smile's butterfly, from a broker's. NaN if there is none."""

    def gap(butterfly: Array) -> Array:
        return _strangle_gap(broker._replace(butterfly=butterfly), broker.butterfly, flags)

    lowest = jnp.abs(broker.risk_reversal) / 2 - broker.atm
    found, ok = increasing_root(gap, lax.stop_gradient(broker.butterfly), lowest, broker.atm)
    return jnp.where(ok, found, jnp.nan)


@jax.jit
def broker_butterfly(smile: Quoted, flags: Flags) -> Array:
    """The inverse of `smile_butterfly`."""
    start = lax.stop_gradient(smile.butterfly)
    found, ok = increasing_root(
        lambda broker: -_strangle_gap(smile, broker, flags), start, -smile.atm / 2, smile.atm
    )
    return jnp.where(ok, found, jnp.nan)


def _pillars(quoted: Quoted, flags: Flags) -> tuple[Array, Array]:
    """Strikes and vols, with the put, straddle and call on a first axis."""
    atm, skew, butterfly, t, delta = quoted
    vol = jnp.stack([atm + butterfly - skew / 2, atm, atm + butterfly + skew / 2])
    return pillar_strike(jnp.stack([-delta, 0 * delta, delta]), vol * jnp.sqrt(t), flags), vol


def _strangle_gap(smile: Quoted, broker: Array, flags: Flags) -> Array:
    """The broker's strangle priced on the smile, less its price at the broker's one vol.

    The smile is the parabola in log-moneyness through its three pillars.
    """
    flat = smile._replace(risk_reversal=0 * broker, butterfly=broker)
    both = jax.tree.map(lambda *pair: jnp.stack(pair), smile, flat)
    k, vol = _pillars(both, flags)
    (k0, k1, k2), (vol0, vol1, vol2), strikes = k[:, 0], vol[:, 0], k[::2, 1]
    left, right = (vol1 - vol0) / (k1 - k0), (vol2 - vol1) / (k2 - k1)
    on_smile = vol0 + (strikes - k0) * (left + (strikes - k1) * (right - left) / (k2 - k0))
    vols = jnp.stack([jnp.maximum(on_smile, vol1 / 100), vol[::2, 1]])
    priced, quoted = time_value(strikes, vols * jnp.sqrt(smile.t)).sum(axis=1)
    return priced - quoted
