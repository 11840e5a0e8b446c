"""Sandwich standard errors, and which estimates deserve one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels.stats.sandwich_covariance import S_hac_simple

from sovjax.calibration.parameters import Parameter, Space
from sovjax.estimation.maximum import Likelihood, in_coordinates
from sovjax.estimation.tables import estimate_row
from sovjax.numerics.search import Peak

_STEP = 1e-5
# In coordinates: an error of a factor of e, or of the parameter's scale when it is near zero.
_WIDEST_ERROR = 1.0
_LEAST_CURVATURE = 0.1  # an error of 3, which spans most of the range between the bounds


def infer(likelihood: Likelihood, limits: Sequence[Parameter], peak: Peak) -> pd.DataFrame:
    """The `parameters` table. The errors take estimates on a bound as known."""
    space = Space.of(limits)
    lower, upper = space.box
    inside = (lower < peak.point) & (peak.point < upper)
    errors = np.full(len(inside), np.inf)
    if peak.converged and inside.any():
        transformed = in_coordinates(likelihood, space)
        errors[inside] = sandwich_errors(*_derivatives(transformed, peak.point, inside))
    rows = zip(limits, space.values(peak.point), errors * space.stretch(peak.point), strict=True)
    return pd.DataFrame([estimate_row(*row, peak.converged) for row in rows])


def _derivatives(
    likelihood: Likelihood, point: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each date's score, and minus the Hessian. Differences reuse the compiled gradient."""
    scores, rows = [], []
    for step in _STEP * np.eye(len(point))[moving]:
        (above, slope_above), (below, slope_below) = map(likelihood, (point + step, point - step))
        scores.append((above - below) / (2 * _STEP))
        rows.append((slope_below - slope_above)[moving] / (2 * _STEP))
    return np.column_stack(scores), (np.array(rows) + np.array(rows).T) / 2


def sandwich_errors(scores: np.ndarray, information: np.ndarray) -> np.ndarray:
    """From scores by date, in coordinates in which a change of 1 is large."""
    dates, count = scores.shape
    if dates <= count or not np.isfinite(information.sum() + scores.sum()):
        return np.full(count, np.inf)
    curvatures, axes = np.linalg.eigh(information)
    curvatures = np.maximum(curvatures, _LEAST_CURVATURE)
    bread = axes / curvatures @ axes.T
    scores = scores - scores.mean(axis=0)
    meat = S_hac_simple(scores, nlags=newey_west_lags(scores)) * dates / (dates - count)
    covariance = axes.T @ bread @ meat @ bread @ axes
    # Nothing is less sure than the bounds allow. A larger error would leak into every parameter.
    capped = axes / np.sqrt(np.maximum(np.diag(covariance) * _LEAST_CURVATURE, 1))
    # Along a flat ridge the scores vanish too, and the sandwich alone would look tight.
    along_ridges = axes**2 @ ((curvatures < _WIDEST_ERROR**-2) / curvatures)
    return np.sqrt(np.maximum(np.diag(capped @ covariance @ capped.T), along_ridges))


def newey_west_lags(scores: np.ndarray) -> int:
    """Andrews's (1991) AR(1) bandwidth. Pricing errors persist, and so do the scores."""
    energy = np.sum(scores**2, axis=0)
    rho = np.sum(scores[1:] * scores[:-1], axis=0) / np.where(energy > 0, energy, 1)
    weights = ((1 + rho) / (1 - rho)) ** 2
    alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=weights)
    return int(min(1.1447 * (alpha * len(scores)) ** (1 / 3), len(scores) / 4))
