"""Starting points for the search, from the data."""

import numpy as np

from sovjax.estimation.cdfx.parameters import NAMES
from sovjax.estimation.cdfx.quotes import Quotes

# Peaks differ in what they explain the skew by, and in which market they fit the closer.
_THEMES = (
    # jump_mean, kappa_z, share of the intensity from v, kappa_v, cds_error_sd
    (0.2, -0.3, 0.2, 3.0, 0.05),
    (1.0, 0.1, 0.1, 3.0, 0.2),
    (0.5, -0.3, 0.5, 1.0, 0.2),
    (2.0, -0.1, 0.1, 6.0, 0.05),
    (0.2, 5.0, 0.05, 0.5, 0.4),
    (0.2, 1.5, 0.3, 15.0, 0.4),
)


def starting_points(quotes: Quotes, count: int, recovery: float) -> np.ndarray:
    """Starts x parameters. After the first few, each is a seeded variation on one of them."""
    variance = np.nanmedian([straddle.vol**2 for straddle in quotes.straddles])
    hazard = np.nanmedian(quotes.spreads) / (1 - recovery)
    rng = np.random.default_rng(0)
    starts = []
    for n in range(count):
        jump, kappa_z, share, kappa_v, cds_error = _THEMES[n % len(_THEMES)]
        # Default may not account for more than half of the options' variance.
        jump = min(jump, np.sqrt(variance / (2 * hazard)))
        values = {
            "kappa_v": kappa_v,
            "theta_v": kappa_v * variance,
            "sigma_v": 2.5 * np.sqrt(kappa_v * variance),
            "kappa_z": kappa_z,
            "theta_z": max(kappa_z, 0.1) * hazard,
            "sigma_z": np.sqrt(max(kappa_z, 0.1) * 5 * hazard),
            "beta": share * hazard / variance,
            "rho": -0.5,
            "jump_mean": jump,
            "jump_variance": 0.05,
            "kappa_v_physical": 3.0,
            "kappa_z_physical": 0.5,
            "cds_error_sd": cds_error,
            "option_error_sd": 0.08 * np.sqrt(variance),
        }
        spread = 0.5 if n >= len(_THEMES) else 0.0
        starts.append([values[name] * np.exp(spread * rng.standard_normal()) for name in NAMES])
    return np.array(starts)
