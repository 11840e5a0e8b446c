"""The tables of the FX barrier model. Each day is priced by the shape of an earlier week."""

from typing import Any, cast

import numpy as np
import pandas as pd

from sovjax.data.dated import warn_by_country
from sovjax.fitting.batch import SolvedBatch, Tables, outputs_as_jobs
from sovjax.fitting.likelihood import Outputs
from sovjax.fitting.parameters import Bounds
from sovjax.fitting.persistence import without_persistent_errors
from sovjax.fitting.statistics import pricing_errors
from sovjax.fitting.tables import DEFAULTS, estimate_columns, parameter_table
from sovjax.models.fx_barrier import FXBarrier
from sovjax.notices import CREDIT_MARKET
from sovjax.numerics.status import Status
from sovjax.recipes.barrier.pricing import exact_spreads, fitted_in_bp
from sovjax.recipes.barrier.spreads import SpreadQuotes
from sovjax.recipes.fx_barrier import scoring
from sovjax.recipes.fx_barrier.inputs import FXBarrierInputs
from sovjax.recipes.fx_barrier.likelihood import FXBarrierLikelihood
from sovjax.recipes.fx_barrier.problem import cells_in_lane, daily_problem, rules_of

_DAYS_AT_ONCE = 1024
_FIELDS = ["real_fx", "barrier", "drift", "vol", "recovery", "hazard"]


def tabulate(solved: SolvedBatch, options: Any) -> Tables:
    """Return the tables of the countries that have a date on which a drift matches the index."""
    countries = list(solved.inputs.values())
    weeks = without_persistent_errors(solved.batch.problem)
    likelihood = cast(FXBarrierLikelihood, weeks._likelihood)
    values = solved.estimate.values[:, : len(likelihood.names)]
    market, rules = weeks._data
    levels = likelihood.barrier(values, market.fx.max(axis=1), market.vol[:, -1], rules)
    days = _days(countries)
    lanes = days["lane"].to_numpy()
    problem = daily_problem(countries, weeks, lanes, levels)
    outputs = outputs_as_jobs(problem, values[lanes], size=_DAYS_AT_ONCE, with_fitted=False)
    states = _states(days, outputs)
    _warn_of_searches(solved, days, outputs.extras["status"].ravel())
    is_priced = (states["status"] == "ok").to_numpy() & days["is_shown"].to_numpy()
    priced_countries = days["country"][is_priced].unique()
    if not len(priced_countries):
        return {}
    is_shown = (days["is_shown"] & days["country"].isin(priced_countries)).to_numpy()
    quotes, indices = _priced_quotes(countries, states, is_priced)
    fitted = fitted_in_bp(pd.concat([*indices, quotes], ignore_index=True), list(solved.inputs))
    known = quotes.dropna(subset="model")
    has_later_weeks = known.groupby("country")["out_of_sample"].transform("any")
    scored = known[known["out_of_sample"] | ~has_later_weeks]
    deviations = scoring.deviations(scored)
    solved = solved.take(solved.batch.lanes["country"].isin(priced_countries).to_numpy())
    curves = np.column_stack([outputs.default_probabilities[:, 0], days["longest"]])
    curves[~is_priced] = np.nan
    defaults = pd.DataFrame(curves, columns=[*DEFAULTS, "extrapolated_after"], copy=False)
    states.loc[~is_priced, "tail_step"] = states.loc[~is_priced, "horizon"] = np.nan
    states = states[is_shown]
    return {
        "parameters": _parameters(solved, options),
        "diagnostics": _diagnostics(solved, states, quotes, scored, deviations),
        "fitted": fitted,
        "states": states,
        "default_probabilities": days[["date", "country"]].join(defaults)[is_shown],
        "errors": pricing_errors(fitted),
        "deviations": deviations,
        "weekly_deviations": scoring.weekly_deviations(scored),
        "rich_cheap": scoring.rich_and_cheap(known),
        "predictions": scoring.predictions(known[known["out_of_sample"] & known["is_predicted"]]),
    }


