"""The tables of the FX barrier model. Each day is priced by the shape of an earlier week."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd

from sovjax.data.dated import warn_by_country
from sovjax.data.panel import rows_by_country
from sovjax.fitting.batch import SolvedBatch, Tables, outputs_as_jobs
from sovjax.fitting.likelihood import Outputs
from sovjax.fitting.parameters import Bounds
from sovjax.fitting.persistence import without_persistent_errors
from sovjax.fitting.spread_quotes import SpreadQuotes
from sovjax.fitting.statistics import pricing_errors
from sovjax.fitting.tables import DEFAULTS, estimate_columns, parameter_table
from sovjax.models.fx_barrier import FXBarrier
from sovjax.notices import CREDIT_MARKET
from sovjax.numerics.status import Status
from sovjax.recipes.barrier.pricing import exact_spreads, fitted_in_bp
from sovjax.recipes.fx_barrier import scoring
from sovjax.recipes.fx_barrier.inputs import FXBarrierInputs, all_spans, daily_problem, lane_cells
from sovjax.recipes.fx_barrier.likelihood import FXBarrierLikelihood
from sovjax.recipes.fx_barrier.options import FXBarrierOptions

_DAYS_AT_ONCE = 1024
_MODEL_FIELDS = ["real_fx", "barrier", "drift", "vol", "recovery", "hazard"]


def tabulate(solved: SolvedBatch, options: FXBarrierOptions) -> Tables:
    """Return the tables of the countries that have a date on which a drift matches the index."""
    countries = list(solved.inputs.values())
    days = _days(countries)
    outputs = _daily_outputs(solved, days["lane"].to_numpy())
    status = outputs.extras["status"].ravel()
    _warn_of_searches(solved, days, status)
    is_priced = (status == Status.OK) & (days["has_barrier"] & days["is_reported"]).to_numpy()
    if not is_priced.any():
        return {}
    priced_countries = days["country"][is_priced].unique()
    days["is_reported"] &= days["country"].isin(priced_countries)
    states = _states(days, outputs, is_priced)
    curves = np.column_stack([outputs.default_probabilities[:, 0], days["longest"]])
    curves[~is_priced] = np.nan
    defaults = pd.DataFrame(curves, columns=[*DEFAULTS, "extrapolated_after"], copy=False)

    quotes = _scored_quotes(countries, days, states, is_priced)
    indices = {inputs.country: index for inputs in countries if (index := inputs.separate_index)}
    fitted = quotes
    if indices:
        index_quotes = _priced_quotes(indices, states, is_priced)
        fitted = pd.concat([_reported(index_quotes, days), quotes], ignore_index=True)
    fitted = fitted_in_bp(fitted, list(solved.inputs))
    priced = quotes.dropna(subset="model")
    has_later_weeks = priced.groupby("country")["out_of_sample"].transform("any")
    scored = priced[priced["out_of_sample"] | ~has_later_weeks]
    deviations = scoring.deviations(scored)

    solved = solved.take(solved.batch.lanes["country"].isin(priced_countries).to_numpy())
    states = states[days["is_reported"]]
    return {
        "parameters": _parameters(solved, options),
        "diagnostics": _diagnostics(solved, states, quotes, scored, deviations),
        "fitted": fitted,
        "states": states,
        "default_probabilities": days[["date", "country"]].join(defaults)[days["is_reported"]],
        "errors": pricing_errors(fitted),
        "deviations": deviations,
        "weekly_deviations": scoring.weekly_deviations(scored),
        "rich_cheap": scoring.rich_and_cheap(priced),
        "predictions": scoring.predictions(
            priced[priced["out_of_sample"] & priced["is_predicted"]]
        ),
    }


def _days(countries: Sequence[FXBarrierInputs]) -> pd.DataFrame:
    """Return every country's days, each with the `lane` that prices it and that lane's last day."""
    days = pd.concat([inputs.days for inputs in countries]).reset_index()
    numbers = np.repeat(np.arange(len(countries)), [len(inputs.days) for inputs in countries])
    first_lanes = np.cumsum([0, *(len(inputs.spans) for inputs in countries)])
    pricing_lanes = np.concatenate([inputs.pricing_lanes for inputs in countries])
    lanes = first_lanes[numbers] + pricing_lanes.clip(0)
    origins = all_spans(countries)[lanes, 1]
    return days.assign(
        country=pd.Index([inputs.country for inputs in countries])[numbers],
        has_index=np.array([inputs.index_quotes is not None for inputs in countries])[numbers],
        lane=lanes,
        origin_day=origins,
        has_barrier=pricing_lanes >= 0,
        out_of_sample=(pricing_lanes >= 0) & (origins < np.arange(len(days))),
        is_reported=np.concatenate(
            [inputs.days.index >= inputs.first_date for inputs in countries]
        ),
    )


def _daily_outputs(solved: SolvedBatch, lanes: np.ndarray) -> Outputs:
    """Return each day's outputs, at the estimates of the lane that prices it."""
    weekly = without_persistent_errors(solved.batch.problem)
    values = solved.estimate.values[:, : len(weekly._likelihood.names)]
    daily = daily_problem(list(solved.inputs.values()), weekly, lanes, values)
    return outputs_as_jobs(daily, values[lanes], size=_DAYS_AT_ONCE, with_fitted=False)


