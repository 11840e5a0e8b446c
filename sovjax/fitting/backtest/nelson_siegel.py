"""The simple rule for a left-out bond: a Nelson-Siegel curve through the other bonds' spreads."""

import numpy as np

DECAYS = np.geomspace(0.5, 30, 17)  # years
_FEWEST_BONDS = np.array([1, 3, 9])  # to fit the level, the slope too, and the curvature too
_RIDGE = 1e-12  # for bonds that share a maturity


def left_out_spreads(years: np.ndarray, spreads: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Return each bond's spread on the curve that is fitted to the others of its date.

    Each argument has an entry for each quote. `years` are the maturities or the durations, and
    `dates` number the dates from zero. Each fit is by least squares, at the one of `DECAYS` that
    suits its own bonds best. A bond with no others has NaN.
    """

    def over_others(terms: np.ndarray) -> np.ndarray:
        totals = np.zeros((dates.max() + 1, *terms.shape[1:]))
        np.add.at(totals, dates, terms)
        return totals[dates] - terms

    others = np.bincount(dates)[dates] - 1
    is_used = others[:, None] >= _FEWEST_BONDS
    predicted = np.full(len(years), np.nan)
    most_explained = np.full(len(years), -np.inf)
    for decay in DECAYS:
        loadings = _loadings(years / decay)
        normal = over_others(loadings[:, :, None] * loadings[:, None])
        normal = np.where(is_used[:, :, None] & is_used[:, None], normal, np.eye(3))
        moments = is_used * over_others(loadings * spreads[:, None])
        betas = np.linalg.solve(normal * (1 + _RIDGE * np.eye(3)), moments[..., None])[..., 0]
        explained = np.sum(betas * moments, axis=1)
        predicted = np.where(
            explained > most_explained, np.sum(betas * loadings, axis=1), predicted
        )
        most_explained = np.maximum(explained, most_explained)
    return np.where(others > 0, predicted, np.nan)


def _loadings(x: np.ndarray) -> np.ndarray:
    slope = -np.expm1(-x) / x
    return np.column_stack([np.ones_like(x), slope, slope - np.exp(-x)])
