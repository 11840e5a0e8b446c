"""The tables of the models that are calibrated afresh to each date."""

from math import log, pi
from typing import cast

import numpy as np
import pandas as pd

from sovjax.data.dated import warn_by_country
from sovjax.fitting import tables
from sovjax.fitting.batch import SolvedBatch, Tables
from sovjax.fitting.likelihood import Outputs
from sovjax.priors.sinh_normal import NINETY
from sovjax.recipes.cdfx.options import CDFXOptions
from sovjax.recipes.cdfx.surface import ANCHOR_WIDTH, SurfaceLikelihood
from sovjax.recipes.cdfx.tables import quote_errors

_WEEK = 7 / 365 - 1e-9
_SET_BY_QUOTES = 0.7 * ANCHOR_WIDTH  # a wider error is mostly the anchor's own


def tabulate_dates(solved: SolvedBatch, options: CDFXOptions) -> Tables:
    is_finite = np.isfinite(solved.estimate.objective)
    lanes = solved.batch.lanes[~is_finite]
    warn_by_country("no_finite_price", lanes, "no price is finite", "Nothing is fitted there")
    solved = solved.take(is_finite)
    lanes = solved.batch.lanes[~solved.converged]
    warn_by_country(
        "date_not_converged", lanes, "the search did not converge", "Its last point is kept"
    )
    batch, outputs = solved.batch, solved.outputs()
    likelihood = cast(SurfaceLikelihood, batch.problem._likelihood)
    values, errors = batch.problem._named(solved.estimate.values), _errors(solved)
    states = values | {
        name: outputs.states[name] for name in ("intensity", "devaluation_on_default")
    }
    states["converged"] = solved.converged
    states |= {x: outputs.states[x] for x in ("recovery", "horizon", "tail_step", "currency_share")}
    if options.market_priors is not None:
        states |= _devaluation_range(solved, errors)
    last = solved.take(batch.last_lanes)
    jacobian = last.batch.problem._bounds.jacobian(last.estimate.values)
    errors = errors[batch.last_lanes]
    parameters = tables.parameter_table(
        last, np.where(errors < _SET_BY_QUOTES, errors * jacobian, np.inf)
    )
    return {
        "parameters": parameters[~parameters["parameter"].isin(likelihood.variant.factors)],
        "diagnostics": _diagnostics(solved, outputs),
        "fitted": tables.fitted_table(batch, outputs.fitted),
        "states": batch.by_date(states),
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": quote_errors(batch, likelihood.layout, outputs),
        "modelled": batch.by_date(outputs.fitted),
    }


def _errors(solved: SolvedBatch) -> np.ndarray:
    """Return standard errors in coordinates, with the assumed noise scaled up to the residuals."""
    estimate = solved.estimate
    count = estimate.values.shape[1]
    terms = estimate.terms[:, :-count]  # those of the quotes, and not of the anchor
    squares = np.where(terms != 0, -2 * terms - log(2 * pi), 0)
    variance = np.maximum(squares.sum(axis=1) / np.maximum(np.sum(terms != 0, axis=1), 1), 1)
    of_anchor = np.eye(count) / ANCHOR_WIDTH**2
    information = (estimate.information - of_anchor) / variance[:, None, None] + of_anchor
    is_inside = solved.batch.problem._bounds.is_inside(estimate.values)
    information = np.where(is_inside[:, None] & is_inside[..., None], information, of_anchor)
    errors = np.sqrt(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2))
    return np.where(is_inside, errors, np.inf)


def _devaluation_range(solved: SolvedBatch, errors: np.ndarray) -> dict[str, np.ndarray]:
    """Return each date's 90% interval of the fall on default, from that of the mean jump."""
    problem = solved.batch.problem
    values = problem._named(solved.estimate.values)
    place = problem._likelihood.names.index("jump_mean")
    jump = problem._parameters()[place]
    error = np.where(jump.is_free, np.minimum(errors[:, place], ANCHOR_WIDTH), 0)
    columns = {}
    for name, score in {"devaluation_q05": -NINETY, "devaluation_q95": NINETY}.items():
        end = jump.scale * np.sinh(np.arcsinh(values["jump_mean"] / jump.scale) + score * error)
        columns[name] = -np.expm1(values["jump_variance"] / 2 - end)
    return columns


def _diagnostics(solved: SolvedBatch, outputs: Outputs) -> pd.DataFrame:
    batch = solved.batch
    layout = cast(SurfaceLikelihood, batch.problem._likelihood).layout
    vol_errors = 100 * (outputs.extras["market_vols"] - outputs.extras["vols"][:, 0])
    cds_errors = [batch.problem.quotes[name] - outputs.fitted[name] for name in layout.cds]
    errors = {
        "rms_options": vol_errors[:, np.array(layout.tenors, float)[layout.places] >= _WEEK],
        "rms_cds": np.reshape(cds_errors, (-1, len(vol_errors))).T,
    }
    countries = batch.lanes["country"]
    table = (
        pd.Series(solved.converged)
        .groupby(countries, sort=False)
        .agg(dates="size", converged="all")
    )
    for name, by_lane in errors.items():
        sums = {"squares": np.nansum(by_lane**2, axis=1), "count": np.isfinite(by_lane).sum(axis=1)}
        totals = pd.DataFrame(sums).groupby(countries).sum()
        table[name] = np.sqrt(totals["squares"] / totals["count"])
    return table.assign(
        log_likelihood=solved.estimate.log_likelihood[batch.last_lanes]
    ).reset_index()