def _states(days: pd.DataFrame, outputs: Outputs, is_priced: np.ndarray) -> pd.DataFrame:
    has_barrier = days["has_barrier"].to_numpy()
    labels = pd.Index([*(code.name.lower().replace("_", " ") for code in Status), "no barrier yet"])
    return days[["date", "country", "fx", "real_fx", "vol"]].assign(
        index_bp=1e4 * days["spread"],
        duration=days["duration"],
        **{
            name: np.where(has_barrier, outputs.states[name][:, 0], np.nan)
            for name in ("barrier", "drift", "hazard")
        },
        out_of_sample=days["out_of_sample"],
        status=labels.array[np.where(has_barrier, outputs.extras["status"][:, 0], -1)],
        recovery=days["recovery"],
        horizon=days["horizon"].where(is_priced),
        tail_step=np.where(is_priced, outputs.states["tail_step"][:, 0], np.nan),
    )


def _warn_of_searches(solved: SolvedBatch, days: pd.DataFrame, status: np.ndarray) -> None:
    is_unmatched = (days["has_barrier"] & days["is_reported"]).to_numpy() & (status != Status.OK)
    for code in map(Status, np.unique(status[is_unmatched])):
        warn_by_country(
            f"index_{code.name.lower()}",
            days[is_unmatched & (status == code)],
            "no drift matches the index",
            code.remedy.rstrip("."),
            market=CREDIT_MARKET,
        )
    lanes = solved.batch.lanes[~solved.converged]
    warn_by_country(
        "week_not_converged",
        lanes.assign(date=lanes["start"]),
        "a week starts whose search did not converge",
        "Its best shape so far is used",
    )


def _priced_quotes(
    groups: Mapping[str, SpreadQuotes], states: pd.DataFrame, is_priced: np.ndarray
) -> pd.DataFrame:
    """Return these countries' quotes, each with its `day` and the `model`'s exact spread."""
    fields = states[_MODEL_FIELDS].to_numpy()
    dates = states["date"].to_numpy()
    country_days = rows_by_country(states)
    parts = []
    # The countries take turns, as each has cash flows and dollar curves of its own shape.
    for country, quotes in groups.items():
        positions = states.index[country_days[country]].to_numpy()
        days = positions[np.searchsorted(dates[positions], quotes.table["date"])]
        spreads = np.full(len(days), np.nan)
        if (is_chosen := is_priced[days]).any():
            model = FXBarrier(*fields[days[is_chosen]].T)
            spreads[is_chosen] = exact_spreads(model, quotes.take(is_chosen), "face")
        parts.append((days, spreads, quotes.table["series"].factorize()[0]))
    days, spreads, codes = map(np.concatenate, zip(*parts, strict=True))
    table = pd.concat([quotes.table for quotes in groups.values()], ignore_index=True)
    return table.assign(
        country=states["country"].array[days], day=days, model=spreads, series_code=codes
    )


def _reported(quotes: pd.DataFrame, days: pd.DataFrame) -> pd.DataFrame:
    return quotes[days["is_reported"].to_numpy()[quotes["day"]]]


def _scored_quotes(
    countries: Sequence[FXBarrierInputs],
    days: pd.DataFrame,
    states: pd.DataFrame,
    is_priced: np.ndarray,
) -> pd.DataFrame:
    """Return the reported quotes with the model's spreads, corrected too, and the baselines'."""
    groups = {inputs.country: inputs.quotes for inputs in countries}
    quotes = _priced_quotes(groups, states, is_priced)
    counts = [len(inputs.quotes.table) for inputs in countries]
    day = quotes["day"].to_numpy()
    quotes = quotes.assign(
        **scoring.baselines(quotes, days, all_spans(countries)),
        origin=days["date"].to_numpy()[days["origin_day"].to_numpy()[day]],
        out_of_sample=days["out_of_sample"].to_numpy()[day],
        is_cds=np.repeat([inputs.quotes.kind == "cds" for inputs in countries], counts),
        # An index that is matched by construction is no prediction.
        is_predicted=np.repeat([not inputs.is_index_alone for inputs in countries], counts),
    )
    quotes = _reported(quotes, days)
    return quotes.assign(carried=scoring.error_corrected_spreads(quotes, days))


