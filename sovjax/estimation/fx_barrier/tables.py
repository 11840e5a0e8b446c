"""One country's results, as tables and as lines of the summary."""

from typing import cast

import numpy as np
import pandas as pd

from sovjax.calibration.fx_barrier import Shape
from sovjax.calibration.parameters import Parameter, Space
from sovjax.errors import FitError
from sovjax.estimation.barrier.pricing import exact_spreads, slots
from sovjax.estimation.barrier.spreads import Spreads
from sovjax.estimation.dated import report
from sovjax.estimation.fx_barrier import scoring
from sovjax.estimation.fx_barrier.daily import Daily, daily
from sovjax.estimation.fx_barrier.inputs import Inputs
from sovjax.estimation.fx_barrier.posing import rules_of
from sovjax.estimation.procedure import COMMON_TABLES, Request, Sections, Tables
from sovjax.estimation.solving import Solved
from sovjax.estimation.statistics import pricing_errors
from sovjax.estimation.tables import (
    batched_default_curves,
    by_date_and_series,
    default_table,
    estimate_row,
    fitted_table,
)
from sovjax.models.fx_barrier import FXBarrier
from sovjax.numerics.status import Status

TABLES = (*COMMON_TABLES, "deviations", "rich_cheap", "nowcast", "implied_cds", "weekly_deviations")


def tabulate(inputs: Inputs, solved: Solved, request: Request) -> Tables:
    """The tables in `TABLES`, without their `country` column."""
    by_day, converged = daily(inputs, solved, rules_of(request)), solved.found.status == Status.OK
    states = _states(inputs, by_day, converged)
    good = (states["status"] == "ok").to_numpy()
    if not good.any():
        raise FitError("no date could be priced. See the warnings.")
    dates = states.index[good]
    days, fields = (
        inputs.days.loc[dates],
        ("real_fx", "barrier", "drift", "vol", "recovery", "hazard"),
    )

    def model_on(rows: np.ndarray | slice) -> FXBarrier:
        return FXBarrier(*(states[name].to_numpy()[good][rows] for name in fields))

    def priced(quotes: Spreads, table: pd.DataFrame) -> pd.DataFrame:
        days, spreads = dates.get_indexer(pd.Index(table["date"])), np.full(len(table), np.nan)
        if (chosen := days >= 0).any():
            spreads[chosen] = exact_spreads(model_on(days[chosen]), quotes.take(chosen), "face")
        return table.assign(model=spreads)[table["date"] >= inputs.first]

    quotes = scoring.with_carried(priced(inputs.quotes, scoring.with_baselines(inputs)), inputs)
    extra = (
        [priced(inputs.benchmark, inputs.benchmark.table)]
        if inputs.benchmark and inputs.benchmark is not inputs.quotes
        else []
    )
    fitted, known = fitted_table(pd.concat([*extra, quotes])), quotes.dropna(subset="model")
    ahead = known[known["date"].isin(dates[states["out_of_sample"].to_numpy()[good]])]
    deviations = scoring.deviations(scored := known if ahead.empty else ahead)
    market, model = by_date_and_series(fitted)
    overall = deviations.iloc[-1]
    diagnostics = {
        "dates": len(states),
        "quotes": len(quotes),
        "share_priced": quotes["model"].notna().mean(),
        "share_converged": converged.mean(),
        "fitted_to": _what_is_quoted(inputs),
        "index": "spread_bp" if inputs.benchmark else "mean of the quotes",
        "out_of_sample": not ahead.empty,
        **overall.drop(["duration", "count", "mean_bp", "carried_bp"]),
        "log_likelihood": solved.found.log_likelihood[-1],
        "carried_bp": overall["carried_bp"],
    }
    curves, steps = batched_default_curves(model_on(slice(None)), days["horizon"].to_numpy())
    states = states.assign(horizon=days["horizon"], tail_step=pd.Series(steps, dates))
    return {
        "parameters": _parameters(
            inputs, solved, by_day.next_barrier, request.parameters["barrier"]
        ),
        "diagnostics": pd.DataFrame([diagnostics]),
        "fitted": fitted,
        "states": states.reset_index(),
        "default_probabilities": default_table(curves, dates, states.index, days["longest"]),
        "errors": pricing_errors(market, model),
        "deviations": deviations,
        "weekly_deviations": scoring.weekly_deviations(scored),
        "rich_cheap": scoring.rich_and_cheap(known),
        "predictions": scoring.predictions(ahead, inputs),
    }


def _what_is_quoted(inputs: Inputs) -> str:
    if inputs.quotes is inputs.benchmark:
        return "the index alone"
    return "CDS" if inputs.quotes.kind == "cds" else "bonds"


