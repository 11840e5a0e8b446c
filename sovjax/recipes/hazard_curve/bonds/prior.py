"""What is believed of a date's curve before its bond prices are seen."""

from typing import Any, NamedTuple

import numpy as np

from sovjax.priors.cds_curve import (
    SHORT_MIDPOINT,
    TENORS,
    CDSCurvePrior,
    distress,
    log_shape,
    usual_steepness,
)

# The log hazards depart from the usual shape as a Matern process in the log of the tenor. In calm
# markets its deviation gives the five-year over the one-year spread about the spread of real CDS.
_CALM_SD = 0.5
_DISTRESSED_SD = 1.2
_LENGTH = 1.5
_LEVEL_SD = 10.0  # times that deviation, so that the prices alone set the level
# A bond's usual pricing error: a spread, plus a share of the country's.
_LEAST_NOISE = 3e-4
_NOISE_SHARE = 0.025
LOG_NOISE_SD = 0.7
_RECOVERY_SD = 0.9  # of its logit
_LOG_YEARS = np.log((TENORS + np.r_[0, TENORS[:-1]]) / 2)  # to the middle of each hazard's span
# The forward hazards of the usual CDS curve have humps, which their nearest parabola has not.
_SMOOTHING = np.vander(_LOG_YEARS, 3) @ np.linalg.pinv(np.vander(_LOG_YEARS, 3))


def _whitening() -> np.ndarray:
    """Return the matrix that turns departures from the usual shape into independent normals."""
    distances = 3**0.5 * np.abs(_LOG_YEARS - _LOG_YEARS[:, None]) / _LENGTH
    covariance = (1 + distances) * np.exp(-distances) + _LEVEL_SD**2
    return np.linalg.inv(np.linalg.cholesky(covariance))


_WHITENING = _whitening()


class CurvePrior(NamedTuple):
    """The centres of one date's prior, or of many dates' on a first axis."""

    log_hazards: Any  # forward ones, up to each of the `TENORS`
    deviation: Any  # of those from that shape
    recovery: Any
    noise_bp: Any

    @classmethod
    def at(
        cls, prior: CDSCurvePrior | None, spreads: np.ndarray, recovery: np.ndarray
    ) -> "CurvePrior":
        """Return the prior by date, given the bonds' typical `spreads` in decimals."""
        hazards = usual_hazards(prior, spreads) * (spreads / (1 - recovery))[:, None]
        deviation = _CALM_SD + (_DISTRESSED_SD - _CALM_SD) * distress(spreads, SHORT_MIDPOINT)
        noise_bp = 1e4 * (_LEAST_NOISE + _NOISE_SHARE * spreads)
        return cls(np.log(hazards) @ _SMOOTHING, deviation, recovery, noise_bp)

    def scores(self, hazards: Any, recovery: Any, noise_bp: Any) -> Any:
        """Return a vector of independent standard normals under one date's prior."""
        xp = hazards.__array_namespace__()
        of_curve = _WHITENING @ (xp.log(hazards) - self.log_hazards) / self.deviation
        of_recovery = (logit(recovery) - logit(self.recovery)) / _RECOVERY_SD
        of_noise = xp.log(noise_bp / self.noise_bp) / LOG_NOISE_SD
        return xp.concat([of_curve, xp.stack([of_recovery, of_noise])])


def logit(share: Any) -> Any:
    xp = share.__array_namespace__()
    share = xp.maximum(share, 1e-9)
    return xp.log(share / (1 - share))


def usual_hazards(prior: CDSCurvePrior | None, spreads: np.ndarray) -> np.ndarray:
    """Return dates x `TENORS` of forward hazards, whose mean over five years is 1."""
    if prior is None:
        return np.ones((len(spreads), len(TENORS)))
    cumulative = TENORS * np.exp(log_shape(prior, usual_steepness(prior, spreads), TENORS))
    hazards = np.diff(cumulative, prepend=0) / np.diff(TENORS, prepend=0)
    return np.maximum(hazards, 0.01)  # a user's prior may be so inverted as to need less than none
