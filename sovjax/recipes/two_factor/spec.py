"""How Hui, Lo & Chau's model is fitted, updated, sampled and priced."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from sovjax.data.panel import Panel
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.persistence import ERROR_PARAMETERS, resolve_persistence
from sovjax.fitting.spec import ModelSpec, SpreadDriver
from sovjax.fitting.tables import COMMON_TABLES, tail_and_recovery
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.models.domains import replaced
from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.models.two_factor import TwoFactorBarrier
from sovjax.recipes.two_factor.charts import TwoFactorPresentation
from sovjax.recipes.two_factor.inputs import TwoFactorInputs, build_problem, read_inputs
from sovjax.recipes.two_factor.likelihood import PARAMETERS, SEARCHED_NAMES, SHORT_RATE_NAMES
from sovjax.recipes.two_factor.options import TwoFactorOptions
from sovjax.recipes.two_factor.tables import tabulate


class TwoFactorSpec(ModelSpec):
    """A barrier on the exchange rate and a random short rate, fitted by tenor and period."""

    name = "two-factor"
    parameters = (*PARAMETERS, *ERROR_PARAMETERS)
    Options = TwoFactorOptions
    columns = (
        *("fx", "fwd", "atm", "rr", "bf", "usd", "local"),
        *("spread_bp", "spread", "duration", "cds", "recovery_pct"),
    )
    requires = {"fx": "in local currency per dollar"}
    tables = (
        *COMMON_TABLES,
        *("periods", "calibrations", "correlations", "regressions", "yield_errors"),
        *("nowcast", "implied_cds", "statistics", "aggregate_errors"),
    )
    presentation = TwoFactorPresentation()
    reads_history = True
    fitted_uses_own_quote = False
    recovery_of = "treasury"
    rows_per_batch = 50_000

    def resolve(self, options: TwoFactorOptions, panel: Panel) -> TwoFactorOptions:
        return resolve_persistence(options)

    def read(self, country: str, panel: Panel, options: Any) -> TwoFactorInputs:
        return read_inputs(country, panel, options)

    def build_problem(self, inputs: Sequence[TwoFactorInputs], options: Any) -> Batch:
        return build_problem(inputs, options)

    def tabulate(self, solved: SolvedBatch, options: Any) -> Tables:
        return tabulate(solved, options)

    def pricer(self, values: Mapping[str, Any], options: Any) -> TwoFactorBarrier:
        rates = DoubleSquareRoot(*(values[name] for name in ("rate", *SHORT_RATE_NAMES)))
        fields = {name: values[name] for name in ("fx", "vol", "correlation", *SEARCHED_NAMES)}
        return TwoFactorBarrier(rates=rates, **fields, **tail_and_recovery(values, options))

    def latest(self, inputs: TwoFactorInputs) -> TwoFactorInputs:
        last_periods = {period.tenor: period for period in inputs.periods}
        return inputs._replace(periods=list(last_periods.values()))

    def extend(self, past: TwoFactorInputs, panel: Panel, end: pd.Timestamp, options: Any) -> Any:
        """Hold the short rate's model and the last correlation, as both were fitted to the past."""
        held = dict(zip(SHORT_RATE_NAMES, past.short_rate.values, strict=True))
        options = _holding(options, held | {"correlation": past.days["correlation"].iloc[-1]})
        start = min(period.days.index[0] for period in past.periods)
        no_splits = {period.tenor: () for period in past.periods}
        return read_inputs(
            past.country, panel.between(past.country, start, end), options, no_splits
        )

    def resume(self, country: str, panel: Panel, earlier: Tables, options: Any) -> tuple[Any, Any]:
        """Add the later dates to each tenor's last period."""
        fitted = earlier["periods"]
        estimates = earlier["parameters"].set_index("parameter")["estimate"]
        options = _holding(options, dict(estimates[SHORT_RATE_NAMES]))
        starts = {str(tenor): list(dates) for tenor, dates in fitted.groupby("tenor")["start"]}
        inputs = read_inputs(country, panel, options, starts)
        values = []
        for period in inputs.periods:
            has_begun = (fitted["tenor"] == period.tenor) & (
                fitted["start"] <= period.days.index[0]
            )
            searched = fitted.loc[has_begun, SEARCHED_NAMES].iloc[-1]
            values.append([*searched, *estimates.drop(SEARCHED_NAMES)])
        return inputs, np.array(values)

    def estimates(self, tables: Tables) -> pd.DataFrame:
        return tables["periods"].rename(columns={"end": "date"})

    def read_for_posterior(self, country: str, panel: Panel, options: Any) -> TwoFactorInputs:
        inputs = self.latest(self.read(country, panel, options))
        return inputs._replace(periods=inputs.periods[:1])

    def shock(self, model: Any, fx: Any, rate: Any, vol: Any) -> Any:
        rates = replaced(model.rates, rate=jnp.maximum(model.rates.rate + rate, 1e-8))
        return replaced(model, fx=model.fx * (1 + fx), vol=model.vol + vol, rates=rates)

    def spread_drivers(self, model: Any, options: Any) -> Iterator[SpreadDriver]:
        # The drift is small, and one that moved five years would swamp the long end.
        if options.extrapolate:
            yield lambda hazard: replaced(model, hazard=hazard), (0.0, HIGHEST_HAZARD)
        yield lambda drift: replaced(model, drift=drift), (-3.0, 3.0)


def _holding(options: TwoFactorOptions, values: Mapping[str, float]) -> TwoFactorOptions:
    held = {name: options.limits[name].held_at(value) for name, value in values.items()}
    return replace(options, limits={**options.limits, **held})
