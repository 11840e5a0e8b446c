"""How the currency market names a strike: by its delta, under one of four conventions."""

from dataclasses import dataclass
from math import inf, log, pi
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jax.typing import ArrayLike

from sovjax.errors import InputError
from sovjax.market.curves import Curve, as_curve
from sovjax.market.failed_lanes import mask_failed_gradients
from sovjax.numerics.arrays import as_float, common_floats
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Solution, Status

CHOICES = {
    "delta": ("forward", "spot", "forward_pa", "spot_pa"),
    "atm": ("delta_neutral", "forward"),
    "strangle": ("smile", "broker"),
}
_FURTHEST = 40.0  # deviations
_LEEWAY = 1.015  # a year's option may run for 366 days, and over a weekend


class Flags(NamedTuple):
    """A convention as data, so that countries that differ in it share a compiled program."""

    spot: Any
    adjusted: Any
    atm_forward: Any
    broker: Any


@jax.tree_util.register_static
@dataclass(frozen=True, kw_only=True)
class FXConvention:
    """A convention says what a currency's option quotes mean. The defaults are Carr & Wu's.

    Args:
        delta: "forward" or "spot", with "_pa" added if the premium, paid in dollars, is netted.
        atm: "delta_neutral" or "forward".
        strangle: "smile" if a butterfly is the wings' mean vol less the at-the-money vol, or
            "broker" if it gives the one vol at which a strangle is struck and priced.
        after: Years, and the convention of any longer tenor, as `(1, FXConvention(...))`.
    """

    delta: str = "forward"
    atm: str = "delta_neutral"
    strangle: str = "smile"
    after: "tuple[float, FXConvention] | None" = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} is {value!r}. Choose from: {', '.join(choices)}.")
        match self.after:
            case None:
                pass
            case (int() | float() as years, FXConvention() as longer) if 0 < years < inf:
                object.__setattr__(self, "after", (float(years), longer))
            case _:
                raise InputError(f"after is {self.after!r}. Give years and an FXConvention.")

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"FXConvention({', '.join(shown)})"

    def log_moneyness(
        self, delta: ArrayLike, t: ArrayLike, vol: ArrayLike, rate: ArrayLike | Curve | None = None
    ) -> Solution:
        """Return ln(strike / forward) at a `delta`, and a status.

        `delta` is positive for a dollar call and negative for a put, as in -0.25. `t` is in years
        and `vol` in decimals, and all broadcast. Spot deltas need the dollar `rate`. Where two
        strikes have the delta, the higher is returned.
        """
        return mask_failed_gradients(
            self._strike, *common_floats(delta, t, vol, None if rate is None else as_curve(rate))
        )

    def _strike(self, delta: Array, t: Array, vol: Array, rate: Curve | None) -> Solution:
        forward_delta = delta / dollar_discount(self, t, rate)
        return strike_at_delta(forward_delta, vol * jnp.sqrt(t), flags_of(self, t).adjusted)

    def atm_log_moneyness(self, t: ArrayLike, vol: ArrayLike) -> Array:
        """Return ln(strike / forward) at the money, for `t` in years and `vol` in decimals."""
        t, vol = common_floats(t, vol)
        return _at_the_money(vol * jnp.sqrt(t), flags_of(self, t))

    def option_delta(
        self,
        log_moneyness: ArrayLike,
        t: ArrayLike,
        vol: ArrayLike,
        is_call: ArrayLike = True,
        rate: ArrayLike | Curve | None = None,
    ) -> Array:
        """Return the signed delta of a dollar call or put at `log_moneyness`.

        This inverts the method `log_moneyness`, and takes `t`, `vol` and `rate` as it does.
        """
        k, t, vol, discount = common_floats(log_moneyness, t, vol, dollar_discount(self, t, rate))
        deviation = vol * jnp.sqrt(t)
        sign = jnp.where(is_call, 1.0, -1.0)
        adjusted = jnp.exp(k) * ndtr(sign * (-k / deviation - deviation / 2))
        plain = ndtr(sign * (-k / deviation + deviation / 2))
        return sign * discount * jnp.where(flags_of(self, t).adjusted, adjusted, plain)


