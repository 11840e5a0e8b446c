"""A model's default curve, with its hazard shifted so that it reprices the day's credit quotes."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.market.credit import cumulative_hazard
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.numerics.roots import increasing_root

_GRID = 0.5 * np.expm1(np.linspace(0, np.log(201), 256))  # years, to a century
_DEFAULTED = 10.0  # a cumulative hazard


class MarkedCurve(eqx.Module):
    """Hazards that are flat between `times`, among which are the `_knots` where quotes end."""

    times: Array
    hazards: Array
    _knots: Array
    recovery: Array

    @classmethod
    def of(cls, model: Any, knots: Array) -> "MarkedCurve":
        # Beside a knot, and not on it, so that no span is empty.
        times = jnp.sort(jnp.append(_GRID * (1 + 1e-7), knots))
        rises = jnp.diff(cumulative_hazard(model.default_probability(times[1:])), prepend=0)
        # A model that is in default has no shape to lend.
        hazards = jnp.where(rises[0] > _DEFAULTED, 0, rises / jnp.diff(times))
        return cls(times, hazards, knots, model.recovery)

    def shifted(self, scale: Any, shifts: Array) -> "MarkedCurve":
        """Each shift holds up to its knot, and the last for ever. No hazard goes below zero."""
        hazards = scale * self.hazards + shifts[jnp.searchsorted(self._knots[:-1], self.times[1:])]
        return MarkedCurve(
            self.times, jnp.where(hazards < 0, 0, hazards), self._knots, self.recovery
        )

    def default_probability(self, t: Any) -> Array:
        cumulative = jnp.append(0, jnp.cumsum(self.hazards * jnp.diff(self.times)))
        return -jnp.expm1(-jnp.interp(t, self.times, cumulative))

    def zero_spread(self) -> Array:
        """To the only knot, as `DefaultCurve.spread` has it."""
        (years,) = self._knots
        return -jnp.log1p(-(1 - self.recovery) * self.default_probability(years)) / years

    def perpetual_spread(self, rate: Array) -> Array:
        """Of a consol that loses 1 less the recovery of its coupons on default."""
        alive, decay = 1 - self.default_probability(self.times[:-1]), self.hazards + rate
        spans = jnp.diff(self.times).at[-1].set(1e6)
        by_span = alive * jnp.exp(-rate * self.times[:-1]) * -jnp.expm1(-decay * spans)
        lost = (1 - self.recovery) * jnp.sum(by_span * self.hazards / decay)
        return rate * lost / (1 - lost)


def hazard_shifts(
    curve: MarkedCurve, scale: Array, spread: Callable[[MarkedCurve, Array], Array], quotes: Array
) -> tuple[Array, Array]:
    """Those at which `spread(curve, n)` is each of the `quotes`, and whether each was found."""
    places = jnp.arange(len(quotes))

    def solve(shifts: Array, n: Array) -> tuple[Array, tuple[Array, Array]]:
        def gap(shift: Array) -> Array:
            return (
                spread(curve.shifted(scale, jnp.where(places >= n, shift, shifts)), n) - quotes[n]
            )

        shift, found = increasing_root(gap, jnp.zeros(()), -HIGHEST_HAZARD, HIGHEST_HAZARD)
        # Of a quote that is too wide, nothing is kept. One that is too tight has no hazard.
        shift = jnp.where(found | (shift < 0), shift, shifts[n])
        return jnp.where(places >= n, shift, shifts), (shift, found)

    return lax.scan(solve, jnp.zeros_like(quotes), places)[1]
