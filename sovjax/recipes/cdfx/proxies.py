"""Residuals that are linear in the factors, whose filter gives the first guess of their path.

Each is a straddle's or a CDS's, expanded in the model's exponents about those of a market whose vol
and hazard are constant, at the quoted level. So it costs no exponential.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Proxy(NamedTuple):
    """The residual is `weights` times the exponents, less `offsets`. The dates are last."""

    weights: Any  # tenors x exponents x dates
    offsets: Any
    quoted: Any

    def at(self, exponent: Array) -> Array:
        """(The slope in each factor, then the residual at zero) x tenors x dates."""
        terms = jnp.einsum("ctn,tnd->ctd", exponent, self.weights)
        return jnp.concatenate([terms[1:], terms[:1] - self.offsets])


def straddle_proxy(terms: Array, nodes: Array, total_variance: Array, quoted: Array) -> Proxy:
    """`terms` are those of Black's price over its vega, by node."""
    exponent = total_variance[:, None] * (nodes[..., None] ** 2 + 0.25) / 2
    return _held(Proxy(terms, jnp.sum(terms * exponent, axis=1), quoted))


def cds_proxy(legs: Array, spreads: Array, exponent: Array, quoted: Array) -> Proxy:
    """`legs` are `Dated.cds_weights`. `exponent` is the quoted hazard times each survival time."""
    protection, annuity = legs.transpose(1, 2, 0, 3) * jnp.exp(-exponent)
    weights = (spreads[:, None] * annuity - protection) / annuity.sum(axis=1, keepdims=True)
    return _held(Proxy(weights, jnp.sum(weights * (1 + exponent), axis=1), quoted))


def _held(proxy: Proxy) -> Proxy:
    """A market's last quotes stand in for a gap, in which a factor would otherwise roam."""
    quoted = proxy.quoted.any(axis=0)
    last = lax.cummax(jnp.where(quoted, np.arange(len(quoted)), 0))
    return jax.tree.map(lambda field: field[..., last].astype(float), proxy)