def flags_of(convention: FXConvention, t: Any = 0.0) -> Flags:
    """Return the flags at the tenors `t`. One that no tenor changes is a single NumPy boolean."""
    delta, atm, strangle = (getattr(convention, name) for name in CHOICES)
    tests = delta.startswith("spot"), delta.endswith("_pa"), atm == "forward", strangle == "broker"
    flags = Flags(*map(np.bool_, tests))
    if convention.after is None:
        return flags
    (years, longer) = convention.after
    xp = jnp if isinstance(t, Array) else np
    if isinstance(t, float):
        return flags_of(longer, t) if t > years * _LEEWAY else flags
    later = xp.asarray(t) > years * _LEEWAY
    pairs = zip(flags, flags_of(longer, t), strict=True)
    return Flags(
        *(short if short is long else xp.where(later, long, short) for short, long in pairs)
    )


def dollar_discount(convention: FXConvention, t: ArrayLike, rate: ArrayLike | Curve | None) -> Any:
    """Return a quoted delta over the forward delta."""
    spot = flags_of(convention, as_float(t)).spot
    if spot is np.False_:
        return 1.0
    if rate is None:
        raise InputError("A spot delta needs the dollar rate. Give rate=.")
    discount = as_curve(rate).discount(t)
    # An infinite one would make the forward delta 0, which stands for the money.
    return jnp.where(spot, jnp.where(discount < jnp.inf, discount, jnp.nan), 1)


@jax.jit
def pillar_strike(forward_delta: Array, deviation: Array, flags: Flags) -> Array:
    """Return the log-moneyness at a signed forward delta, or NaN. A delta of 0 is at the money."""
    wing = forward_delta != 0
    strike = strike_at_delta(jnp.where(wing, forward_delta, -0.25), deviation, flags.adjusted)
    return jnp.where(wing, strike.value, _at_the_money(deviation, flags))


def _at_the_money(deviation: Array, flags: Flags) -> Array:
    neutral = jnp.where(flags.adjusted, -0.5, 0.5) * deviation**2
    return jnp.where(flags.atm_forward, 0, neutral)


@jax.jit
def strike_at_delta(forward_delta: Array, deviation: Array, adjusted: ArrayLike) -> Solution:
    """Return the log-moneyness at a signed forward delta, where `deviation` is vol x sqrt(t)."""
    delta, deviation = jnp.broadcast_arrays(forward_delta, deviation)
    valid = (delta != 0) & (deviation > 0) & jnp.isfinite(delta + deviation)
    sign = jnp.where(delta < 0, -1.0, 1.0)
    size = jnp.where(valid, jnp.abs(delta), 0.25)
    s = jnp.where(valid, deviation, 0.1)
    plain = ndtri(jnp.where(size < 1, size, 0.5))

    # An adjusted delta is exp(k) N(x), where x = sign x d2.
    def residual(x: Array) -> Array:
        return log_ndtr(x) - s * (sign * x + s / 2) - jnp.log(size)

    def on_far_side(x: Array) -> Array:
        # A call's delta peaks. The higher of its two strikes is on the side where it rises.
        rising = jnp.exp(-(x**2 + log(2 * pi)) / 2 - log_ndtr(x)) > sign * s
        return jnp.where(adjusted, jnp.where(rising, residual(x), 1), x - start)

    start = lax.stop_gradient(plain - sign * s)
    x, converged = increasing_root(on_far_side, start, -_FURTHEST, _FURTHEST)
    converged &= jnp.abs(residual(x)) < jnp.finfo(s.dtype).eps ** 0.5
    k = jnp.where(adjusted, -s * (sign * x + s / 2), s * (s / 2 - sign * plain))
    status = jnp.where(jnp.where(adjusted, converged, size < 1), Status.OK, Status.NO_SUCH_STRIKE)
    status = jnp.where(valid, status, Status.INVALID_INPUT)
    return Solution(jnp.where(status == Status.OK, k, jnp.nan), status)