def _days(countries: list[FXBarrierInputs]) -> pd.DataFrame:
    """Return every country's days, each with the `lane` that prices it."""
    days = pd.concat([inputs.days for inputs in countries]).reset_index()
    counts = [len(inputs.days) for inputs in countries]
    first_lanes = np.cumsum([0, *(len(inputs.lanes) for inputs in countries[:-1])])
    lane_in_country = np.concatenate([inputs.lane_of_day for inputs in countries])
    return days.assign(
        country=pd.Index([inputs.country for inputs in countries]).repeat(counts),
        lane=np.repeat(first_lanes, counts) + lane_in_country.clip(0),
        has_barrier=lane_in_country >= 0,
        is_shown=np.concatenate([inputs.days.index >= inputs.first for inputs in countries]),
        out_of_sample=np.concatenate([inputs.out_of_sample for inputs in countries]),
    )


def _states(days: pd.DataFrame, outputs: Outputs) -> pd.DataFrame:
    has_barrier = days["has_barrier"].to_numpy()
    fields = {name: np.where(has_barrier, x[:, 0], np.nan) for name, x in outputs.states.items()}
    words = pd.Index(
        [*(status.name.lower().replace("_", " ") for status in Status), "no barrier yet"]
    )
    return days[["date", "country", "fx", "real_fx", "vol"]].assign(
        index_bp=1e4 * days["spread"],
        duration=days["duration"],
        **{name: fields[name] for name in ("barrier", "drift", "hazard")},
        out_of_sample=has_barrier & days["out_of_sample"],
        status=words.array[np.where(has_barrier, outputs.extras["status"][:, 0], -1)],
        recovery=days["recovery"],
        horizon=days["horizon"],
        tail_step=fields["tail_step"],
    )


def _warn_of_searches(solved: SolvedBatch, days: pd.DataFrame, status: np.ndarray) -> None:
    is_failed = (days["has_barrier"] & days["is_shown"]).to_numpy() & (status != Status.OK)
    for code in map(Status, np.unique(status[is_failed])):
        warn_by_country(
            f"index_{code.name.lower()}",
            days[is_failed & (status == code)],
            "no drift matches the index",
            code.remedy.rstrip("."),
            market=CREDIT_MARKET,
        )
    lanes = solved.batch.lanes[~solved.converged]
    finding = "a week starts whose search did not converge"
    outcome = "Its best shape so far is used"
    warn_by_country("week_not_converged", lanes.assign(date=lanes["start"]), finding, outcome)


