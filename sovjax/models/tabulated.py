"""A smooth default curve as one polynomial.

Bond and CDS pricing read a curve many times, and XLA would compile the model's formula for each.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from sovjax.models.tail import up_to_horizon

_POINTS = chebyshev.chebpts1(48)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))


class Tabulated(eqx.Module):
    coefficients: Array  # of the zero-recovery spread, in the square root of time
    reach: Array
    recovery: Array
    tail_step: Array

    @classmethod
    def of(cls, model: Any, longest: Array) -> "Tabulated":
        """Tabulate one model whose `spread` recovers nothing. It is exact up to `longest`."""
        reach = up_to_horizon(model, longest)
        spreads = model.spread(reach * ((_POINTS + 1) / 2) ** 2)
        return cls(_TO_COEFFICIENTS @ spreads, reach, model.recovery, model.tail_step)

    def default_probability(self, t: Any) -> Array:
        x = 2 * jnp.sqrt(jnp.clip(t / self.reach, 1e-30, 1)) - 1

        def clenshaw(later: Any, coefficient: Array) -> tuple[Any, None]:
            return (coefficient + 2 * x * later[0] - later[1], later[0]), None

        (first, second), _ = lax.scan(clenshaw, (0 * x, 0 * x), self.coefficients, reverse=True)
        return -jnp.expm1(
            -t * (first - x * second) - jnp.maximum(t - self.reach, 0) * self.tail_step
        )
