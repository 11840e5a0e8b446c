"""Carr & Wu's two models: their parameters, bounds and starting points."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from sovjax.fitting.parameters import Parameter
from sovjax.models.cdfx import CDFX
from sovjax.models.central_tendency import CDFXCentralTendency

_FROM_ZERO = (0.0, inf)
_ABOVE_ZERO = (1e-6, inf)
_CURRENCY = (
    Parameter("kappa_v", 0.01, 30.0, 1.0, prior=(0.3, 12)),
    Parameter("theta_v", 0.0, 5.0, 0.01, _FROM_ZERO, (0.003, 0.3)),
    Parameter("sigma_v", 0.01, 5.0, 0.1, _ABOVE_ZERO, (0.08, 1.5)),
)
_KAPPA_Z = Parameter("kappa_z", -2.0, 10.0, 0.3, prior=(-0.6, 1.5))
_THETA_Z = Parameter("theta_z", 0.0, 2.0, 0.003, _FROM_ZERO, (0.0003, 0.05))
_SIGMA_Z = Parameter("sigma_z", 0.005, 3.0, 0.03, _ABOVE_ZERO, (0.03, 0.6))
_KAPPA_M = Parameter("kappa_m", -1.0, 10.0, 0.3, prior=(-0.3, 2))
_TENDENCY = (
    _KAPPA_M,
    Parameter("theta_m", 0.0, 2.0, 0.001, _FROM_ZERO, (0.0001, 0.02)),
    Parameter("sigma_m", 0.005, 3.0, 0.03, _ABOVE_ZERO, (0.01, 0.4)),
)
_CROSS_MARKET = (
    Parameter("beta", 0.0, 20.0, 0.3, prior=(0.03, 3)),
    Parameter("rho", -0.99, 0.99, 0.5, (-1.0, 1.0), (-0.85, 0.3)),
    Parameter("jump_mean", -0.5, 3.0, 0.1, prior=(0.03, 1.2)),
    Parameter("jump_variance", 0.0, 1.0, 0.03, _FROM_ZERO, (0.003, 0.3)),
)
# The lower bounds keep the covariance positive when a series is fitted almost exactly. A tenth of
# the mean spread is more than any bid-ask: beyond it, "noise" would hide a miss of the CDS's level.
CDS_NOISE = Parameter("cds_error_sd", 0.005, 0.1, 0.005, (1e-5, inf), (0.01, 0.2))
OPTION_NOISE = Parameter("option_error_sd", 0.0002, 0.5, 0.0002, _ABOVE_ZERO, (0.001, 0.03))
HALF_LIVES = tuple(
    Parameter(f"{market}_error_half_life_days", 0.1, 2000.0, 1.0, _ABOVE_ZERO, (3, 300))
    for market in ("cds", "option")
)

# No price in a subset depends on these. With CDS alone only beta v matters, so beta sets a unit.
UNIDENTIFIED = {
    "options": {"cds_error_sd": 0.05},
    "cds": {
        "beta": 1.0,
        "rho": 0.0,
        "jump_mean": 0.0,
        "jump_variance": 0.0,
        "option_error_sd": 0.01,
    },
}


class Variant(NamedTuple):
    """One of the two models.

    Attributes:
        name: What results and the command line call it.
        model: The class of its pricing model.
        factors: The names of its latent states.
        pricing: The parameters that prices depend on.
    """

    name: str
    model: Any
    factors: tuple[str, ...]
    pricing: tuple[Parameter, ...]

    @property
    def physical(self) -> tuple[str, ...]:
        """The names of the factors' real-world speeds of mean reversion."""
        return tuple(f"kappa_{factor}_physical" for factor in self.factors)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All that the filter estimates, if its errors do not persist."""
        speeds = (
            Parameter(name, 0.01, 50.0, 1.0, _ABOVE_ZERO, (0.1, 10)) for name in self.physical
        )
        return (*self.pricing, *speeds, CDS_NOISE, OPTION_NOISE)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def pricer(
        self, values: Mapping[str, Any], state: Any, recovery: Any, nodes: int | None = None
    ) -> Any:
        """Return the pricing model at `state`, which has a value or an array for each factor.

        A search passes its number of `nodes`, and the ODEs are then solved only as finely.
        """
        fields = {parameter.name: values[parameter.name] for parameter in self.pricing}
        if nodes and "m" in self.factors:
            fields["steps"] = max(nodes // 16, 1)
        return self.model(*state, **fields, recovery=recovery)


BASIC = Variant(
    "cdfx", CDFX, ("v", "z"), (*_CURRENCY, _KAPPA_Z, _THETA_Z, _SIGMA_Z, *_CROSS_MARKET)
)
CENTRAL_TENDENCY = Variant(
    "cdfx-central-tendency",
    CDFXCentralTendency,
    ("v", "z", "m"),
    (*_CURRENCY, _KAPPA_Z, _SIGMA_Z, *_TENDENCY, *_CROSS_MARKET),
)

_SLOW_REVERSION = 0.2  # as a `kappa_z`, of either sign


def with_bounds_for_tenors(parameter: Parameter, cds_tenors: int, variant: Variant) -> Parameter:
    """Return the parameter with the default bounds for a CDS curve of so many tenors.

    A parameter that the user has bounded is not the declared object, and so keeps its bounds.
    """
    if cds_tenors > 1:
        # The mean of the tenors is then as noisy as a lone one may be.
        cap = CDS_NOISE.upper * cds_tenors**0.5
        return parameter._replace(upper=cap) if parameter is CDS_NOISE else parameter
    # One tenor shows no slope. Unchecked, the search picks a hazard that explodes beyond it,
    # or one that puts five years' defaults into the first months.
    if parameter is _KAPPA_Z:
        # Beside a central tendency, z is meant to be quick.
        is_slow = cds_tenors == 1 and "m" not in variant.factors
        upper = _SLOW_REVERSION if is_slow else parameter.upper
        return parameter._replace(lower=-_SLOW_REVERSION, upper=upper)
    return parameter._replace(lower=0.0) if parameter is _KAPPA_M else parameter


# Local maxima differ in how they explain the skew, and in which market they fit more closely.
# A value beyond a country's bounds is moved inside them.
_STARTS = (
    # jump_mean, kappa_z, the share of the intensity from v, kappa_v, cds_error_sd
    (0.2, -0.3, 0.2, 3.0, 0.05),
    (0.5, -0.3, 0.5, 1.0, 0.2),
    (1.0, 0.1, 0.1, 3.0, 0.2),
    (2.0, -0.1, 0.1, 6.0, 0.05),
    (0.2, 5.0, 0.05, 0.5, 0.4),
    (0.2, 1.5, 0.3, 15.0, 0.4),
)
STARTS = len(_STARTS)


def starting_points(names: Sequence[str], variance: float, hazard: float, count: int) -> np.ndarray:
    """Return `count` starts x parameters. After the sixth, they are seeded variations on those."""
    rng = np.random.default_rng(0)
    starts = []
    for n in range(count):
        jump, kappa_z, currency_share, kappa_v, cds_error = _STARTS[n % len(_STARTS)]
        # Default may not account for more than half of the options' variance.
        jump = min(jump, np.sqrt(variance / (2 * hazard)))
        values = typical_values(variance, hazard, jump, kappa_z, currency_share, kappa_v) | {
            "kappa_v_physical": 3.0,
            "kappa_z_physical": 0.5,
            "kappa_m_physical": 0.5,
            "cds_error_sd": cds_error,
            "option_error_sd": 0.08 * np.sqrt(variance),
            "cds_error_half_life_days": 30.0,
            "option_error_half_life_days": 30.0,
        }
        shocks = (0.0 if n < len(_STARTS) else 0.5) * rng.standard_normal(len(names))
        starts.append(np.exp(shocks) * [values[name] for name in names])
    return np.array(starts)


def typical_values(
    variance: Any,
    hazard: Any,
    jump: float = 0.3,
    kappa_z: float = 0.0,
    currency_share: float = 0.2,
    kappa_v: float = 3.0,
) -> dict[str, Any]:
    """Return factors and pricing parameters that suit quotes of about this variance and hazard."""
    drift = max(kappa_z, 0.1) * hazard
    return {
        "v": 0.8 * variance,
        "z": 0.5 * hazard,
        "m": drift,
        "kappa_v": kappa_v,
        "theta_v": kappa_v * variance,
        "sigma_v": 2.5 * (kappa_v * variance) ** 0.5,
        "kappa_z": kappa_z,
        "theta_z": drift,
        "sigma_z": (5 * drift) ** 0.5,
        "kappa_m": 0.3,
        "theta_m": 0.3 * drift,
        "sigma_m": drift**0.5,
        "beta": currency_share * hazard / variance,
        "rho": -0.5,
        "jump_mean": jump,
        "jump_variance": 0.05,
    }