def _diagnostics(
    solved: SolvedBatch,
    states: pd.DataFrame,
    quotes: pd.DataFrame,
    scored: pd.DataFrame,
    deviations: pd.DataFrame,
) -> pd.DataFrame:
    countries = solved.inputs.values()
    spreads = quotes.groupby("country")["model"]
    overall = deviations[deviations["duration"] == "all"].set_index("country")
    table = pd.DataFrame(index=pd.Index(list(solved.inputs), name="country")).assign(
        dates=states["country"].value_counts(),
        quotes=spreads.size(),
        share_priced=spreads.count() / spreads.size(),
        share_converged=pd.Series(solved.converged).groupby(solved.batch.lanes["country"]).mean(),
        fitted_to=[_fitted_to(inputs) for inputs in countries],
        index=[
            "spread_bp" if inputs.index_quotes else "mean of the quotes" for inputs in countries
        ],
        out_of_sample=scored.groupby("country")["out_of_sample"].any(),
    )
    table = table.join(overall.drop(columns=["duration", "count", "mean_bp", "carried_bp"]))
    table["log_likelihood"] = solved.estimate.log_likelihood[solved.batch.last_lanes]
    return table.assign(carried_bp=overall["carried_bp"]).reset_index()


def _fitted_to(inputs: FXBarrierInputs) -> str:
    if inputs.is_index_alone:
        return "the index alone"
    return "CDS" if inputs.quotes.kind == "cds" else "bonds"


def _parameters(solved: SolvedBatch, options: FXBarrierOptions) -> pd.DataFrame:
    """Return the last week's estimates, which would price the next, and the barrier they imply."""
    last = solved.take(solved.batch.last_lanes)
    weeks = without_persistent_errors(last.batch.problem)
    likelihood = cast(FXBarrierLikelihood, weeks._likelihood)
    errors = np.array([_clustered_errors(last, lane, likelihood.cds) for lane in range(len(weeks))])
    table = parameter_table(last, errors)
    distances = table[table["parameter"] == likelihood.names[0]]

    market, settings = weeks._data
    fx = np.where(settings.is_floating, market.fx[:, -1], market.fx.max(axis=1))
    vol = market.vol[:, -1]
    levels = likelihood.barrier(last.estimate.values, fx, vol, settings)
    limits = options.limits["barrier"]
    bounds = Bounds(limits.lower, limits.upper, limits.scale)
    columns = estimate_columns(bounds, levels, levels * vol * errors[:, 0], last.converged)
    barriers = distances.assign(parameter="barrier", **columns)
    # A barrier that the user's limits set replaces the distance. Any other shares its status.
    is_set = barriers["status"].isin(["fixed", "at bound"])
    inherited = distances.loc[~is_set & (distances["status"] != "ok"), ["std_error", "status"]]
    barriers.loc[inherited.index, ["std_error", "status"]] = inherited
    table = table.drop(distances.index[is_set])

    without_index = [
        country for country, inputs in last.inputs.items() if inputs.index_quotes is None
    ]
    is_unused = (table["parameter"] == "index_basis") & table["country"].isin(without_index)
    return pd.concat([barriers, table[~is_unused]]).sort_index(kind="stable")


def _clustered_errors(last: SolvedBatch, lane: int, cds: Sequence[str]) -> np.ndarray:
    """Return the standard errors of one week's estimates, clustered by series."""
    bounds = Bounds(*(field[lane] for field in last.batch.problem._bounds))
    values = last.estimate.values[lane]
    information = last.estimate.information[lane]
    scores = last.estimate.scores[lane]
    is_free = bounds.is_inside(values) & (np.diag(information) > 0)
    errors = np.full(len(values), np.inf)
    if not is_free.any():
        return errors
    week = last.inputs[last.batch.lanes["country"][lane]].lane(-1)
    by_quote = scores[lane_cells(week, cds, len(scores))][:, is_free]
    clusters = pd.DataFrame(by_quote).groupby(week.quotes.table["series"].to_numpy()).sum()
    information = information[np.ix_(is_free, is_free)]
    degrees_of_freedom = len(clusters) - is_free.sum() - 1
    if degrees_of_freedom > 0 and np.linalg.cond(information) < 1e12:
        influence = clusters.to_numpy() @ np.linalg.inv(information)
        errors[is_free] = np.sqrt(np.sum(influence**2, axis=0) * len(clusters) / degrees_of_freedom)
    return errors * bounds.jacobian(values)