def _priced_quotes(
    countries: list[FXBarrierInputs], states: pd.DataFrame, is_priced: np.ndarray
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Return the quotes with the model's exact spreads and the baselines, and any other indices."""
    fields = states[_FIELDS].to_numpy()
    ends = np.cumsum([len(inputs.days) for inputs in countries])
    quotes, indices = [], []
    for inputs, end in zip(countries, ends, strict=True):
        days = slice(end - len(inputs.days), end)
        if not is_priced[days].any():
            continue
        price = inputs, fields[days], is_priced[days]
        table = _with_model(inputs.quotes, scoring.with_baselines(inputs), *price)
        quotes.append(scoring.with_error_correction(table, inputs))
        if inputs.index and inputs.index is not inputs.quotes:
            indices.append(_with_model(inputs.index, inputs.index.table, *price))
    return pd.concat(quotes, ignore_index=True), indices


def _with_model(
    quotes: SpreadQuotes,
    table: pd.DataFrame,
    inputs: FXBarrierInputs,
    fields: np.ndarray,
    is_priced: np.ndarray,
) -> pd.DataFrame:
    days = inputs.days.index.get_indexer(pd.Index(table["date"]))
    spreads = np.full(len(table), np.nan)
    if (is_chosen := is_priced[days]).any():
        model = FXBarrier(*fields[days[is_chosen]].T)
        spreads[is_chosen] = exact_spreads(model, quotes.take(is_chosen), "face")
    return table.assign(country=inputs.country, model=spreads)[table["date"] >= inputs.first]


def _diagnostics(
    solved: SolvedBatch,
    states: pd.DataFrame,
    quotes: pd.DataFrame,
    scored: pd.DataFrame,
    deviations: pd.DataFrame,
) -> pd.DataFrame:
    countries, spreads = solved.batch.lanes["country"], quotes.groupby("country")["model"]
    overall = deviations[deviations["duration"] == "all"].set_index("country")
    table = pd.DataFrame(index=pd.Index(list(solved.inputs), name="country")).assign(
        dates=states["country"].value_counts(),
        quotes=spreads.size(),
        share_priced=spreads.count() / spreads.size(),
        share_converged=pd.Series(solved.converged).groupby(countries).mean(),
        fitted_to=[_what_is_quoted(inputs) for inputs in solved.inputs.values()],
        index=["spread_bp" if x.index else "mean of the quotes" for x in solved.inputs.values()],
        out_of_sample=scored.groupby("country")["out_of_sample"].any(),
    )
    table = table.join(overall.drop(columns=["duration", "count", "mean_bp", "carried_bp"]))
    last_fits = solved.estimate.log_likelihood[solved.batch.last_lanes]
    return table.assign(log_likelihood=last_fits, carried_bp=overall["carried_bp"]).reset_index()


def _what_is_quoted(inputs: FXBarrierInputs) -> str:
    if inputs.quotes is inputs.index:
        return "the index alone"
    return "CDS" if inputs.quotes.kind == "cds" else "bonds"


def _parameters(solved: SolvedBatch, options: Any) -> pd.DataFrame:
    """Return the last week's, which would price the next. The barrier follows from the distance."""
    last = solved.take(solved.batch.last_lanes)
    weeks = without_persistent_errors(last.batch.problem)
    likelihood = cast(FXBarrierLikelihood, weeks._likelihood)
    errors = np.array([_clustered_errors(last, n, likelihood) for n in range(len(weeks))])
    table = parameter_table(last, errors)
    market, rules = weeks._data
    fx = market.fx[:, -1] if rules_of(options).is_floating else market.fx.max(axis=1)
    level = likelihood.barrier(last.estimate.values, fx, market.vol[:, -1], rules)
    level_errors = level * market.vol[:, -1] * errors[:, 0]
    bounds = Bounds(*options.limits["barrier"][1:4])
    is_first = (table["parameter"] == likelihood.names[0]).to_numpy()
    barriers = table[is_first].assign(
        parameter="barrier", **estimate_columns(bounds, level, level_errors, last.converged)
    )
    is_set = barriers["status"].isin(["fixed", "at bound"])
    follows = ~is_set & (table["status"][is_first] != "ok")
    barriers.loc[follows, ["std_error", "status"]] = table.loc[
        follows.index[follows], ["std_error", "status"]
    ]
    has_index = table["country"].map({x: y.index is not None for x, y in last.inputs.items()})
    is_shown = (has_index | (table["parameter"] != "index_basis")) & ~table.index.isin(
        is_set.index[is_set]
    )
    return pd.concat([barriers, table[is_shown]]).sort_index(kind="stable")


def _clustered_errors(last: SolvedBatch, lane: int, likelihood: FXBarrierLikelihood) -> np.ndarray:
    """Return the standard errors of one week's estimates, clustered by series."""
    bounds = Bounds(*(field[lane] for field in last.batch.problem._bounds))
    values, information = last.estimate.values[lane], last.estimate.information[lane]
    is_free = bounds.is_inside(values) & (np.diag(information) > 0)
    errors = np.full(len(values), np.inf)
    if not is_free.any():
        return errors
    week = last.inputs[last.batch.lanes["country"][lane]].last_week()
    scores = last.estimate.scores[lane]
    by_quote = scores[cells_in_lane(week, likelihood.cds, len(scores))][:, is_free]
    clusters = pd.DataFrame(by_quote).groupby(week.quotes.table["series"].to_numpy()).sum()
    information = information[np.ix_(is_free, is_free)]
    if (spare := len(clusters) - is_free.sum() - 1) > 0 and np.linalg.cond(information) < 1e12:
        influence = clusters.to_numpy() @ np.linalg.inv(information)
        errors[is_free] = np.sqrt(np.sum(influence**2, axis=0) * len(clusters) / spare)
    return errors * bounds.jacobian(values)
