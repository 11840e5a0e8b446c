"""The tables of the hazard-curve model."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from sovjax.data.dated import warn_by_country
from sovjax.fitting import tables
from sovjax.fitting.batch import Batch, SolvedBatch, Tables, outputs_as_jobs
from sovjax.fitting.statistics import pricing_errors
from sovjax.numerics.status import Status
from sovjax.priors.cds_curve import steepness_given
from sovjax.recipes.hazard_curve.likelihood import HazardCurveLikelihood

# By the status in `parameters` of a quote that no curve reprices: the code, why, and the outcome.
_MISSED_QUOTES = {
    "at bound": (
        "negative_hazard",
        "so far below the shorter quotes that it needs a negative hazard",
        "Its hazard is set to zero. Check the quote and the recovery",
    ),
    "not identified": (
        "too_wide",
        "wider than certain default would give",
        "It is passed over. Check the quote, or lower the recovery",
    ),
}


def tabulate(solved: SolvedBatch) -> Tables:
    """Return the tables of the bootstrap, whose lanes are each country's dates."""
    batch = solved.batch
    hazards = solved.estimate.values
    likelihood = cast(HazardCurveLikelihood, batch.problem._likelihood)
    spreads = np.column_stack([batch.problem.quotes[name] for name in likelihood.cds])
    is_binding = np.diagonal(solved.estimate.information, axis1=1, axis2=2) > 0
    cases = {"": np.isnan(spreads), "not identified": ~is_binding, "at bound": hazards == 0}
    status = np.select(list(cases.values()), list(cases), "exact")
    for n, name in enumerate(likelihood.cds):
        for missed, (code, reason, outcome) in _MISSED_QUOTES.items():
            lanes = batch.lanes[status[:, n] == missed]
            finding = f"no curve reprices {name}, which is {reason}"
            warn_by_country(code, lanes, finding, outcome, series=name)

    problem = replace(batch.problem, _data=batch.problem._data._replace(is_too_wide=~is_binding))
    outputs = outputs_as_jobs(problem, hazards)
    tenors = np.array(likelihood.tenors)
    batch = batch._replace(longest=np.max(is_binding * tenors, axis=1))
    states = problem._named(hazards) | outputs.states
    if likelihood.prior:
        steepness = steepness_given(likelihood.prior, tenors, spreads / 1e4)
        states |= {
            "shortest": np.min(np.where(is_binding, tenors, np.inf), axis=1),
            "longest": batch.longest,
            "short_steepness": steepness.short,
            "long_steepness": steepness.long,
        }
    fitted = tables.fitted_table(batch, outputs.fitted)
    usable = batch.lanes[solved.estimate.status != Status.INVALID_INPUT]
    last_lanes = usable.drop_duplicates("country", keep="last").index.to_numpy()
    return {
        "parameters": _parameters(solved.take(last_lanes), status[last_lanes]),
        "diagnostics": _diagnostics(batch, status, fitted).assign(
            log_likelihood=solved.estimate.log_likelihood[last_lanes]
        ),
        "fitted": fitted,
        "states": batch.by_date(states),
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": pricing_errors(fitted, likelihood.cds).query("count > 0"),
        "modelled": batch.by_date(outputs.fitted),
    }


def _parameters(last: SolvedBatch, status: np.ndarray) -> pd.DataFrame:
    """Return the hazards of the tenors that are quoted on each country's `last` date."""
    names = last.batch.problem._likelihood.names
    columns = {
        "country": last.batch.lanes["country"].array.repeat(len(names)),
        "parameter": np.tile(names, len(status)),
        "estimate": last.estimate.values.ravel(),
        "std_error": np.nan,
        "status": status.ravel(),
    }
    return pd.DataFrame(columns).query("status != ''")


def _diagnostics(batch: Batch, status: np.ndarray, fitted: pd.DataFrame) -> pd.DataFrame:
    missed = pd.Series(np.isin(status, list(_MISSED_QUOTES)).sum(axis=1))
    by_lane = missed.groupby(batch.lanes["country"], sort=False)
    by_quote = (fitted["market"] - fitted["model"]).abs().groupby(fitted["country"], sort=False)
    columns = {
        "dates": by_lane.size(),
        "quotes": by_quote.size(),
        "quotes_missed": by_lane.sum(),
        "largest_miss_bp": by_quote.max(),
    }
    return pd.DataFrame(columns).reset_index()
