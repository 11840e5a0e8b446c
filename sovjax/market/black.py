"""Black's formula and its inverse. Prices are undiscounted fractions of the forward."""

from math import pi, sqrt

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc
from jax.typing import ArrayLike

from sovjax.numerics.arrays import common_floats
from sovjax.numerics.status import Solution, Status

_MOST_STEPS = 64


def intrinsic_value(log_moneyness: Array, is_call: ArrayLike) -> Array:
    """Return the payoff at today's forward."""
    forward_less_strike = -jnp.expm1(log_moneyness)
    # At the money the call counts as out of the money, as it does in `time_value`.
    call = jnp.where(log_moneyness < 0, forward_less_strike, 0)
    return jnp.where(jnp.asarray(is_call, bool), call, call - forward_less_strike)


def time_value(log_moneyness: Array, deviation: Array) -> Array:
    """Return the price of the out-of-the-money option, where `deviation` is vol x sqrt(t) > 0."""
    sign = jnp.where(log_moneyness < 0, -1.0, 1.0)
    d1 = deviation / 2 - log_moneyness / deviation
    strike_leg = jnp.exp(log_moneyness) * erfc(-sign * (d1 - deviation) / sqrt(2))
    return sign * (erfc(-sign * d1 / sqrt(2)) - strike_leg) / 2


def deviation_vega(log_moneyness: Array, deviation: Array) -> Array:
    """Return the price's slope in vol x sqrt(t)."""
    d1 = deviation / 2 - log_moneyness / deviation
    return jnp.exp(-d1 * d1 / 2) / sqrt(2 * pi)


@jax.jit
def black_price(
    log_moneyness: ArrayLike, t: ArrayLike, vol: ArrayLike, is_call: ArrayLike = True
) -> Array:
    """Return Black's undiscounted premium, as a fraction of the forward.

    `log_moneyness` is ln(strike / forward), `t` is in years and `vol` is in decimals. `is_call`
    chooses a call or a put. All arguments broadcast.
    """
    k, t, vol = common_floats(log_moneyness, t, vol)
    expired = (t == 0) | (vol == 0)
    deviation = jnp.where(expired, 1, vol) * jnp.sqrt(jnp.where(expired, 1, t))
    extra = jnp.where(expired, 0, jnp.where(vol < 0, jnp.nan, time_value(k, deviation)))
    return intrinsic_value(k, is_call) + extra


@jax.jit
def black_implied_vol(
    log_moneyness: ArrayLike, t: ArrayLike, price: ArrayLike, is_call: ArrayLike = True
) -> Solution:
    """Return the vol, in decimals, at which `black_price` gives `price`.

    `price` is undiscounted and a fraction of the forward. The other arguments are those of
    `black_price`, and all broadcast. The vol is NaN wherever the status is not `OK`.
    """
    k, t, price = common_floats(log_moneyness, t, price)
    k = jnp.where(k < jnp.log(jnp.finfo(k.dtype).max), k, jnp.nan)
    # A NaN is kept from the exponential, whose slope would take it to inputs that lanes share.
    intrinsic = intrinsic_value(jnp.where(jnp.isfinite(k), k, 0), is_call)
    k, t, extra = jnp.broadcast_arrays(k, t, price - intrinsic)
    rounding = 4 * jnp.finfo(k.dtype).eps * intrinsic
    status = jnp.select(
        [
            ~(jnp.isfinite(k + t + extra) & (t >= 0)),
            extra < -rounding,
            (extra <= rounding) | (t == 0),
            extra >= jnp.exp(jnp.minimum(k, 0)),
        ],
        [Status.INVALID_INPUT, Status.BELOW_INTRINSIC, Status.NO_TIME_VALUE, Status.ABOVE_MAXIMUM],
        Status.OK,
    )
    solvable = status == Status.OK
    deviation = _implied_deviation(jnp.where(solvable, k, 0), jnp.where(solvable, extra, 0.1))
    status = jnp.where(jnp.isnan(deviation), Status.NOT_CONVERGED, status)
    vol = deviation / jnp.sqrt(jnp.where(solvable, t, 1))
    return Solution(jnp.where(status == Status.OK, vol, jnp.nan), status)


@jax.custom_jvp
def _implied_deviation(k: Array, target: Array) -> Array:
    # The log price is concave, so Newton's method climbs to the root from any lower bound.
    symmetric = target * jnp.exp(-k / 2)
    lower_bound = jnp.maximum(
        sqrt(2 * pi) * symmetric, jnp.abs(k) / jnp.sqrt(-2 * jnp.log(symmetric))
    )
    eps = jnp.finfo(k.dtype).eps

    def step(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        deviation, _, count = state
        price = time_value(k, deviation)
        residual = jnp.log(target / price)
        move = residual * price / deviation_vega(k, deviation)
        # The error after a step is about the square of the step.
        going = (jnp.abs(move) > eps**0.5 * deviation + 4 * eps) & (jnp.abs(residual) > 4 * eps)
        return deviation + move, going, count + 1

    deviation, going, _ = lax.while_loop(
        lambda state: jnp.any(state[1]) & (state[2] < _MOST_STEPS),
        step,
        (lower_bound, jnp.ones(k.shape, bool), 0),
    )
    return jnp.where(going | ~jnp.isfinite(deviation), jnp.nan, deviation)


@_implied_deviation.defjvp
def _implied_deviation_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    k = primals[0]
    deviation = _implied_deviation(*primals)
    safe_deviation = jnp.where(jnp.isnan(deviation), 1 + jnp.abs(k), deviation)
    _, from_strike = jax.jvp(lambda k: time_value(k, safe_deviation), (k,), (tangents[0],))
    return deviation, (tangents[1] - from_strike) / deviation_vega(k, safe_deviation)
