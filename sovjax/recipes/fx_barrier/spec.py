"""How Rocha & Garcia's model is fitted, sampled and priced."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sovjax.data.dated import warn_on_dates
from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.persistence import (
    ERROR_PARAMETERS,
    resolve_persistence,
    without_persistent_errors,
)
from sovjax.fitting.problem import Problem
from sovjax.fitting.spec import ModelSpec, SpreadDriver
from sovjax.fitting.tables import COMMON_TABLES, tail_and_recovery
from sovjax.models.domains import replaced
from sovjax.models.fx_barrier import FXBarrier
from sovjax.numerics.status import Status
from sovjax.recipes.fx_barrier.charts import FXBarrierPresentation
from sovjax.recipes.fx_barrier.inputs import FXBarrierInputs, read_inputs, weekly_problem
from sovjax.recipes.fx_barrier.likelihood import PARAMETERS
from sovjax.recipes.fx_barrier.options import FXBarrierOptions
from sovjax.recipes.fx_barrier.tables import tabulate
from sovjax.runner.rows import cached_jit


class FXBarrierSpec(ModelSpec):
    """A barrier on the real exchange rate, with a shape for each week and a drift for each day."""

    name = "fx-barrier"
    parameters = (*PARAMETERS, *ERROR_PARAMETERS)
    Options = FXBarrierOptions
    columns = ("fx", "cpi", "us_cpi", "spread_bp", "duration", "cds", "usd", "recovery_pct")
    requires = {"fx": "in local currency per dollar"}
    tables = (
        *COMMON_TABLES,
        "deviations",
        "rich_cheap",
        "nowcast",
        "implied_cds",
        "weekly_deviations",
    )
    presentation = FXBarrierPresentation()
    reads_history = True

    def resolve(self, options: FXBarrierOptions, panel: Panel) -> FXBarrierOptions:
        return resolve_persistence(options)

    def read(self, country: str, panel: Panel, options: Any) -> FXBarrierInputs:
        return read_inputs(country, panel, options)

    def build_problem(self, inputs: Sequence[FXBarrierInputs], options: Any) -> Batch:
        return weekly_problem(inputs, options)

    def tabulate(self, solved: SolvedBatch, options: Any) -> Tables:
        return tabulate(solved, options)

    def pricer(self, values: Mapping[str, Any], options: Any) -> FXBarrier:
        fx = values["real_fx" if "real_fx" in values else "fx"]  # older posteriors call it fx
        fields = {name: values[name] for name in ("barrier", "drift", "vol", "hazard")}
        return FXBarrier(fx, **fields, **tail_and_recovery(values, options))

    def is_rolling(self, options: Any) -> bool:
        return True

    def read_for_posterior(self, country: str, panel: Panel, options: Any) -> FXBarrierInputs:
        """Return the last week, without any day whose index no drift can match."""
        week = self.read(country, panel, options).lane(-1)
        lane = without_persistent_errors(weekly_problem([week], options).problem)._lane(0)
        is_reachable = cached_jit(_daily_status)(lane) == Status.OK
        finding = "no drift matches the index"
        if not is_reachable.any():
            raise FitError(f"{finding} in the last week. Check its spreads, or end earlier (--to).")
        dates = week.days.index[~is_reachable]
        warn_on_dates("index_unreachable", country, dates, finding, "It is left out")
        return week.on_days(np.flatnonzero(is_reachable))

    def shock(self, model: Any, fx: Any, rate: Any, vol: Any) -> Any:
        return replaced(model, fx=model.fx * (1 + fx), vol=model.vol + vol)

    def spread_drivers(self, model: Any, options: Any) -> Iterator[SpreadDriver]:
        yield lambda drift: replaced(model, drift=drift), (-3.0, 3.0)


def _daily_status(lane: Problem) -> Any:
    return lane._prepared().status
