"""How Jeanneret's model is fitted, sampled and priced."""

from collections.abc import Mapping
from typing import Any

from sovjax.calibration.persistence import NOISE
from sovjax.calibration.strategic import NAMES, PARAMETERS
from sovjax.estimation.procedure import Procedure
from sovjax.estimation.strategic import onward, regressions
from sovjax.estimation.strategic.posing import pose, read
from sovjax.estimation.strategic.tables import TABLES, describe, tabulate
from sovjax.estimation.strategic.target import targets
from sovjax.models.strategic_default import StrategicDefault


def _pricer(values: Mapping[str, Any], settings: Mapping[str, Any]) -> StrategicDefault:
    fields = (values[name] for name in ("revenue", "debt_service", *NAMES[2:]))
    return StrategicDefault(*fields, smooth_pasting=settings["smooth_pasting"])


STRATEGIC_DEFAULT = Procedure(
    name="strategic-default",
    kinds=("equity", "spread_bp", "debt_to_gdp_pct", "vix_pct", "usd", "cds"),
    parameters=PARAMETERS,
    options=("starts", "smooth_pasting"),
    defaults={"starts": 2},
    with_history=False,
    tables=TABLES,
    requires={"equity": "a stock index in dollars"},
    read=read,
    pose=pose,
    tabulate=tabulate,
    rolling=lambda request: False,
    update=onward.update,
    replay=onward.replay,
    blind=True,
    describe=describe,
    targets=targets,
    noise=NOISE,
    pricer=_pricer,
    pool=regressions.pool,
    describe_pooled=regressions.describe,
)
