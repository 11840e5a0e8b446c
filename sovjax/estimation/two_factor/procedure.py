"""How Hui, Lo & Chau's model is fitted, sampled and priced."""

from collections.abc import Mapping
from typing import Any

from sovjax.calibration.persistence import NOISE
from sovjax.calibration.two_factor import PARAMETERS
from sovjax.estimation.procedure import Procedure
from sovjax.estimation.tables import terms_of
from sovjax.estimation.two_factor import onward
from sovjax.estimation.two_factor.posing import pose, read
from sovjax.estimation.two_factor.tables import TABLES, describe, tabulate
from sovjax.estimation.two_factor.target import targets
from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.models.two_factor import TwoFactorBarrier


def _pricer(values: Mapping[str, Any], settings: Mapping[str, Any]) -> TwoFactorBarrier:
    rates = DoubleSquareRoot(
        *(values[name] for name in ("rate", "kappa", "variance", "risk_price"))
    )
    names = "fx", "barrier", "drift", "vol", "correlation", "hazard"
    fields = {name: values[name] for name in names} | terms_of(values, settings)
    return TwoFactorBarrier(rates=rates, **fields)


TWO_FACTOR = Procedure(
    name="two-factor",
    kinds=(
        "fx",
        "fwd",
        "atm",
        "rr",
        "bf",
        "spread_bp",
        "spread",
        "duration",
        "cds",
        "usd",
        "local",
        "recovery_pct",
    ),
    parameters=PARAMETERS,
    options=(
        "starts",
        "recovery",
        "cds_premium",
        "bonds",
        "duration",
        "shortest_bond",
        "splits",
        "drift",
    ),
    defaults={"starts": 3, "recovery": 0.25},
    with_history=True,
    tables=TABLES,
    requires={"fx": "in local currency per dollar"},
    read=read,
    pose=pose,
    tabulate=tabulate,
    estimates=lambda tables: tables["periods"].rename(columns={"end": "date"}),
    rolling=lambda request: False,
    update=onward.update,
    latest=onward.latest,
    replay=onward.replay,
    blind=True,
    describe=describe,
    targets=targets,
    noise=NOISE,
    pricer=_pricer,
    recovery_of="treasury",
)
