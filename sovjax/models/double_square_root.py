"""Longstaff's (1989) double square-root short rate."""

from math import factorial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.models.domains import check_domains, number
from sovjax.numerics.arrays import Numbers, common_floats
from sovjax.numerics.module import Printable
from sovjax.numerics.trig import horner

_SERIES = {n: [1 / factorial(2 * j + n) for j in range(9)] for n in (3, 4)}


class DiscountTerms(NamedTuple):
    """Functions of maturity alone. With q = sqrt(r), ln(discount) = a + c q + b q^2."""

    a: Array
    b: Array
    c: Array
    # The moments of q, and of anything correlated with it, are built from these.
    decay: Array  # the share of today's q that is expected to remain
    memory: Array  # the integral of a shock's remaining share
    ramp: Array  # c / kappa
    area: Array  # the integral of ramp - variance ramp^2 / 4


class DoubleSquareRoot(Printable):
    """The dollar short rate r, which is `rate` today, has the risk-neutral law

        dr = (variance / 4 - kappa sqrt(r) - 2 risk_price r) dt + sqrt(variance r) dW

    sqrt(r) is Gaussian, with no boundary at zero. Rates are in decimals, and fields broadcast.
    """

    rate: Numbers = number(0)
    kappa: Numbers = number()
    variance: Numbers = number(0)
    risk_price: Numbers = number()

    def __check_init__(self) -> None:
        check_domains(self)

    @jax.jit
    def discount(self, t: ArrayLike) -> Array:
        """Return today's value of a dollar paid in `t` years (Hui, Lo & Chau, equations 4-7)."""
        model, years = common_floats(self, t)
        return jnp.exp(log_discount(terms(model, years), root_rate(model)))

    @jax.jit
    def zero_rate(self, t: ArrayLike) -> Array:
        """Return the continuously compounded yield to `t` years, in decimals."""
        model, years = common_floats(self, t)
        safe = jnp.where(years == 0, 1, years)
        mean = -log_discount(terms(model, safe), root_rate(model)) / safe
        return jnp.where(years == 0, model.rate, mean)


def safe_sqrt(x: Array) -> Array:
    """Return the square root. Its derivative at 0 is 0, since infinity would spoil the others."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


def root_rate(model: DoubleSquareRoot) -> Array:
    return safe_sqrt(model.rate)


def log_discount(known: DiscountTerms, q: Array) -> Array:
    return known.a + (known.c + known.b * q) * q


def terms(model: DoubleSquareRoot, t: Array) -> DiscountTerms:
    """Return the paper's A, B and C, rearranged so that nothing is divided by the variance."""
    tilt = model.risk_price * t
    w = tilt**2 + model.variance * t * t / 2
    third, fourth = _remainders(w)
    sinh = 1 + w * third
    second = 0.5 + w * fourth
    decay = 1 / (1 + w * second + tilt * sinh)
    b = -t * sinh * decay
    ramp = t * t * second * decay
    area = t**3 * decay * (second - third + tilt * (third - 2 * fourth)) / 2
    a = (tilt + jnp.log(decay) - model.kappa**2 * area) / 2
    return DiscountTerms(a, b, model.kappa * ramp, decay, model.risk_price * ramp - b, ramp, area)


def _remainders(w: Array) -> tuple[Array, Array]:
    """Return (sinh x - x) / x^3 and (cosh x - 1 - x^2 / 2) / x^4, at x = sqrt(w)."""
    small = w < 1
    near = jnp.where(small, w, 0)
    x = jnp.sqrt(jnp.where(small, 1, w))
    up = jnp.exp(x) / 2
    down = jnp.exp(-x) / 2
    return (
        jnp.where(small, horner(_SERIES[3], near), (up - down - x) / x**3),
        jnp.where(small, horner(_SERIES[4], near), (up + down - 1 - x * x / 2) / x**4),
    )
