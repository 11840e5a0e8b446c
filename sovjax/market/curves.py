"""Interest-rate curves with piecewise-flat forward rates."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sovjax.errors import InputError
from sovjax.numerics.arrays import Numbers, as_float, common_floats
from sovjax.numerics.module import Printable


class Curve(Printable):
    """A curve has the forward rate `forwards[..., i]` up to `times[i]`, and the last for ever.

    Times are in years. Rates are in decimals, continuously compounded. Leading axes of `forwards`
    are a batch of curves, and broadcast against `t`.
    """

    times: Numbers = eqx.field(converter=as_float)
    forwards: Numbers = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        _check_tenors(self.times, self.forwards)
        if not isinstance(self.times, jax.core.Tracer) and np.any(np.diff(self.times) < 0):
            raise InputError("A Curve's times must increase. Curve.from_zero_rates sorts them.")

    @classmethod
    def from_zero_rates(cls, times: Any, rates: Any) -> "Curve":
        """Return the curve through continuously compounded zero `rates`, in decimals.

        `times` are in years and in any order. `rates` has one entry for each, on its last axis.
        """
        times, rates = common_floats(as_float(times), as_float(rates))
        _check_tenors(times, rates)
        order = jnp.argsort(times)
        times = times[order]
        rates = rates[..., order]
        return cls(times, jnp.diff(rates * times, prepend=0.0) / jnp.diff(times, prepend=0.0))

    @classmethod
    def from_deposits_and_swaps(
        cls,
        deposit_times: Sequence[float],
        deposit_rates: Any,
        swap_times: Sequence[float],
        swap_rates: Any,
        *,
        payments_per_year: int = 2,
    ) -> "Curve":
        """Return the curve that reprices simple-interest deposits and par swaps.

        Times are in years, and are plain numbers since they set the payment dates. Rates are in
        decimals, with one for each time on the last axis, and may be traced. Interest accrues on
        the times as given, so scale an Act/360 rate by 365 / 360 first.
        """
        deposit_rates, swap_rates = common_floats(as_float(deposit_rates), as_float(swap_rates))
        _check_tenors(np.asarray(deposit_times), deposit_rates)
        _check_tenors(np.asarray(swap_times), swap_rates)
        times = np.concatenate([deposit_times, swap_times]).astype(swap_rates.dtype)
        rates = jnp.concatenate([deposit_rates, swap_rates], axis=-1)
        _check_tenors(times, rates)
        # A deposit is a swap with a single payment.
        periods = np.r_[deposit_times, np.full(len(swap_times), 1 / payments_per_year)][:, None]
        counts = np.arange(np.ceil(np.max(times[:, None] / periods)))
        dates = np.maximum(times[:, None] - periods * counts, 0).astype(times.dtype)
        accruals = np.minimum(dates, periods).astype(times.dtype)

        def par_errors(zero_rates: Array, quotes: Array) -> Array:
            curve = cls.from_zero_rates(times, zero_rates)
            annuities = jnp.sum(accruals * curve.discount(dates), axis=-1)
            return quotes * annuities + curve.discount(times) - 1

        def strip(quotes: Array) -> Array:
            import optimistix as optx  # which is slow to load

            tolerance = float(jnp.finfo(quotes.dtype).eps) ** 0.5
            solver: optx.Newton = optx.Newton(rtol=tolerance, atol=tolerance)
            root: optx.Solution = optx.root_find(par_errors, solver, quotes, quotes, throw=False)
            return jnp.where(root.result == optx.RESULTS.successful, root.value, jnp.nan)

        zero_rates = jnp.vectorize(strip, signature="(n)->(n)")(rates)
        if not isinstance(zero_rates, jax.core.Tracer) and np.isnan(zero_rates).any():
            raise InputError("No curve reprices these rates. Give them in decimals: 0.05 for 5%.")
        return cls.from_zero_rates(times, zero_rates)

    def discount(self, t: ArrayLike) -> Array:
        """Return the value today of one unit paid in `t` years."""
        return jnp.exp(-self.zero_rate(t) * as_float(t))

    def zero_rate(self, t: ArrayLike) -> Array:
        """Return the continuously compounded zero rate to `t` years, in decimals."""
        t = as_float(t)
        # Each change in the forward rate counts for the share of [0, t] that comes after it.
        after = 1 - self.times[..., :-1] / jnp.maximum(t[..., None], self.times[..., :-1])
        return self.forwards[..., 0] + jnp.sum(jnp.diff(self.forwards) * after, axis=-1)

    def forward_rate(self, t: ArrayLike) -> Array:
        """Return the instantaneous forward rate at `t` years, in decimals."""
        passed = as_float(t)[..., None] > self.times[..., :-1]
        return self.forwards[..., 0] + jnp.sum(jnp.where(passed, jnp.diff(self.forwards), 0), -1)


def _check_tenors(times: Array | np.ndarray, rates: Array) -> None:
    if times.ndim != 1 or rates.shape[-1:] != times.shape:
        raise InputError(
            f"Give one rate for each tenor, on the last axis: the tenors have shape {times.shape} "
            f"and the rates {rates.shape}."
        )
    if not isinstance(times, jax.core.Tracer):
        known = np.asarray(times)
        if not np.all(known > 0) or len(np.unique(known)) < len(known):
            raise InputError(f"Tenors must be positive and distinct; got {known.tolist()}.")


def as_curve(rate: ArrayLike | Curve) -> Curve:
    """Return a curve as it is, or the flat curve at a continuously compounded rate."""
    if isinstance(rate, Curve):
        return rate
    forwards = as_float(rate)[..., None]
    return Curve(jnp.ones_like(forwards, shape=(1,)), forwards)


def implied_local_rate(
    fx: ArrayLike, forward: ArrayLike, t: ArrayLike, usd_rate: ArrayLike | Curve
) -> Array:
    """Return the local zero rate to `t` years, in decimals, by covered interest parity.

    `fx` and `forward` are in local currency per dollar. `usd_rate` is a continuously compounded
    zero rate or a `Curve`. All arguments broadcast.
    """
    fx, forward, t, curve = common_floats(fx, forward, t, as_curve(usd_rate))
    return curve.zero_rate(t) + jnp.log(forward / fx) / t
