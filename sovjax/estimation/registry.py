"""The models that can be fitted."""

from sovjax.errors import InputError, suggestion
from sovjax.estimation.cdfx.procedure import CDFX, CDFX_CENTRAL_TENDENCY
from sovjax.estimation.fx_barrier.procedure import FX_BARRIER
from sovjax.estimation.hazard_curve import HAZARD_CURVE
from sovjax.estimation.procedure import Procedure
from sovjax.estimation.reserves.procedure import RESERVES
from sovjax.estimation.strategic.procedure import STRATEGIC_DEFAULT
from sovjax.estimation.two_factor.procedure import TWO_FACTOR

MODELS = (
    CDFX,
    CDFX_CENTRAL_TENDENCY,
    FX_BARRIER,
    TWO_FACTOR,
    RESERVES,
    STRATEGIC_DEFAULT,
    HAZARD_CURVE,
)


def procedure_for(model: str) -> Procedure:
    by_name = {procedure.name: procedure for procedure in MODELS}
    if model not in by_name:
        raise InputError(f"There is no model '{model}'. {suggestion(str(model).lower(), by_name)}")
    return by_name[model]
