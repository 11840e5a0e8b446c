"""Sandwich standard errors, from an estimate's scores and information."""

from operator import itemgetter

import jax
import numpy as np
from statsmodels.stats.sandwich_covariance import S_hac_simple

from sovjax.fitting.batch import SolvedBatch
from sovjax.numerics.status import Status

# In coordinates: an error of a factor of e, or of the parameter's scale when it is near zero.
_WIDEST_ERROR = 1.0
_LEAST_CURVATURE = 0.1  # an error of 3, which spans most of the range between the bounds


def parameter_errors(solved: SolvedBatch, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the standard errors of the estimates, by lane and parameter."""
    lanes, count = solved.estimate.values.shape
    return delta_method(solved, np.broadcast_to(np.eye(count), (lanes, count, count)), weights)


def errors_of_many_parameters(solved: SolvedBatch) -> np.ndarray:
    """Return `parameter_errors` for one lane, which may have more parameters than dates.

    Its scores must be uncorrelated over time. No error is less than the information implies.
    """
    bounds, estimate = jax.tree.map(itemgetter(0), (solved.batch.problem._bounds, solved.estimate))
    errors = np.full(len(estimate.values), np.inf)
    inside = np.flatnonzero(bounds.is_inside(estimate.values))
    curvatures, axes = np.linalg.eigh(estimate.information[np.ix_(inside, inside)])
    bread = axes / np.maximum(curvatures, _LEAST_CURVATURE) @ axes.T
    sandwich = np.sum((estimate.scores[:, inside] @ bread) ** 2, axis=0)
    errors[inside] = np.sqrt(np.maximum(sandwich, np.diag(bread)))
    return (errors * bounds.jacobian(estimate.values))[None]


def delta_method(
    solved: SolvedBatch, jacobians: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the standard errors by lane and quantity, from its derivatives in the parameters.

    An estimate on a bound counts as known. An error is infinite if the search did not converge, or
    if all that it rests on is known. `weights` say that each lane's search included a prior, beside
    the likelihood raised to that power.
    """
    errors = np.full(jacobians.shape[:2], np.inf)
    for lane in np.flatnonzero(solved.estimate.status == Status.OK):
        bounds, estimate = jax.tree.map(
            itemgetter(lane), (solved.batch.problem._bounds, solved.estimate)
        )
        if not len(inside := np.flatnonzero(bounds.is_inside(estimate.values))):
            continue
        scores = estimate.scores.reshape(len(estimate.scores), -1, len(estimate.values)).sum(axis=1)
        scores = scores[scores.any(axis=1)][:, inside]  # by date, without the padding
        jacobian = (jacobians[lane] * bounds.jacobian(estimate.values))[:, inside]
        information = estimate.information[np.ix_(inside, inside)]
        sandwich = sandwich_errors(scores, information, jacobian)
        if weights is not None and np.isfinite(weights[lane] * information).all():
            # What a prior sets has no scores, so the sandwich alone would call it exact.
            curvatures, axes = np.linalg.eigh(weights[lane] * information)
            variances = 1 / np.maximum(curvatures, _LEAST_CURVATURE)
            posterior = np.sqrt((jacobian @ axes) ** 2 @ variances)
            sandwich = np.where(np.isfinite(sandwich), np.maximum(sandwich, posterior), posterior)
        errors[lane] = np.where(jacobian.any(axis=1), sandwich, np.inf)
    return errors


def sandwich_errors(
    scores: np.ndarray, information: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """Return the standard errors of a function of the coordinates, given its `jacobian`."""
    dates, count = scores.shape
    if dates <= count or not np.isfinite(information.sum() + scores.sum()):
        return np.full(len(jacobian), np.inf)
    curvatures, axes = np.linalg.eigh(information)
    curvatures = np.maximum(curvatures, _LEAST_CURVATURE)
    bread = axes / curvatures @ axes.T
    meat = long_run_covariance(scores - scores.mean(axis=0)) * dates / (dates - count)
    covariance = axes.T @ bread @ meat @ bread @ axes
    # Nothing is less sure than the bounds allow. A larger error would leak into every parameter.
    capped = jacobian @ axes / np.sqrt(np.maximum(np.diag(covariance) * _LEAST_CURVATURE, 1))
    # Along a flat ridge the scores vanish too, and the sandwich alone would look tight.
    along_ridges = (jacobian @ axes) ** 2 @ ((curvatures < _WIDEST_ERROR**-2) / curvatures)
    return np.sqrt(np.maximum(np.diag(capped @ covariance @ capped.T), along_ridges))


def long_run_covariance(centred: np.ndarray) -> np.ndarray:
    """Return the Newey-West covariance of the sum over dates, from dates x series."""
    return S_hac_simple(centred, nlags=newey_west_lags(centred) if centred.any() else 0)


def newey_west_lags(scores: np.ndarray) -> int:
    """Return Andrews's (1991) AR(1) bandwidth. Pricing errors persist, and so do the scores."""
    energy = np.sum(scores**2, axis=0)
    rho = np.sum(scores[1:] * scores[:-1], axis=0) / np.where(energy > 0, energy, 1)
    weights = ((1 + rho) / (1 - rho)) ** 2
    alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=weights)
    return int(min(1.1447 * (alpha * len(scores)) ** (1 / 3), len(scores) / 4))
