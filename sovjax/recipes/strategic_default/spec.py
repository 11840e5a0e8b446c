"""How Jeanneret's model is fitted, updated, sampled and priced."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.panel import Panel
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.persistence import ERROR_PARAMETERS, resolve_persistence
from sovjax.fitting.spec import ModelSpec, SpreadDriver
from sovjax.fitting.tables import COMMON_TABLES
from sovjax.models.domains import replaced
from sovjax.models.strategic_default import StrategicDefault
from sovjax.recipes.strategic_default.charts import StrategicDefaultPresentation
from sovjax.recipes.strategic_default.inputs import (
    StrategicDefaultInputs,
    build_problem,
    daily_market,
    model_limits,
    read_inputs,
)
from sovjax.recipes.strategic_default.likelihood import MODEL_FIELDS, PARAMETERS
from sovjax.recipes.strategic_default.options import StrategicDefaultOptions
from sovjax.recipes.strategic_default.regressions import pooled_regressions
from sovjax.recipes.strategic_default.tables import tabulate


class StrategicDefaultSpec(ModelSpec):
    """A government that chooses when to default, with a stock index for its revenue."""

    name = "strategic-default"
    parameters = (*PARAMETERS, *ERROR_PARAMETERS)
    Options = StrategicDefaultOptions
    columns = ("equity", "spread_bp", "debt_to_gdp_pct", "vix_pct", "usd", "cds")
    requires = {"equity": "a stock index in dollars"}
    tables = (
        *COMMON_TABLES,
        *("forecasts", "statistics", "scenarios", "regressors"),
        *("correlations", "regressions", "coefficients", "nowcast", "implied_cds"),
    )
    presentation = StrategicDefaultPresentation()
    fitted_uses_own_quote = False
    rows_per_batch = 50_000

    def resolve(self, options: Any, panel: Panel) -> Any:
        return resolve_persistence(options)

    def read(self, country: str, panel: Panel, options: Any) -> StrategicDefaultInputs:
        return read_inputs(country, panel, options)

    def build_problem(self, inputs: Sequence[StrategicDefaultInputs], options: Any) -> Batch:
        return build_problem(inputs, options)

    def tabulate(self, solved: SolvedBatch, options: Any) -> Tables:
        return tabulate(solved, options)

    def tabulate_pooled(self, tables: Tables, options: Any) -> Tables:
        return pooled_regressions(tables, as_published=options.as_published)

    def pricer(self, values: Mapping[str, Any], options: Any) -> StrategicDefault:
        fields = (values[name] for name in MODEL_FIELDS)
        return StrategicDefault(*fields, smooth_pasting=options.smooth_pasting)

    def extend(self, past: Any, panel: Panel, end: pd.Timestamp, options: Any) -> Any:
        """Keep the debt service on its trend."""
        rows = panel.between(past.country, None, end).countries[past.country]
        return past._replace(days=daily_market(past.country, rows))

    def resume(self, country: str, panel: Panel, earlier: Tables, options: Any) -> tuple[Any, Any]:
        """Move the debt service along its trend to the new last date."""
        days = daily_market(country, panel.countries[country])
        last = earlier["states"].iloc[-1]
        values = earlier["parameters"].set_index("parameter")["estimate"].copy()
        years = (days.index[-1] - last["date"]).days / 365
        values["debt_service"] = last["debt_service"] * np.exp(values["debt_growth"] * years)
        fits_spreads = earlier["diagnostics"]["set_from"].item() == "spreads"
        inputs = StrategicDefaultInputs(
            country, days, model_limits(options), fits_spreads, days.index[-1]
        )
        return inputs, values.to_numpy()[None]

    def read_for_posterior(
        self, country: str, panel: Panel, options: Any
    ) -> StrategicDefaultInputs:
        return read_inputs(country, panel, options, must_fit=True)

    def shock(self, model: Any, fx: Any, rate: Any, vol: Any) -> Any:
        return replaced(model, vol=model.vol + vol)

    def spread_drivers(self, model: Any, options: Any) -> Iterator[SpreadDriver]:
        limits = float(model.revenue) * np.array([1e-3, 1e3])
        yield lambda revenue: replaced(model, revenue=revenue), limits
