"""What follows from a model's default probabilities and its recovery."""

from abc import abstractmethod

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.market.credit import INSTANT
from sovjax.numerics.arrays import common_floats
from sovjax.numerics.printing import Printable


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
