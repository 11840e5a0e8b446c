"""The usual prior of a model's parameter."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

NINETY = NormalDist().inv_cdf(0.95)  # half the width of a 90% interval, in deviations


class SinhNormal(NamedTuple):
    """Normal in asinh(value / scale): like a log-normal above the scale, and a normal below."""

    centre: Any
    width: Any
    scale: Any

    @classmethod
    def between(cls, low: Any, high: Any, scale: Any) -> "SinhNormal":
        """Return the one that has 90% of its mass in that range."""
        first = np.arcsinh(low / scale)
        last = np.arcsinh(high / scale)
        return cls(*map(np.asarray, ((first + last) / 2, (last - first) / (2 * NINETY), scale)))

    def log_prob(self, value: Array) -> Array:
        density = norm.logpdf(jnp.arcsinh(value / self.scale), self.centre, self.width)
        return density - jnp.log(value**2 + self.scale**2) / 2

    def cdf(self, value: Array) -> Array:
        return norm.cdf(jnp.arcsinh(value / self.scale), self.centre, self.width)
