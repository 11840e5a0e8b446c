"""Carr & Wu's two models: what each fit estimates, and within which bounds."""

from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

from sovjax.fitting.parameters import Parameter
from sovjax.models.cdfx import CDFX
from sovjax.models.central_tendency import CDFXCentralTendency

_POSITIVE, _ABOVE_ZERO = (0.0, inf), (1e-6, inf)
_CURRENCY = (
    Parameter("kappa_v", 0.01, 30.0, 1.0, prior=(0.3, 12)),
    Parameter("theta_v", 0.0, 5.0, 0.01, _POSITIVE, (0.003, 0.3)),
    Parameter("sigma_v", 0.01, 5.0, 0.1, _ABOVE_ZERO, (0.08, 1.5)),
)
_KAPPA_Z = Parameter("kappa_z", -2.0, 10.0, 0.3, prior=(-0.6, 1.5))
_SLOW = 0.2  # as a `kappa_z`, of either sign
_THETA_Z = Parameter("theta_z", 0.0, 2.0, 0.003, _POSITIVE, (0.0003, 0.05))
_SIGMA_Z = Parameter("sigma_z", 0.005, 3.0, 0.03, _ABOVE_ZERO, (0.03, 0.6))
_KAPPA_M = Parameter("kappa_m", -1.0, 10.0, 0.3, prior=(-0.3, 2))
_TENDENCY = (
    _KAPPA_M,
    Parameter("theta_m", 0.0, 2.0, 0.001, _POSITIVE, (0.0001, 0.02)),
    Parameter("sigma_m", 0.005, 3.0, 0.03, _ABOVE_ZERO, (0.01, 0.4)),
)
_LINKS = (
    Parameter("beta", 0.0, 20.0, 0.3, prior=(0.03, 3)),
    Parameter("rho", -0.99, 0.99, 0.5, (-1.0, 1.0), (-0.85, 0.3)),
    Parameter("jump_mean", -0.5, 3.0, 0.1, prior=(0.03, 1.2)),
    Parameter("jump_variance", 0.0, 1.0, 0.03, _POSITIVE, (0.003, 0.3)),
)
# The lower bounds keep the covariance positive when a series is fitted almost exactly. A tenth of
# the mean spread is more than any bid-ask: beyond it, "noise" would hide a miss of the CDS's level.
CDS_NOISE = Parameter("cds_error_sd", 0.005, 0.1, 0.005, (1e-5, inf), (0.01, 0.2))
OPTION_NOISE = Parameter("option_error_sd", 0.0002, 0.5, 0.0002, _ABOVE_ZERO, (0.001, 0.03))
HALF_LIVES = tuple(
    Parameter(f"{market}_error_half_life_days", 0.1, 2000.0, 1.0, _ABOVE_ZERO, (3, 300))
    for market in ("cds", "option")
)


def suited_to(cds_tenors: int, parameter: Parameter, *, slow: bool = False) -> Parameter:
    """With the default bounds for a CDS curve of so many tenors. The user's own are kept.

    `slow` keeps z from reverting quickly where a lone tenor cannot show that it does.
    """
    if cds_tenors > 1:
        # The mean of the tenors is then as noisy as a lone one may be.
        cap = CDS_NOISE.upper * cds_tenors**0.5
        return parameter._replace(upper=cap) if parameter is CDS_NOISE else parameter
    # One tenor shows no slope. Unchecked, the search picks a hazard that explodes beyond it,
    # or one that puts five years' defaults into the first months.
    if parameter is _KAPPA_Z:
        upper = _SLOW if slow and cds_tenors else parameter.upper
        return parameter._replace(lower=-_SLOW, upper=upper)
    return parameter._replace(lower=0.0) if parameter is _KAPPA_M else parameter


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
    name: str
    model: Any
    factors: tuple[str, ...]
    pricing: tuple[Parameter, ...]

    @property
    def physical(self) -> tuple[str, ...]:
        return tuple(f"kappa_{x}_physical" for x in self.factors)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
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
        """The pricing model. Given a search's `nodes`, it is no finer than those deserve."""
        fields = {p.name: values[p.name] for p in self.pricing}
        if nodes and "m" in self.factors:
            fields["steps"] = max(nodes // 16, 1)
        return self.model(*state, **fields, recovery=recovery)


BASIC = Variant("cdfx", CDFX, ("v", "z"), (*_CURRENCY, _KAPPA_Z, _THETA_Z, _SIGMA_Z, *_LINKS))
CENTRAL_TENDENCY = Variant(
    "cdfx-central-tendency",
    CDFXCentralTendency,
    ("v", "z", "m"),
    (*_CURRENCY, _KAPPA_Z, _SIGMA_Z, *_TENDENCY, *_LINKS),
)