def _states(inputs: Inputs, by_day: Daily, converged: np.ndarray) -> pd.DataFrame:
    days, placed = inputs.days, inputs.lane_of_day >= 0
    barrier, drift, hazard = np.where(placed, by_day.fields.T, np.nan)
    shown = days.index >= inputs.first
    for code in np.unique(by_day.status[placed & shown & (by_day.status != Status.OK)]):
        dates = days.index[placed & shown & (by_day.status == code)]
        report(
            inputs.country,
            dates,
            "no drift matches the index",
            Status(code).remedy.rstrip("."),
        )
    report(
        inputs.country,
        days.index[inputs.lanes[~converged, 0]],
        "a week starts whose search did not converge",
        "Its best shape so far is used",
    )
    codes, places = np.unique(by_day.status, return_inverse=True)
    names = [Status(code).name.lower().replace("_", " ") for code in codes]
    columns = {
        **{name: days[name].to_numpy() for name in ("fx", "real_fx", "vol")},
        "index_bp": 1e4 * days["spread"].to_numpy(),
        "duration": days["duration"].to_numpy(),
        "barrier": barrier,
        "drift": np.where(by_day.status == Status.OK, drift, np.nan),
        "hazard": hazard,
        "out_of_sample": placed & inputs.out_of_sample,
        "status": pd.Index([*names, "no barrier yet"]).array[np.where(placed, places, -1)],
        "recovery": days["recovery"].to_numpy(),
    }
    return pd.DataFrame(columns, days.index)[shown]


def _parameters(inputs: Inputs, solved: Solved, level: float, limits: Parameter) -> pd.DataFrame:
    """The last week's, which would price the next. The barrier follows from the distance."""
    found, vol = solved.take(-1).found, inputs.days["vol"].iloc[inputs.lanes[-1, 1]]
    converged, errors = found.status == Status.OK, _clustered_errors(inputs, solved)
    rows = [
        estimate_row(*row, converged)
        for row in zip(solved.limits(-1), found.values, errors, strict=True)
    ]
    first, *others = rows[: 2 + (inputs.benchmark is not None)]
    barrier = estimate_row(limits, level, level * vol * errors[0], converged)
    if barrier["status"] in ("fixed", "at bound"):
        return pd.DataFrame([barrier, *others])
    if first["status"] != "ok":
        barrier |= {"std_error": np.nan, "status": first["status"]}
    return pd.DataFrame([barrier, first, *others])


def _clustered_errors(inputs: Inputs, solved: Solved) -> np.ndarray:
    """Of the last week's estimates, clustered by series."""
    found, space = solved.take(-1).found, Space.of(solved.limits(-1))
    if not space.inside(found.values).any():
        return np.full(len(found.values), np.inf)
    (residuals, jacobian), week = found.detail, inputs.last_week()
    day, slot = slots(week.quotes, week.days.index, cast(Shape, solved.problem._likelihood).cds)
    cells = day - len(week.days), slot  # the padding comes first
    free, errors = (
        space.inside(found.values) & jacobian.any(axis=(0, 1)),
        np.full(len(found.values), np.inf),
    )
    slopes, series = jacobian[cells][:, free], week.quotes.table["series"].to_numpy()
    scores = pd.DataFrame(slopes * residuals[cells][:, None]).groupby(series).sum()
    spare = len(scores) - free.sum() - 1
    if free.any() and spare > 0 and np.linalg.cond(slopes) < 1e6:
        influence = scores.to_numpy() @ np.linalg.inv(slopes.T @ slopes)
        errors[free] = np.sqrt(np.sum(influence**2, axis=0) * len(scores) / spare)
    return errors * space.stretch(found.values)


def describe(tables: Tables) -> Sections:
    row, today = tables["diagnostics"].iloc[0], tables["rich_cheap"]
    sections = {
        "": {
            "Dates": str(row["dates"]),
            "Quotes priced": f"{row['share_priced']:.1%} of {row['quotes']}",
            "Fitted to": row["fitted_to"],
            "Index": row["index"],
            "Real fx on the last date": f"{tables['states']['real_fx'].iloc[-1]:.4g}",
        }
    }
    if len(tables["errors"]) < 2:
        return sections | {"Error": {"the one spread": "matched by the drift"}}
    sample = "a week ahead, out of sample" if row["out_of_sample"] else "in sample"
    errors = {"the model": "mean_absolute"} | {
        text: name for name, text in scoring.BASELINES.items()
    }
    if not row["out_of_sample"]:
        del errors[scoring.BASELINES["last_gap"]]
    elif pd.notna(row.get("carried_bp")):
        errors["the model, with its errors carried"] = "carried"
    cheapest, richest = (
        f"{q['series']} {q['deviation_bp']:+.0f} bp" for q in (today.iloc[0], today.iloc[-1])
    )
    return sections | {
        f"Mean absolute error, {sample}": {
            text: f"{row[f'{name}_bp']:.1f} bp" for text, name in errors.items()
        },
        "Market against model": {
            "within 50 bp": f"{row['share_within_50bp']:.0%}",
            "spread above the model's": f"{row['share_spread_overpriced']:.0%}",
            "cheapest on the last date": cheapest,
            "richest on the last date": richest,
        },
    }
