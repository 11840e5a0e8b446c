"""Starting points for the search, from the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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


def starting_points(names: Sequence[str], variance: float, hazard: float, count: int) -> np.ndarray:
    """Starts x parameters. After the first few, each is a seeded variation on one of them."""
    rng = np.random.default_rng(0)
    starts = []
    for n in range(count):
        jump, kappa_z, share, kappa_v, cds_error = _THEMES[n % len(_THEMES)]
        # Default may not account for more than half of the options' variance.
        jump = min(jump, np.sqrt(variance / (2 * hazard)))
        values = typical_values(variance, hazard, jump, kappa_z, share, kappa_v) | {
            "kappa_v_physical": 3.0,
            "kappa_z_physical": 0.5,
            "kappa_m_physical": 0.5,
            "cds_error_sd": cds_error,
            "option_error_sd": 0.08 * np.sqrt(variance),
            "cds_error_half_life_days": 30.0,
            "option_error_half_life_days": 30.0,
        }
        shocks = 0.5 * (n >= len(_THEMES)) * rng.standard_normal(len(names))
        starts.append(np.exp(shocks) * [values[name] for name in names])
    return np.array(starts)


def typical_values(
    variance: Any,
    hazard: Any,
    jump: float = 0.3,
    kappa_z: float = 0.0,
    share: float = 0.2,
    kappa_v: float = 3.0,
) -> dict[str, Any]:
    """Factors and pricing parameters that suit quotes of about this variance and hazard."""
    pull = max(kappa_z, 0.1) * hazard
    return {
        "v": 0.8 * variance,
        "z": 0.5 * hazard,
        "m": pull,
        "kappa_v": kappa_v,
        "theta_v": kappa_v * variance,
        "sigma_v": 2.5 * (kappa_v * variance) ** 0.5,
        "kappa_z": kappa_z,
        "theta_z": pull,
        "sigma_z": (5 * pull) ** 0.5,
        "kappa_m": 0.3,
        "theta_m": 0.3 * pull,
        "sigma_m": pull**0.5,
        "beta": share * hazard / variance,
        "rho": -0.5,
        "jump_mean": jump,
        "jump_variance": 0.05,
    }
