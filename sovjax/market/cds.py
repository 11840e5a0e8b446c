"""Credit default swaps on any model's survival curve."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sovjax.market.credit import INSTANT, CreditModel, check_pricing
from sovjax.market.curves import Curve, as_curve
from sovjax.numerics.arrays import along_new_axis, common_floats, with_rank

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Panels as shares of the maturity. They crowd near zero, where a survival curve bends most.
_PANEL_EDGES = np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
PREMIUM_YEAR = 365 / 360
HALF_DAY = 0.5 / 365  # a default is taken to come at noon


class CDSLegs(NamedTuple):
    """Both legs are present values per unit of notional."""

    protection: Array
    annuity: Array  # of a premium of 1 a year, paid continuously until default or maturity


@partial(jax.jit, static_argnames="recovery_of")
def cds_legs(
    model: CreditModel, t: ArrayLike, rate: ArrayLike | Curve, *, recovery_of: str = "face"
) -> CDSLegs:
    """Return the protection leg and the annuity of a CDS, per unit of notional.

    The maturity `t` is in years, and `rate` is a dollar zero rate in decimals or a `Curve`. Both
    broadcast against the fields of `model`. Protection pays 1 less `model.recovery` of the face if
    `recovery_of` is "face", or of a Treasury zero maturing at `t` if it is "treasury".
    """
    check_pricing(model, recovery_of)
    return quoted_legs(model, t, rate, standard=False, recovery_of=recovery_of)


def quoted_legs(
    model: CreditModel,
    t: ArrayLike,
    rate: ArrayLike | Curve,
    standard: bool,
    recovery_of: str = "face",
) -> CDSLegs:
    """Return the legs of a continuous premium, or of a `standard` contract of `t` years."""
    model, t, curve = common_floats(model, t, as_curve(rate))
    shape = jax.eval_shape(lambda: curve.discount(t) * model.default_probability(t)).shape
    times, weights = integration_rule(t, curve.times[:-1], len(shape))
    # In one call, or XLA would compile the model's formula and its derivatives twice.
    both = model.default_probability(jnp.concatenate([times, with_rank(t, times.ndim)]))
    defaulted = both[:-1]
    by_maturity = curve.discount(t) * both[-1]
    discounted = weights * curve.discount(times)
    # By parts, so that a model needs no default density.
    loss = by_maturity + jnp.sum(discounted * curve.forward_rate(times) * defaulted, axis=0)
    annuity = jnp.sum(discounted * (1 - defaulted), axis=0)
    if standard:
        annuity = standard_annuity(annuity, loss, 1 - curve.discount(t) * (1 - both[-1]) - loss, t)
    recovered = model.recovery * (loss if recovery_of == "face" else by_maturity)
    return CDSLegs(*jnp.broadcast_arrays(loss - recovered, annuity))


@partial(jax.jit, static_argnames="recovery_of")
def cds_spread(
    model: CreditModel, t: ArrayLike, rate: ArrayLike | Curve, *, recovery_of: str = "face"
) -> Array:
    """Return the par spread of a CDS with a continuous premium, in decimals a year.

    The arguments are those of `cds_legs`, and the result has their broadcast shape.
    """
    model, t = common_floats(model, t)
    legs = cds_legs(model, jnp.where(t == 0, t + INSTANT, t), rate, recovery_of=recovery_of)
    return legs.protection / legs.annuity


def quoted_spread(
    model: CreditModel, t: ArrayLike, rate: ArrayLike | Curve, standard: bool
) -> Array:
    """Return the par spread of `quoted_legs`."""
    protection, annuity = quoted_legs(model, t, rate, standard)
    return protection / annuity


def standard_annuity(continuous: Array, loss: Array, interest: Array, t: Any) -> Array:
    """Return a standard contract's annuity within 0.03% of `StandardCDS`, with no schedule.

    Each instant's premium waits for its quarter's end, and loses the `interest` on a continuous
    annuity for that long. `loss` is the value of 1 paid on default.
    """
    quarters = jnp.floor(4 * t)
    stub = t - quarters / 4
    wait = (quarters / 32 + stub * (0.5 - stub) / 2) / t
    return PREMIUM_YEAR * (continuous - wait * interest + HALF_DAY * loss)


def integration_rule(t: Array, knots: Array, rank: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights over [0, t], on a first axis ahead of `rank` others.

    No panel straddles a knot, where the forward rate jumps.
    """
    stacked = partial(along_new_axis, rank=rank)
    edges = [stacked(_PANEL_EDGES.astype(t.dtype)) * t, jnp.minimum(stacked(knots), t)]
    ordered = jnp.sort(jnp.concatenate(edges), axis=0)[:, None]
    half_widths = jnp.diff(ordered, axis=0) / 2
    times = ordered[:-1] + half_widths * stacked(1 + _NODES.astype(t.dtype))
    weights = half_widths * stacked(_WEIGHTS.astype(t.dtype))
    return jnp.concatenate(times), jnp.concatenate(weights)


@partial(jax.jit, static_argnames="t")
def quarterly_cds_spread(model: CreditModel, t: float, rate: ArrayLike | Curve) -> Array:
    """Return the spread by Carr & Wu's quarterly sums, which overstate it on a rising curve."""
    model, curve = common_floats(model, as_curve(rate))
    rank = (curve.discount(t) * model.default_probability(t)).ndim
    times, widths = (along_new_axis(array, rank) for array in quarterly_rule(t))
    defaulted, density = jax.jvp(model.default_probability, (times,), (np.ones_like(times),))
    discounted = widths * curve.discount(times)
    annuity = jnp.sum(discounted * (1 - defaulted), axis=0)
    return (1 - model.recovery) * jnp.sum(discounted * density, axis=0) / annuity


def quarterly_rule(t: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Carr & Wu's stand-in for the integrals: the value at the end of each quarter."""
    times = np.minimum(np.arange(1, np.ceil(4 * t - 1e-9) + 1) / 4, t)
    return times, np.diff(times, prepend=0)
