"""How the market's own default curves are fitted, presented and shocked."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of
from sovjax.data.panel import Panel
from sovjax.errors import InputError
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.spec import ModelSpec, SpreadDriver
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.models.curve_shape import HAZARDS, CurveShape, shaped
from sovjax.models.domains import replaced
from sovjax.models.hazard_curve import HazardCurve
from sovjax.priors.cds_curve import TENORS, Steepness, log_shape
from sovjax.recipes.hazard_curve import index
from sovjax.recipes.hazard_curve.basis import basis_table
from sovjax.recipes.hazard_curve.bonds import inputs as bond_inputs
from sovjax.recipes.hazard_curve.bonds import tables as bond_tables
from sovjax.recipes.hazard_curve.charts import HazardCurvePresentation
from sovjax.recipes.hazard_curve.inputs import (
    HazardCurveInputs,
    build_problem,
    check_columns,
    maturities_of,
    read_inputs,
)
from sovjax.recipes.hazard_curve.left_out import left_out_bonds
from sovjax.recipes.hazard_curve.options import HazardCurveOptions
from sovjax.recipes.hazard_curve.tables import tabulate


class _KindOfQuote(NamedTuple):
    build_problem: Callable[[Any, Any], Batch]
    tabulate: Callable[[SolvedBatch], Tables]


_KINDS = {
    HazardCurveInputs: _KindOfQuote(build_problem, tabulate),
    bond_inputs.BondInputs: _KindOfQuote(bond_inputs.build_problem, bond_tables.tabulate),
    index.IndexInputs: _KindOfQuote(index.build_problem, index.tabulate),
}


class HazardCurveSpec(ModelSpec):
    """Piecewise constant hazards for each date, from a country's bonds, its CDS or its index."""

    name = "hazard-curve"
    parameters = ()
    Options = HazardCurveOptions
    columns = (*ModelSpec.columns, INDEX, "duration")
    tables = (*ModelSpec.tables, "rich_cheap", "basis")
    presentation = HazardCurvePresentation()
    reprices_quotes = True
    rows_per_batch = 20_000

    def resolve(self, options: Any, panel: Panel) -> Any:
        if options.as_published:
            raise InputError("The hazard-curve model is from no paper. Leave out --as-published.")
        check_columns(panel)
        return options

    def read(self, country: str, panel: Panel, options: Any) -> Any:
        rows = panel.countries[country]
        if country in panel.bonds:
            return bond_inputs.read_bonds(country, panel, options)
        has_cds = rows[[column.name for column in columns_of(rows.columns, "cds")]].count().any()
        if not has_cds and INDEX in rows and rows[INDEX].count():
            return index.read_index(country, panel, options)
        return read_inputs(country, panel, options)

    def build_problem(self, inputs: Sequence[Any], options: Any) -> Batch:
        return _KINDS[type(inputs[0])].build_problem(inputs, options)

    def tabulate(self, solved: SolvedBatch, options: Any) -> Tables:
        return _KINDS[type(next(iter(solved.inputs.values())))].tabulate(solved)

    def tabulate_against_panel(self, tables: Tables, panel: Panel, options: Any) -> Tables:
        basis = basis_table(self, tables, panel, options)
        return {} if basis is None else {"basis": basis}

    def own_predictions(
        self, inputs: Sequence[Any], options: Any
    ) -> Mapping[str, pd.DataFrame | str]:
        return left_out_bonds([x for x in inputs if isinstance(x, bond_inputs.BondInputs)], options)

    def priced_states(self, states: pd.DataFrame) -> pd.DataFrame:
        # A country that is fitted to another kind of quote has other states.
        return states.dropna(axis="columns", how="all").dropna()

    def pricer(self, values: Mapping[str, Any], options: Any) -> HazardCurve:
        if "recovery_estimated" in values or "duration" in values:  # from bonds, or an index
            hazards = np.array([values[name] for name in HAZARDS])
            return HazardCurve(Curve(TENORS, hazards), values["recovery"])
        names = [name for name in values if name.startswith("hazard_")]
        years = maturities_of(np.array([values["date"]], "M8[D]"), names)[1][0]
        names = [names[n] for n in np.argsort(years)]
        years = np.sort(years)
        hazards = np.array([values[name] for name in names])
        if not (prior := options.market_priors and options.market_priors.cds_curve):
            return HazardCurve(Curve(years, hazards), values["recovery"])
        columns = columns_of(f"cds_{name.removeprefix('hazard_')}_bp" for name in names)
        tenors = np.array([column.tenor for column in columns])
        is_binding = (values["shortest"] <= tenors) & (tenors <= values["longest"])
        short = np.asarray(values["short_steepness"])
        long = np.asarray(values["long_steepness"])
        shape = CurveShape(
            log_shape(prior, Steepness(short, 0, long, 0), TENORS), between_quotes=False
        )
        with jax.enable_x64(True):
            curve = jax.jit(shaped)(years, hazards, is_binding, shape)
        return HazardCurve(
            Curve(np.asarray(curve.times), np.asarray(curve.forwards)), values["recovery"]
        )

    def is_rolling(self, options: Any) -> bool:
        return True

    def read_for_posterior(self, country: str, panel: Panel, options: Any) -> Any:
        raise InputError(
            "The hazard-curve model fits each date alone, and has no posterior. Use fit."
        )

    def spread_drivers(self, model: Any, options: Any) -> Iterator[SpreadDriver]:
        def shifted(shift: float) -> HazardCurve:
            hazards = np.maximum(np.asarray(model.hazards.forwards) + np.asarray(shift), 0)
            return replaced(model, hazards=Curve(model.hazards.times, hazards))

        yield shifted, (-HIGHEST_HAZARD, HIGHEST_HAZARD)
