"""The shape that a sovereign's CDS curve usually has at a given level of spread.

The log of the spread at a tenor, less that at five years, is a steepness times a fixed profile,
plus a random walk in the log of the tenor. The curve has one steepness up to five years and another
beyond. Each is normal given the level, so the quotes update it as in any linear model. Every
function takes NumPy's arrays or JAX's.
"""

from typing import Any, NamedTuple

import numpy as np

TENORS = np.array([0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30])
PIVOT = 5.0
# The spreads at which each end is halfway from its calmest shape to its most distressed.
SHORT_MIDPOINT = 0.1
LONG_MIDPOINT = 0.02
_MOST_INVERTED = -0.8  # a steepness. Much lower, and the forward hazard would be negative
_STEEPEST = 3.0


class CDSCurvePrior(NamedTuple):
    """Each pair is an intercept and a slope in the `distress` of the five-year spread."""

    profile: tuple[float, ...]  # at the `TENORS`: -1 at one year, 0 at five and 1 at ten
    short: tuple[float, float]  # the mean of ln(five-year spread / one-year spread)
    short_sd: tuple[float, float]
    long: tuple[float, float]  # the mean of ln(ten-year spread / five-year spread)
    long_sd: tuple[float, float]
    noise: float  # the deviation of the random walk over a unit of log tenor
    # The years of history that count as one observation: of a country's mean shape, and of how
    # its shape responds to the level.
    memory: tuple[float, float]


class Steepness(NamedTuple):
    """What is known of one curve's two ends, given its quotes."""

    short: Any
    short_sd: Any
    long: Any
    long_sd: Any


def distress(spread: Any, midpoint: float) -> Any:
    """Return a measure of a spread, in decimals, that runs from 0 to 1."""
    return spread / (spread + midpoint)


def profiles(prior: CDSCurvePrior, tenors: Any) -> tuple[Any, Any]:
    """Return the loadings of the log spreads at these tenors on each end's steepness."""
    xp = tenors.__array_namespace__()
    profile = xp.interp(xp.log(tenors), xp.log(TENORS), xp.asarray(prior.profile))
    return xp.minimum(profile, 0), xp.maximum(profile, 0)


def log_shape(prior: CDSCurvePrior, steepness: Steepness, tenors: Any) -> Any:
    """Return ln(spread / five-year spread) at the `tenors`, on a last axis."""
    short, long = profiles(prior, tenors)
    return steepness.short[..., None] * short + steepness.long[..., None] * long


def steepness_given(prior: CDSCurvePrior, tenors: Any, spreads: Any) -> Steepness:
    """Update the prior with `spreads` in decimals, which are NaN where they are not quoted.

    Their last axis runs over the `tenors`, in rising order.
    """
    xp = spreads.__array_namespace__()
    quoted = spreads > 0
    tenors = xp.broadcast_to(tenors, spreads.shape)
    logs = xp.log(xp.where(quoted, spreads, 0.01))
    short, long = profiles(prior, tenors)
    usual = _usual(prior, tenors, logs, quoted)

    # Each quote and the one before it give one step of the curve.
    places = xp.arange(spreads.shape[-1])
    earlier = quoted[..., None, :] & (places < places[:, None])
    previous = xp.max(xp.where(earlier, places, 0), axis=-1)
    paired = quoted & earlier.any(axis=-1)
    rise, short, long, width = (
        xp.where(paired, values - xp.take_along_axis(values, previous, axis=-1), 0)
        for values in (logs, short, long, xp.log(tenors))
    )
    surprise = rise - usual.short[..., None] * short - usual.long[..., None] * long
    sharpness = 1 / (prior.noise**2 * xp.where(paired, width, 1))

    def updated(mean: Any, sd: Any, loading: Any) -> tuple[Any, Any]:
        precision = sd**-2 + xp.sum(sharpness * loading**2, axis=-1)
        mean = mean + xp.sum(sharpness * loading * surprise, axis=-1) / precision
        return xp.clip(mean, _MOST_INVERTED, _STEEPEST), precision**-0.5

    return Steepness(
        *updated(usual.short, usual.short_sd, short), *updated(usual.long, usual.long_sd, long)
    )


def usual_steepness(prior: CDSCurvePrior, spread: Any) -> Steepness:
    """Return the prior at a five-year `spread`, in decimals."""
    near = distress(spread, SHORT_MIDPOINT)
    far = distress(spread, LONG_MIDPOINT)
    return Steepness(
        prior.short[0] + prior.short[1] * near,
        prior.short_sd[0] + prior.short_sd[1] * far,
        prior.long[0] + prior.long[1] * far,
        prior.long_sd[0] + prior.long_sd[1] * far,
    )


def _usual(prior: CDSCurvePrior, tenors: Any, logs: Any, quoted: Any) -> Steepness:
    """Return the prior at the five-year spread that the nearest quote implies."""
    xp = logs.__array_namespace__()
    distances = xp.where(quoted, xp.abs(xp.log(tenors / PIVOT)), xp.inf)
    nearest = xp.argmin(distances, axis=-1, keepdims=True)
    tenor, log_quote = (xp.take_along_axis(values, nearest, axis=-1) for values in (tenors, logs))
    spread = xp.exp(log_quote[..., 0])
    for _ in range(4):
        usual = usual_steepness(prior, spread)
        spread = xp.exp(log_quote - log_shape(prior, usual, tenor))[..., 0]
    return usual


def log_errors(
    prior: CDSCurvePrior, steepness: Steepness, tenors: Any, quoted: Any, wanted: Any
) -> Any:
    """Return the deviation of the log spread at each of the `wanted` tenors, on a last axis.

    It is zero at a tenor that is `quoted`, and grows with the distance from one.
    """
    xp = quoted.__array_namespace__()
    wanted = xp.asarray(wanted)
    tenors = xp.broadcast_to(tenors, quoted.shape)[..., None, :]
    quoted = quoted[..., None, :]
    below = xp.max(xp.where(quoted & (tenors <= wanted[:, None]), tenors, 0), axis=-1)
    above = xp.min(xp.where(quoted & (tenors >= wanted[:, None]), tenors, xp.inf), axis=-1)
    inside = (below > 0) & (above < xp.inf)
    end = xp.where(inside, wanted, xp.where(below > 0, below, xp.minimum(above, TENORS[-1])))
    short, long = (
        a - b for a, b in zip(profiles(prior, wanted), profiles(prior, end), strict=True)
    )
    back = xp.log(wanted / xp.where(inside, below, wanted))
    ahead = xp.log(xp.where(inside, above, wanted) / wanted)
    # Between two quotes the random walk is a Brownian bridge.
    walked = xp.abs(xp.log(wanted / end)) + back * ahead / xp.maximum(back + ahead, 1e-12)
    variance = (
        (steepness.short_sd[..., None] * short) ** 2
        + (steepness.long_sd[..., None] * long) ** 2
        + prior.noise**2 * walked
    )
    return xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1)), 0)
