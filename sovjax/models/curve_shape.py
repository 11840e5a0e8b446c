"""A default curve between and beyond its quotes, where it follows a given shape.

A bootstrap sets the mean hazard between each quote and the next. The shape spreads that mean over
time, and carries the curve on before the first quote and after the last.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.market.curves import Curve
from sovjax.priors.cds_curve import (
    PIVOT,
    TENORS,
    CDSCurvePrior,
    log_errors,
    log_shape,
    steepness_given,
)

# A minute later than the tenors, since a curve's knots must differ from any quote's maturity.
GRID = TENORS + 2e-6
# The names of the forward hazards up to each of the tenors, and the spans over which they hold.
HAZARDS = tuple("hazard_6m" if years < 1 else f"hazard_{years:g}y" for years in TENORS)
_STARTS = np.r_[0, TENORS[:-1]]
_SPANS = np.r_[np.diff(_STARTS), np.inf]
_LEAST_HAZARD = 1e-9


class CurveShape(NamedTuple):
    log_hazards: Any  # the log of the mean hazard up to each time of the `GRID`, plus any constant
    between_quotes: Any = True  # if False, the hazard is flat from the first quote to the last

    def curve(self) -> Curve:
        """Return the shape's own hazards, none of which is negative."""
        cumulative = lax.cummax(GRID * jnp.exp(self.log_hazards))
        return Curve(
            GRID, jnp.diff(cumulative, prepend=0) / np.diff(GRID, prepend=0) + _LEAST_HAZARD
        )


def years_in_spans(t: Any) -> Any:
    """Return on a last axis how much of the time up to `t` falls under each of the `HAZARDS`."""
    return t.__array_namespace__().clip(
        t[..., None] - _STARTS.astype(t.dtype), 0, _SPANS.astype(t.dtype)
    )


def usual_log_hazards(prior: CDSCurvePrior, tenors: Any, spreads: Any, score: Any = None) -> Any:
    """Return the `log_hazards` that the prior expects, given `spreads` at these `tenors`.

    With a `score`, each unquoted tenor is so many of its deviations higher.
    """
    steepness = steepness_given(prior, tenors, spreads)
    usual = log_shape(prior, steepness, TENORS)
    if score is None:
        return usual
    return usual + score * log_errors(prior, steepness, tenors, spreads > 0, TENORS)


def log_hazards_of_bonds(
    prior: CDSCurvePrior | None, cumulative: Any, recovery: Any, shortest: Any
) -> Any:
    """Return a model's own `log_hazards`, with the prior's shape before the `shortest` bond.

    `cumulative` is its cumulative hazard on the `GRID`, on a last axis.
    """
    xp = cumulative.__array_namespace__()
    modelled = xp.log(xp.maximum(cumulative / GRID, _LEAST_HAZARD))
    if prior is None:
        return modelled
    spread = (1 - recovery) * xp.exp(modelled[..., list(TENORS).index(PIVOT)])
    usual = usual_log_hazards(prior, np.array([PIVOT]), spread[..., None])
    # The last time of the grid that is no later than that bond is where the two meet.
    joint = xp.maximum(xp.sum(shortest[..., None] >= TENORS, axis=-1, keepdims=True) - 1, 0)
    gap = xp.take_along_axis(modelled - usual, joint, axis=-1)
    return xp.where(xp.arange(len(TENORS)) < joint, usual + gap, modelled)


def shaped(times: Array, hazards: Array, quoted: Array, shape: CurveShape | None) -> Curve:
    """Return one curve of hazards, from their means up to each of the `times`.

    Only the `times` that are `quoted` bind it. With no `shape`, it is flat between them all.
    """
    if shape is None:
        return Curve(times, hazards)
    knots = jnp.sort(jnp.append(GRID, times))
    usual = shape.curve()
    later = quoted & (times >= knots[:, None])
    earlier = quoted & (times < knots[:, None])
    places = jnp.arange(1, len(times) + 1)
    previous = jnp.max(jnp.where(earlier, places, 0), axis=1)
    inside = later.any(axis=1)
    # Beyond the last quote, the whole curve up to it sets the level.
    start = jnp.where(inside, previous, 0)
    end = jnp.maximum(jnp.where(inside, jnp.argmax(later, axis=1) + 1, previous), 1)

    def rise(totals: Array) -> Array:
        from_zero = jnp.append(0, totals)
        return from_zero[end] - from_zero[start]

    total = rise(jnp.cumsum(hazards * jnp.diff(times, prepend=0)))
    middles = knots - jnp.diff(knots, prepend=0) / 2
    along_the_shape = total * usual.forward_rate(middles) / rise(times * usual.zero_rate(times))
    flat = (start > 0) & ~jnp.asarray(shape.between_quotes)
    return Curve(knots, jnp.where(flat, total / rise(times), along_the_shape))
