"""The weight of a likelihood, which widens its posterior for errors that it does not describe.

This is the magnitude adjustment of Pauli, Racugno & Ventura (2011): the weight at which the
posterior has the variance that the estimate really has. In least squares, that variance cannot be
read from the residuals' autocorrelations, because the fit absorbs the slowest errors. It comes from
a model of their low frequencies, averaged over what the residuals leave possible (Müller 2014).
"""

import numpy as np
import pandas as pd
from scipy.linalg import matmul_toeplitz
from scipy.special import fdtrc, softmax

from sovjax.fitting.likelihood import Estimate
from sovjax.fitting.persistence import FEWEST_DATES, SLOWEST_HALF_LIFE, yearly_share

_MOST_COSINES = 32
_SIGNIFICANCE = 0.05  # at which errors are found to persist
# The prior is even over these. The half-lives are shares of the sample's length, and the least of
# them looks like white noise to every cosine.
_HALF_LIVES = np.geomspace(1 / 200, SLOWEST_HALF_LIFE, 10)
_SLOW_SHARES = np.sin(np.linspace(0, np.pi / 2, 12))[:, None] ** 2


def sandwich_weight(estimate: Estimate, is_free: np.ndarray) -> float:
    """Return the weight that allows for fat tails, if the scores are uncorrelated over time."""
    scores = estimate.scores[:, is_free]
    information = estimate.information[np.ix_(is_free, is_free)]
    inflation = np.sum(scores.T * np.linalg.solve(information, scores.T)) / max(is_free.sum(), 1)
    return float(1 / np.fmax(inflation, 1))


def least_squares_weight(residuals: np.ndarray, jacobian: np.ndarray, dates: pd.Index) -> float:
    """Return the share of a fit's quotes that counts as independent evidence.

    `residuals` are standardised, by date and series, with NaN where nothing is quoted. `jacobian`
    has their derivatives on one more axis, in coordinates in which a change of 1 is large.
    """
    is_quoted = ~np.isnan(residuals).all(axis=1)
    count = is_quoted.sum()
    if count < max(FEWEST_DATES, 2 * jacobian.shape[-1] + 2):
        return yearly_share(dates)
    # The series' main component stands for them all, in proportion to its variance.
    components, sizes, loadings = np.linalg.svd(
        np.nan_to_num(residuals[is_quoted]), full_matrices=False
    )
    regressors = loadings[0] @ np.nan_to_num(jacobian[is_quoted])
    inflation = count / _effective_size(components[:, 0], regressors)
    return float(1 / (1 + sizes[0] ** 2 / count * max(inflation - 1, 0)))


def _effective_size(residuals: np.ndarray, regressors: np.ndarray) -> float:
    """Return how many independent errors would leave a regression's estimates as uncertain."""
    count = len(residuals)
    directions, slopes, _ = np.linalg.svd(regressors, full_matrices=False)
    # Along a flat ridge the fit absorbs nothing. If nothing else is left, the level stands in.
    fitted = directions[:, slopes > 1] if (slopes > 1).any() else np.full((count, 1), count**-0.5)
    rank = fitted.shape[1]
    cosine_count = min(_MOST_COSINES, (count - rank) // 2)
    angles = np.pi * np.outer(np.arange(count) + 0.5, np.arange(1, cosine_count + 1)) / count
    # The fit changes nothing that is orthogonal to its regressors, so these averages are unbiased.
    cosines = np.linalg.qr(np.hstack([fitted, np.cos(angles)]))[0][:, rank:]
    averages = residuals @ cosines
    squares = np.sum((residuals - fitted @ (residuals @ fitted)) ** 2)
    others = count - rank - cosine_count
    variance_ratio = np.mean(averages**2) / ((squares - np.sum(averages**2)) / others)
    if fdtrc(cosine_count, others, variance_ratio) > _SIGNIFICANCE:
        return count
    # With the noise's size unknown, the posterior is Student's t on the effective size less the
    # rank. Its squared scale is then the squares over those degrees of freedom.
    return rank + squares / _variance_along(fitted, cosines, averages)


def _variance_along(fitted: np.ndarray, cosines: np.ndarray, averages: np.ndarray) -> float:
    """Return the posterior mean of the errors' variance along the `fitted` orthonormal columns.

    The errors are an AR(1) plus white noise, which stands for any quicker part. The evidence is
    their `averages` along the `cosines`, whose likelihood is the restricted one of REML.
    """
    count = len(fitted)
    log_likelihoods = []
    variances = []
    for half_life in count * _HALF_LIVES:
        correlations = np.exp2(-np.arange(count) / half_life)
        slow, axes = np.linalg.eigh(cosines.T @ matmul_toeplitz(correlations, cosines))
        slow_along_fit = np.diag(fitted.T @ matmul_toeplitz(correlations, fitted)).mean()
        spectra = 1 - _SLOW_SHARES + _SLOW_SHARES * slow / slow.mean()
        along_fit = 1 - _SLOW_SHARES + _SLOW_SHARES * slow_along_fit / slow.mean()
        scales = np.mean((averages @ axes) ** 2 / spectra, axis=1, keepdims=True)
        log_likelihoods.append(-np.log(scales * spectra).sum(axis=1) / 2)
        variances.append(scales * along_fit)
    return softmax(np.ravel(log_likelihoods)) @ np.ravel(variances)
