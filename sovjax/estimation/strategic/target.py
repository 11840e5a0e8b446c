"""The strategic-default model's likelihood for sampling: its spreads, with persistent errors."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from sovjax.calibration.strategic import model_on
from sovjax.estimation.persistence import persistent_target, reverting_within
from sovjax.estimation.procedure import Request
from sovjax.estimation.solving import solve
from sovjax.estimation.strategic.limits import revenue_and_time
from sovjax.estimation.strategic.posing import Country, pose
from sovjax.estimation.target import Target
from sovjax.jobs import or_reason


def targets(countries: Sequence[Country], request: Request) -> list[Target | str]:
    return [or_reason(_target, country, request) for country in countries]


def _target(country: Country, request: Request) -> Target:
    days, lane = country.days, pose([country], request).problem
    quoted, last = days.dropna(subset="spread"), days.index[-1]
    service, *others = country.limits.values()
    revenue = quoted["revenue"].iloc[-1]
    lower, upper = np.clip([1e-6 * revenue, 1e3 * revenue], service.lower, service.upper)
    service = service._replace(lower=lower, upper=upper, prior=(0.01 * revenue, 2 * revenue))
    month_ends = days.groupby(pd.DatetimeIndex(days.index).to_period("M")).tail(1)
    target = persistent_target(
        lane,
        [service, *others, *reverting_within(quoted.index)],
        pd.DataFrame({"series": "spread_bp", "market": quoted["spread"]}).reset_index(),
        np.flatnonzero(days["spread"].notna()),
        month_ends.index,
        partial(
            model_on,
            revenue_and_time(month_ends, last),
            smooth_pasting=request.options["smooth_pasting"],
        ),
        lambda: solve(lane).found.values,
    )
    return target if quoted.index[-1] == last else target._replace(benchmark=None)
