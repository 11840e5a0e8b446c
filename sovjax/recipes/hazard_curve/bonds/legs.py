"""Each bond's price as a weighted sum of survival probabilities, on one grid for all bonds.

Between two knots the survival curve is an exponential, which a polynomial through a few nodes
matches closely. So the weights are found once, and a search never sees a payment or a discount.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.market.bonds import CashFlows
from sovjax.market.curves import Curve
from sovjax.models.curve_shape import years_in_spans
from sovjax.priors.cds_curve import TENORS

_EDGES = np.r_[0, TENORS, 45, 100]
_NODES = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2  # Chebyshev's, as shares of a span
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES))
_YEARS_IN_SPANS = years_in_spans(np.ravel(_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * _NODES))


def legs_of(flows: CashFlows, usd: Curve) -> Array:
    """Return bonds x 2 x nodes: the weights of the payments, and of the face at default."""
    ends = flows.times.T
    starts = ends - jnp.diff(ends, axis=0, prepend=0)
    times = jnp.stack([starts, (starts + ends) / 2, ends])
    first, _, last = usd.discount(times)
    payments = jnp.stack([0 * last, 0 * last, flows.amounts.T * last])
    # Each period's value of a default, by parts and then by Simpson's rule.
    fall = (first - last) / 6
    on_default = flows.face.T * jnp.stack([first - fall, -4 * fall, -last - fall])

    is_inside = times[..., None] >= _EDGES[:-1]
    is_inside &= times[..., None] < np.r_[_EDGES[1:-1], np.inf]
    shares = jnp.sum((times[..., None] - _EDGES[:-1]) / np.diff(_EDGES), axis=-1, where=is_inside)
    basis = jnp.minimum(shares, 1)[..., None] ** np.arange(len(_NODES))[::-1].astype(float)
    weights = jnp.where(is_inside, jnp.stack([payments, on_default])[..., None], 0)
    legs = jnp.einsum("lpcbs,pcbn->blsn", weights, basis @ _TO_COEFFICIENTS)
    return legs.reshape(*legs.shape[:2], -1)


def dirty_prices(legs: Array, hazards: Array, recovery: Array) -> Array:
    """Return prices per unit of face, as `bond_price` gives them with recovery of face value."""
    survival = jnp.exp(-_YEARS_IN_SPANS @ hazards)
    values = legs @ survival
    return values[..., 0] + recovery * values[..., 1]
