"""A small simulated calibration of each model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from tests import simulated
from tests.helpers import small_panel


def _barrier_panel():
    market = simulated.market().tail(64)
    noise = np.random.default_rng(0).normal(size=64)
    return market.assign(
        atm_3m_pct=15.0,
        cds_5y_bp=40 * market["fx"] ** 2 + noise,
        spread_bp=70 * market["fx"] + noise,
    )


_CASES = {
    "cdfx": lambda: (small_panel("Mexico", "Brazil"), {"starts": 1}),
    "cdfx-central-tendency": lambda: (small_panel("Mexico", "Brazil"), {"starts": 1}),
    "cdfx by date": lambda: (small_panel().head(2), {"by_date": True}),
    "fx-barrier": lambda: (simulated.market(), {"bonds": simulated.bonds(8)}),
    "two-factor": lambda: (_barrier_panel(), {"fixed": {"correlation": -0.3}, "duration": 7.0}),
    "reserves": lambda: (simulated.reserves_panel().tail(87), {"terms": (5, 5)}),
    "strategic-default": lambda: (
        pd.concat([simulated.equity_panel(1, 150), simulated.equity_panel(0, 200)]),
        {},
    ),
    "hazard-curve": lambda: (simulated.cds_panel(), {}),
    "global-factor": lambda: (simulated.peers_panel(), {}),
}
_QUICK = ("reserves", "hazard-curve")
CASES = list(_CASES)
each_case = pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case not in _QUICK)) for case in CASES]
)


def run(function, case, **changes):
    panel, options = _CASES[case]()
    return function(case.split()[0], panel, **options | changes)


@cache
def problem_and_lanes(case):
    return run(sj.calibration_problem, case)
