"""How Varga's model is fitted, sampled and priced."""

from collections.abc import Mapping, Sequence
from typing import Any

from sovjax.data.panel import Panel
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import COMMON_TABLES
from sovjax.models.reserve_option import ReserveOption
from sovjax.recipes.reserves.charts import ReservesPresentation
from sovjax.recipes.reserves.inputs import (
    ReservesInputs,
    balance_sheets,
    build_problem,
    read_inputs,
    warn_of_balance_sheets,
)
from sovjax.recipes.reserves.likelihood import PARAMETERS
from sovjax.recipes.reserves.options import ReservesOptions
from sovjax.recipes.reserves.tables import MODEL_FIELDS, tabulate


class ReservesSpec(ModelSpec):
    """Debt as an option on reserves, whose process is estimated over rolling windows."""

    name = "reserves"
    parameters = PARAMETERS
    Options = ReservesOptions
    columns = ("reserves", "debt", "floating_share_pct", "duration", "spread_bp", "usd")
    requires = {"reserves": "in dollars"}
    tables = (
        *COMMON_TABLES,
        *("windows", "premia", "surface", "best_mix", "reserve_needs"),
        *("rate_history", "rate_effect"),
    )
    presentation = ReservesPresentation()
    reads_history = True
    fitted_uses_own_quote = False
    market_priors = ()

    def read(self, country: str, panel: Panel, options: Any) -> ReservesInputs:
        return read_inputs(country, panel, options)

    def build_problem(self, inputs: Sequence[ReservesInputs], options: Any) -> Batch:
        return build_problem(inputs, options)

    def tabulate(self, solved: SolvedBatch, options: Any) -> Tables:
        return tabulate(solved, options)

    def pricer(self, values: Mapping[str, Any], options: Any) -> ReserveOption:
        return ReserveOption(*(values[name] for name in MODEL_FIELDS))

    def is_rolling(self, options: Any) -> bool:
        return True

    def read_for_posterior(self, country: str, panel: Panel, options: Any) -> ReservesInputs:
        """Return the window that ends on the last date that can be priced, or else the last."""
        inputs = self.read(country, panel, options)
        sheets = balance_sheets(inputs, options)
        warn_of_balance_sheets(country, sheets)
        priced = inputs.window_ends[sheets.notna().all(axis="columns")]
        return inputs._replace(window_ends=(priced if len(priced) else inputs.window_ends)[-1:])
