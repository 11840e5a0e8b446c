"""How Rocha & Garcia's model is fitted, sampled and priced."""

from sovjax.calibration.fx_barrier import PARAMETERS
from sovjax.calibration.persistence import NOISE
from sovjax.estimation.fx_barrier.inputs import arrange
from sovjax.estimation.fx_barrier.posing import pose
from sovjax.estimation.fx_barrier.tables import TABLES, describe, tabulate
from sovjax.estimation.fx_barrier.target import targets
from sovjax.estimation.procedure import Procedure
from sovjax.estimation.tables import terms_of
from sovjax.models.fx_barrier import FXBarrier

FX_BARRIER = Procedure(
    name="fx-barrier",
    kinds=("fx", "cpi", "us_cpi", "spread_bp", "duration", "cds", "usd", "recovery_pct"),
    parameters=PARAMETERS,
    options=("starts", "recovery", "cds_premium", "bonds", "duration", "shortest_bond"),
    defaults={"starts": 2, "recovery": 0.4},
    with_history=True,
    tables=TABLES,
    requires={"fx": "in local currency per dollar"},
    read=arrange,
    pose=pose,
    tabulate=tabulate,
    describe=describe,
    targets=targets,
    noise=NOISE,
    pricer=lambda values, settings: FXBarrier(
        values["real_fx" if "real_fx" in values else "fx"],  # a posterior saves the model's fields
        **{name: values[name] for name in ("barrier", "drift", "vol", "hazard")},
        **terms_of(values, settings),
    ),
)
