"""R-hat and effective sample size on ranks (Vehtari and others, 2021), by numpyro's formulas.

Both take an array of chains x draws x parameters.
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Return the worse R-hat of the centre and the spread. It is infinite if no chain moved."""
    folded = np.abs(draws - np.median(draws, axis=(0, 1)))
    with np.errstate(invalid="ignore", divide="ignore"):
        of_centre = split_gelman_rubin(_normal_scores(draws))
        of_spread = split_gelman_rubin(_normal_scores(folded))
    return np.nan_to_num(np.maximum(of_centre, of_spread), nan=np.inf, posinf=np.inf)


def effective_size(draws: np.ndarray) -> np.ndarray:
    count = draws[..., 0].size
    half = draws.shape[1] // 2
    split_chains = np.vstack([draws[:, :half], draws[:, -half:]])
    with np.errstate(invalid="ignore", divide="ignore"):
        sizes = effective_sample_size(_normal_scores(split_chains))
    # Draws that alternate can give a negative estimate. This cap is Stan's.
    return 1 / np.maximum(1 / np.nan_to_num(sizes, nan=1), 1 / (count * np.log10(count)))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = rankdata(draws.reshape(-1, draws.shape[-1]), axis=0)
    return ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(draws.shape)
