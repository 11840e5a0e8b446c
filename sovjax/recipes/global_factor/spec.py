"""How the global-factor model is fitted and presented."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of
from sovjax.data.panel import Panel
from sovjax.errors import InputError
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.joint import JointSpec
from sovjax.fitting.tables import COMMON_TABLES
from sovjax.models.curve_shape import HAZARDS
from sovjax.recipes.global_factor import tables
from sovjax.recipes.global_factor.charts import GlobalFactorPresentation
from sovjax.recipes.global_factor.curves import GridCurve
from sovjax.recipes.global_factor.inputs import CountrySeries, build_problem, read_series
from sovjax.recipes.global_factor.options import GlobalFactorOptions
from sovjax.recipes.global_factor.tree import PARAMETERS


class GlobalFactorSpec(JointSpec):
    """Each country's log spreads are random walks, and one factor moves them all."""

    name = "global-factor"
    parameters = PARAMETERS
    Options = GlobalFactorOptions
    columns = ("cds", INDEX, "duration", "fx", "usd", "recovery_pct")
    tables = (*COMMON_TABLES, "nowcast", "factors", "own_moves")
    presentation = GlobalFactorPresentation()
    fitted_uses_own_quote = False
    fits_with_priors = True
    tabulates_outputs = True

    def resolve(self, options: Any, panel: Panel) -> Any:
        if options.as_published:
            raise InputError("The global-factor model is from no paper. Leave out --as-published.")
        if not columns_of(next(iter(panel.countries.values())).columns, "cds", INDEX):
            raise InputError(
                f"{panel.source}: the global-factor model needs a column cds_<tenor>_bp or "
                f"{INDEX}. Add one, or give a second file that has it."
            )
        return options

    def read(self, country: str, panel: Panel, options: Any) -> CountrySeries:
        return read_series(country, panel, options)

    def build_problem(self, inputs: Sequence[CountrySeries], options: Any) -> Batch:
        return build_problem(inputs, options)

    def tabulate(self, solved: SolvedBatch, options: Any) -> Tables:
        return tables.tabulate(solved)

    def tabulate_pooled(self, fit: Tables, options: Any) -> Tables:
        return {"factors": tables.factors(fit["parameters"]), "own_moves": tables.own_moves(fit)}

    def pricer(self, values: Mapping[str, Any], options: Any) -> GridCurve:
        return GridCurve({name: np.asarray(values[name]) for name in HAZARDS}, values["recovery"])

    def resume(self, country: str, panel: Panel, earlier: Tables, options: Any) -> tuple[Any, Any]:
        series, values = super().resume(country, panel, earlier, options)
        return series._replace(benchmark=earlier["diagnostics"]["benchmark"].item()), values

    def factor_correlations(self, fit: Tables) -> pd.Series:
        factors = fit["factors"].set_index("country")
        return np.sign(factors["loading"]) * factors["global_share"] ** 0.5
