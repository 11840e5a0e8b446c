"""R-hat and effective sample size on ranks (Vehtari and others, 2021), by numpyro's formulas.

Each takes chains x draws x parameters.
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata


def r_hat(draws: np.ndarray) -> np.ndarray:
    """The worse of those for the centre and for the spread. Infinite if no chain moved."""
    folded = np.abs(draws - np.median(draws, axis=(0, 1)))
    with np.errstate(invalid="ignore", divide="ignore"):
        found = np.maximum(*(split_gelman_rubin(_scores(each)) for each in (draws, folded)))
    return np.nan_to_num(found, nan=np.inf, posinf=np.inf)


def effective_size(draws: np.ndarray) -> np.ndarray:
    count, half = draws[..., 0].size, draws.shape[1] // 2
    with np.errstate(invalid="ignore", divide="ignore"):
        found = effective_sample_size(_scores(np.vstack([draws[:, :half], draws[:, -half:]])))
    # Draws that alternate can give a negative estimate. This cap is Stan's.
    return 1 / np.maximum(1 / np.nan_to_num(found, nan=1), 1 / (count * np.log10(count)))


def _scores(draws: np.ndarray) -> np.ndarray:
    ranks = rankdata(draws.reshape(-1, draws.shape[-1]), axis=0)
    return ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(draws.shape)
