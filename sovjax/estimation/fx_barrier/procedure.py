"""How Rocha & Garcia's model is fitted, sampled and priced."""

from sovjax.estimation.fx_barrier.estimate import PARAMETERS, estimate
from sovjax.estimation.fx_barrier.tables import TABLES, describe
from sovjax.estimation.fx_barrier.target import targets
from sovjax.estimation.persistence import NOISE
from sovjax.estimation.procedure import Procedure
from sovjax.models.fx_barrier import FXBarrier

FX_BARRIER = Procedure(
    name="fx-barrier",
    kinds=("fx", "cpi", "us_cpi", "spread_bp", "duration", "cds", "usd"),
    parameters=PARAMETERS,
    options=("starts", "recovery", "bonds", "duration", "shortest_bond"),
    defaults={"starts": 2, "recovery": 0.4},
    with_history=True,
    tables=TABLES,
    estimate=estimate,
    describe=describe,
    targets=targets,
    noise=NOISE,
    pricer=lambda values, settings: FXBarrier(
        values["real_fx"],
        values["barrier"],
        values["drift"],
        values["vol"],
        settings["recovery"],
        values["hazard"],
    ),
)
