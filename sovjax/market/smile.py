"""Currency option quotes as strikes and prices.

Deltas are forward deltas on the quoted pair, not adjusted for the premium. At the money is the
delta-neutral straddle, and the butterfly is the wings' mean vol less the straddle's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from sovjax.market.black import black_price
from sovjax.numerics.arrays import common_floats


class Smile(NamedTuple):
    """The dollar put, the straddle and the dollar call, in that order on the last axis."""

    log_moneyness: Array
    vol: Array
    price: Array  # of the out-of-the-money option: undiscounted, over the forward


def log_moneyness_at_delta(call_delta: ArrayLike, t: ArrayLike, vol: ArrayLike) -> Array:
    """ln(strike / forward) at a call's delta. 0.5 is the straddle, and 0.75 the 25-delta put."""
    call_delta, t, vol = common_floats(call_delta, t, vol)
    deviation = vol * jnp.sqrt(t)
    return deviation * (deviation / 2 - ndtri(call_delta))


@jax.jit
def smile_from_quotes(
    atm: ArrayLike,
    risk_reversal: ArrayLike,
    butterfly: ArrayLike,
    t: ArrayLike,
    *,
    delta: ArrayLike = 0.25,
) -> Smile:
    """The three options behind a set of quotes. The strike is forward x exp(log_moneyness)."""
    atm, risk_reversal, butterfly, t, delta = jnp.broadcast_arrays(
        *common_floats(atm, risk_reversal, butterfly, t, delta)
    )
    wings = atm + butterfly
    vol = jnp.stack([wings - risk_reversal / 2, atm, wings + risk_reversal / 2], axis=-1)
    call_delta = jnp.stack([1 - delta, jnp.full_like(delta, 0.5), delta], axis=-1)
    k = log_moneyness_at_delta(call_delta, t[..., None], vol)
    return Smile(k, vol, black_price(k, t[..., None], vol, k >= 0))
