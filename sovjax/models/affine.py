"""Prices for any model whose transforms are exponential-affine in its state."""

from abc import abstractmethod
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.market.black import black_implied_vol, intrinsic_value
from sovjax.market.credit import INSTANT
from sovjax.numerics.arrays import along_new_axis, as_complex, common_floats
from sovjax.numerics.fourier import Integrand, integrate
from sovjax.numerics.lanes import Arrays, broadcast_shape
from sovjax.numerics.module import Printable
from sovjax.numerics.status import Solution, Status, value_or_warn
from sovjax.numerics.trig import cos_sin

_FURTHEST = 80.0  # in log-moneyness, which float32 can still raise e to
_TOLERANCE = 1e-8  # on the price, times sqrt(t): 1e-7 in vol at a delta of 5


class Exponent(NamedTuple):
    """A function of the state: `constant` plus the sum of `loadings` times the factors."""

    constant: Array
    loadings: tuple[Array, ...]

    def at(self, state: tuple[Array, ...]) -> Array:
        terms = (b * x.astype(b.dtype) for b, x in zip(self.loadings, state, strict=True))
        return sum(terms, self.constant)


class AffineModel(Printable):
    """A currency and its sovereign's default, driven by the same factors."""

    @property
    @abstractmethod
    def _state(self) -> tuple[Array, ...]:
        """The factors today."""

    @abstractmethod
    def _return_exponent(self, u: Array, t: Array) -> Exponent:
        """Return minus the log of the characteristic function. It must not depend on the state."""

    @abstractmethod
    def _survival_exponent(self, t: Array) -> Exponent:
        """Return minus the log of the survival probability. It must not depend on the state."""

    @jax.jit
    def characteristic_function(self, u: ArrayLike, t: ArrayLike) -> Array:
        """Return E[exp(i u ln(P / F))] under the dollar measure, for a real or complex `u`.

        As in the paper, P is the *dollar price of the local currency* in `t` years, and F is its
        forward. `u` and `t` broadcast against the model's fields.
        """
        model, t, real, imaginary = common_floats(self, t, jnp.real(u), jnp.imag(u))
        return jnp.exp(-model._return_exponent(lax.complex(real, imaginary), t).at(model._state))

    @jax.jit
    def survival(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability of no default within `t` years."""
        return jnp.exp(-self._cumulative_hazard(t))

    @jax.jit
    def default_probability(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability of default within `t` years, even if it is tiny."""
        return -jnp.expm1(-self._cumulative_hazard(t))

    @jax.jit
    def spread(self, t: ArrayLike) -> Array:
        """Return the spread, in decimals, of a `t`-year zero with no recovery (equation 28)."""
        model, t = common_floats(self, t)
        return model.spread_loadings(t).at(model._state)

    @jax.jit
    def spread_loadings(self, t: ArrayLike) -> Exponent:
        """Return the `constant` of `spread(t)`, and its `loadings` on the factors (equation 28)."""
        model, t = common_floats(self, t)
        t = jnp.where(t == 0, t + INSTANT, t)
        return jax.tree.map(lambda term: term / t, model._survival_exponent(t))

    def option_price(
        self, log_moneyness: ArrayLike, t: ArrayLike, is_call: ArrayLike = True
    ) -> Array:
        """Return a dollar call's or put's undiscounted premium, as a fraction of the forward.

        `log_moneyness` is ln(strike / forward), both in local currency per dollar, and `t` is in
        years. The arguments broadcast against the model's fields.
        """
        return value_or_warn(self.solve_option_price(log_moneyness, t, is_call), "option_price")

    def implied_vol(self, log_moneyness: ArrayLike, t: ArrayLike) -> Array:
        """Return the Black vol of `option_price`, in decimals, for the same arguments.

        The vol is NaN where the time value is lost in rounding.
        """
        return value_or_warn(self.solve_implied_vol(log_moneyness, t), "implied_vol")

    @jax.jit
    def solve_option_price(
        self, log_moneyness: ArrayLike, t: ArrayLike, is_call: ArrayLike = True
    ) -> Solution:
        """Return `option_price` and a status for each element, for use under `jit`."""
        model, k, t = common_floats(self, log_moneyness, t)
        extra, status = _time_value(model, k, t)
        price = intrinsic_value(jnp.where(jnp.abs(k) < _FURTHEST, k, 0), is_call) + extra
        return Solution(price, jnp.broadcast_to(status, price.shape))

    @jax.jit
    def solve_implied_vol(self, log_moneyness: ArrayLike, t: ArrayLike) -> Solution:
        """Return `implied_vol` and a status for each element, for use under `jit`."""
        model, k, t = common_floats(self, log_moneyness, t)
        extra, status = _time_value(model, k, t)
        resolved = jnp.where(extra > _resolution(k), extra, 0)
        vol, inverted = black_implied_vol(k, t, resolved, k >= 0)
        return Solution(vol, jnp.where(status == Status.OK, inverted, status))

    def _cumulative_hazard(self, t: ArrayLike) -> Array:
        model, years = common_floats(self, t)
        hazard = model._survival_exponent(years).at(model._state)
        return jnp.where(years < 0, 0, hazard)


def _tolerance(t: Array) -> Array:
    return jnp.maximum(_TOLERANCE * jnp.sqrt(t), 30 * jnp.finfo(t.dtype).eps)


def _resolution(k: Array) -> Array:
    """Return the time value below which rounding would set the implied vol."""
    eps = float(jnp.finfo(k.dtype).eps)
    return eps**0.8 * jnp.exp(k / 2)


def _time_value(model: AffineModel, k: Array, t: Array) -> Solution:
    """Use Lewis's formula: a call is 1 - exp(k / 2) / pi x the integral of f(u) / (u^2 + 1/4).

    Here f(u) = Re[exp(i u k) phi(u - i/2)]. The sign of k is the reverse of the usual one,
    because phi describes the inverse of the quoted exchange rate.
    """
    leaves, structure = jax.tree.flatten(model)

    def unpack(arrays: Arrays) -> tuple[AffineModel, Array, Array]:
        return jax.tree.unflatten(structure, arrays[2:]), arrays[0], arrays[1]

    integrand = Integrand(
        weighted_sum=lambda arrays, u, weights: (_weighted_sum(*unpack(arrays), u, weights),),
        at_pole=lambda arrays: (jnp.cosh(arrays[0] / 2),),
        envelope=lambda arrays, u: _envelope(*unpack(arrays), u),
        tolerance=lambda arrays: _tolerance(arrays[1]),
    )
    # An expired option is priced as an easy one and then replaced, so it costs the batch nothing.
    live_t = jnp.where((t > 0) & (t < jnp.inf), t, 1)
    usable = jnp.abs(k) < _FURTHEST
    k = jnp.where(usable, k, 0)
    integral, change = integrate(integrand, (k, live_t, *leaves))
    usable &= jnp.isfinite(integral) & (t < jnp.inf)
    value = jnp.where(k < 0, jnp.exp(k), 1) - jnp.exp(k / 2) * jnp.where(usable, integral, 0)
    value = jnp.where(usable, value, jnp.nan)
    value = jnp.where(t == 0, 0, jnp.where(t > 0, jnp.maximum(value, 0), jnp.nan))
    unsettled = (t > 0) & (change > _tolerance(live_t))
    status = jnp.where(unsettled, Status.NOT_CONVERGED, Status.OK)
    return Solution(value, jnp.where(jnp.isfinite(value), status, Status.INVALID_INPUT))


def contour_exponent(model: AffineModel, u: Array, t: Array) -> tuple[Exponent, Exponent]:
    """Return the real and imaginary parts of minus the log of phi(u - i/2), for a real `u`."""
    exponent = model._return_exponent(as_complex(u) - 0.5j, t)
    return jax.tree.map(jnp.real, exponent), jax.tree.map(jnp.imag, exponent)


def _weighted_sum(model: AffineModel, k: Array, t: Array, u: Array, weights: Array) -> Array:
    shape = broadcast_shape([k, t, *jax.tree.leaves(model)])
    decay, phase = contour_exponent(model, along_new_axis(u, len(shape)), t)

    # A loop, so that XLA computes the coefficients first and not again for every lane.
    def add(n: Array, total: Array) -> Array:
        node_decay, node_phase = jax.tree.map(itemgetter(n), (decay, phase))
        cos, _ = cos_sin(u[n] * k - node_phase.at(model._state))
        return total + weights[n] * jnp.exp(-node_decay.at(model._state)) * cos

    return lax.fori_loop(0, jnp.count_nonzero(weights), add, jnp.zeros(shape, k.dtype))


def _envelope(model: AffineModel, k: Array, t: Array, u: Array) -> Array:
    decay, _ = contour_exponent(model, u, t)
    return jnp.exp(-jnp.nanmin(decay.at(model._state), initial=jnp.inf))
