"""Each country's CDS curves, and every date of every country as one problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of
from sovjax.data.dated import warn_on_dates
from sovjax.data.panel import Panel
from sovjax.errors import FitError, InputError
from sovjax.fitting.batch import Batch
from sovjax.fitting.contracts import recovery_of
from sovjax.fitting.problem import Problem
from sovjax.fitting.rates import dollar_curves, on_common_knots
from sovjax.market.cds_dates import standard_maturity
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import StandardCDS, by_row
from sovjax.notices import CREDIT_MARKET
from sovjax.recipes.hazard_curve.likelihood import CurveData, HazardCurveLikelihood


class HazardCurveInputs(NamedTuple):
    """One country's data, on the dates that have any CDS quote."""

    country: str
    spreads: pd.DataFrame  # dates x tenors, in bp
    usd: Curve
    recovery: np.ndarray


def check_columns(panel: Panel) -> None:
    """Raise unless there is something to fit, and each CDS has the tenor of a standard contract."""
    names = next(iter(panel.countries.values())).columns
    cds = columns_of(names, "cds")
    if not (cds or panel.bonds or INDEX in names):
        raise InputError(
            f"{panel.source}: the hazard-curve model needs a column cds_<tenor>_bp, such as "
            f"cds_5y_bp, or {INDEX}. Add one, or give a file of bond prices (--bonds)."
        )
    for column in cds:
        if column.tenor_label[-1] not in "my" or round(12 * column.tenor) % 3 or column.tenor > 99:
            raise InputError(
                f"{panel.source}: no standard contract has the tenor of {column.name}. Remove the "
                "column, or name it in whole quarters under a century, such as cds_6m_bp."
            )


def read_inputs(country: str, panel: Panel, options: Any) -> HazardCurveInputs:
    """Return a country's inputs, or raise `FitError` if it has no quote."""
    rows = panel.countries[country]
    spreads = rows.set_index("date")[[column.name for column in columns_of(rows.columns, "cds")]]
    is_quoted = spreads.notna().any(axis="columns").to_numpy()
    if not is_quoted.any():
        raise FitError("no date has a CDS quote. Add some, or bonds, or widen the period.")
    # The screen has named the dates that it emptied.
    screened = panel.left_out["date"][panel.left_out["country"] == country]
    empty = spreads.index[~is_quoted].difference(pd.Index(screened))
    finding = "there is no CDS quote"
    warn_on_dates(
        "no_quote", country, empty, finding, "Nothing is fitted there", market=CREDIT_MARKET
    )
    recovery = recovery_of(country, rows, options).by_row
    usd = dollar_curves(country, rows)
    usd = Curve(usd.times, np.asarray(usd.forwards)[is_quoted])
    return HazardCurveInputs(country, spreads[is_quoted], usd, recovery[is_quoted])


def build_problem(countries: Sequence[HazardCurveInputs], options: Any) -> Batch:
    """Return a lane for each date of each country."""
    spreads = pd.concat(inputs.spreads for inputs in countries)
    tenors = tuple(column.tenor for column in columns_of(spreads.columns))
    prior = options.market_priors and options.market_priors.cds_curve
    likelihood = HazardCurveLikelihood(tuple(spreads.columns), prior, tenors)
    dates = spreads.index.to_numpy().astype("M8[D]")
    maturity_dates, years = maturities_of(dates, likelihood.names)
    knots, forwards = on_common_knots([inputs.usd for inputs in countries])
    data = CurveData(
        contracts=by_row(StandardCDS(dates[:, None], maturity_dates)),
        maturities=years,
        curve_times=np.tile(knots, (len(dates), 1)),
        forwards=np.vstack(forwards),
        recovery=np.concatenate([inputs.recovery for inputs in countries]),
        is_too_wide=np.zeros(spreads.shape, bool),
    )
    filled = spreads.bfill(axis="columns").ffill(axis="columns").to_numpy() / 1e4
    problem = Problem.from_arrays(
        likelihood,
        {str(name): column.to_numpy(float) for name, column in spreads.items()},
        likelihood.parameters,
        data=data,
        starts=(filled / (1 - data.recovery[:, None]))[:, None],
    )
    date_counts = [len(inputs.spreads) for inputs in countries]
    lane_countries = pd.Index([inputs.country for inputs in countries]).repeat(date_counts)
    return Batch.of(problem, lane_countries, spreads.index.to_numpy()[:, None])


def maturities_of(dates: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the maturities of the hazards with these `names` by date, as dates and in years."""
    tenors = [name.removeprefix("hazard_") for name in names]
    maturity_dates = np.column_stack([standard_maturity(dates, tenor) for tenor in tenors])
    return maturity_dates, (maturity_dates - dates[:, None]) / np.timedelta64(365, "D")
