"""What follows from a model's default probabilities and its recovery."""

from abc import abstractmethod
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.market.credit import INSTANT
from sovjax.numerics.arrays import as_float, common_floats
from sovjax.numerics.module import Printable


class DefaultCurve(Printable):
    """A subclass has a `recovery`, as a field or a property."""

    @abstractmethod
    def default_probability(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability of default within `t` years."""

    @jax.jit
    def survival(self, t: ArrayLike) -> Array:
        """Return the probability of no default within `t` years: 1 - `default_probability`."""
        return 1 - self.default_probability(t)

    @jax.jit
    def spread(self, t: ArrayLike) -> Array:
        """Return the spread, in decimals, of a `t`-year zero that recovers at maturity.

        After a default, the bond pays `recovery` of its face at `t`.
        """
        model, years = common_floats(self, t)
        years = jnp.maximum(years, INSTANT)
        return -jnp.log1p(-(1 - model.recovery) * model.default_probability(years)) / years


class ShiftedCurve(DefaultCurve):
    """A model whose default intensity is higher by a constant `shift`."""

    model: Any
    shift: Any

    @property
    def recovery(self) -> Array:
        return self.model.recovery

    def default_probability(self, t: ArrayLike) -> Array:
        survival = self.model.survival(t) * jnp.exp(-self.shift * jnp.maximum(as_float(t), 0))
        return jnp.maximum(1 - survival, 0)
