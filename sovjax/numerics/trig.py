"""Sine and cosine that vectorise on CPU, where XLA calls the scalar C library for float64."""

from math import factorial, pi

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial


def _economised(shift: int) -> list[float]:
    """Return 9 terms in x^2 of cos(x), or with `shift` 1 of sin(x) / x, for |x| <= pi / 2."""
    taylor = Polynomial([(-1) ** n / factorial(2 * n + shift) for n in range(13)])
    dropped = Polynomial(np.where(np.arange(13) < 9, 0, taylor.coef))
    # The last terms are replaced by the lower ones that are nearest to them over that range.
    nearest = dropped.convert([0, (pi / 2) ** 2], Chebyshev).truncate(9).convert(kind=Polynomial)
    return [1.0, *np.add(taylor.coef[1:9], nearest.coef[1:]).tolist()]


_COSINE = _economised(0)
_SINE = _economised(1)


def horner(coefficients: list[float], x: Array) -> Array:
    """Return the polynomial with these coefficients, lowest power first."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _by_polynomial(angle: Array) -> tuple[Array, Array]:
    half_turns = jnp.floor(angle * (1 / pi) + 0.5)
    # The clip only matters for angles too large to have a phase; it keeps them bounded.
    rest = jnp.clip(angle - pi * half_turns, -2.0, 2.0)
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))
    return sign * horner(_COSINE, rest * rest), sign * rest * horner(_SINE, rest * rest)


def _built_in(angle: Array) -> tuple[Array, Array]:
    return jnp.cos(angle), jnp.sin(angle)


@jax.custom_jvp
def cos_sin(angle: Array) -> tuple[Array, Array]:
    """Return the cosine and the sine, with an error of about one rounding of `angle`."""
    return jax.lax.platform_dependent(angle, cpu=_by_polynomial, default=_built_in)


@cos_sin.defjvp
def _cos_sin_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    cos, sin = cos_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])
