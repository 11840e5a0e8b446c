"""What the CDFX fit estimates, and within which bounds."""

from collections.abc import Mapping
from math import inf
from typing import Any

from sovjax.estimation.parameters import Parameter
from sovjax.models.cdfx import CDFX

_POSITIVE = (0.0, inf)
PRICING = (
    Parameter("kappa_v", 0.01, 30.0, 1.0),
    Parameter("theta_v", 0.0, 5.0, 0.01, _POSITIVE),
    Parameter("sigma_v", 0.01, 5.0, 0.1, (1e-6, inf)),
    Parameter("kappa_z", -2.0, 10.0, 0.3),
    Parameter("theta_z", 0.0, 2.0, 0.003, _POSITIVE),
    Parameter("sigma_z", 0.005, 3.0, 0.03, (1e-6, inf)),
    Parameter("beta", 0.0, 20.0, 0.3),
    Parameter("rho", -0.99, 0.99, 0.5, (-1.0, 1.0)),
    Parameter("jump_mean", -0.5, 3.0, 0.1),
    Parameter("jump_variance", 0.0, 1.0, 0.03, _POSITIVE),
)
PARAMETERS = (
    *PRICING,
    Parameter("kappa_v_physical", 0.01, 50.0, 1.0, (1e-6, inf)),
    Parameter("kappa_z_physical", 0.01, 50.0, 1.0, (1e-6, inf)),
    # The lower bounds keep the covariance positive when a series is fitted almost exactly.
    Parameter("cds_error_sd", 0.005, 2.0, 0.005, (1e-5, inf)),
    Parameter("option_error_sd", 0.0002, 0.5, 0.0002, (1e-6, inf)),
)
NAMES = tuple(parameter.name for parameter in PARAMETERS)


def pricer(values: Mapping[str, Any], v: Any, z: Any, recovery: Any) -> CDFX:
    """The pricing model at these parameter values and states."""
    return CDFX(v, z, **{p.name: values[p.name] for p in PRICING}, recovery=recovery)
