"""One country's results, as tables and as lines of the summary."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.calibration.parameters import Parameter
from sovjax.errors import FitError
from sovjax.estimation.barrier.pricing import exact_spreads, slots
from sovjax.estimation.barrier.spreads import Spreads
from sovjax.estimation.dated import report
from sovjax.estimation.fx_barrier import scoring
from sovjax.estimation.fx_barrier.inputs import Inputs
from sovjax.estimation.procedure import COMMON_TABLES, Sections, Tables
from sovjax.estimation.statistics import pricing_errors
from sovjax.estimation.tables import (
    batched_default_curves,
    default_table,
    estimate_row,
    fitted_table,
)
from sovjax.models.fx_barrier import FXBarrier
from sovjax.numerics.least_squares import Minimum
from sovjax.numerics.status import Status

TABLES = (*COMMON_TABLES, "deviations", "rich_cheap")


class Solved(NamedTuple):
    daily: np.ndarray  # days x (barrier, drift, hazard)
    status: np.ndarray
    shapes: Minimum  # by lane, as are the next two
    barriers: np.ndarray
    boxes: np.ndarray
    floating: bool
    width: int  # of the padded quotes of a day


def tabulate(
    inputs: Inputs, solved: Solved, limits: dict[str, Parameter], recovery: float
) -> Tables:
    """The tables in `TABLES`, without their `country` column."""
    states = _states(inputs, solved)
    good = states[states["status"] == "ok"]
    if good.empty:
        raise FitError("no date could be priced. See the warnings.")

    def model_on(dates: pd.Series | pd.Index) -> FXBarrier:
        fx, barrier, drift, vol, hazard = (
            good.loc[dates, ["real_fx", "barrier", "drift", "vol", "hazard"]].to_numpy().T
        )
        return FXBarrier(fx, barrier, drift, vol, recovery, hazard)

    def priced(quotes: Spreads, table: pd.DataFrame) -> pd.DataFrame:
        chosen, spreads = table["date"].isin(good.index), np.full(len(table), np.nan)
        if chosen.any():
            spreads[chosen] = exact_spreads(
                model_on(table["date"][chosen]), quotes.take(chosen), "face"
            )
        return table.assign(model=spreads)[table["date"] >= inputs.first]

    quotes = priced(inputs.quotes, scoring.with_baselines(inputs))
    extra = (
        [priced(inputs.benchmark, inputs.benchmark.table)]
        if inputs.benchmark and inputs.benchmark is not inputs.quotes
        else []
    )
    fitted, known = fitted_table(pd.concat([*extra, quotes])), quotes.dropna(subset="model")
    ahead = known[known["date"].isin(good.index[good["out_of_sample"]])]
    deviations = scoring.deviations(known if ahead.empty else ahead)
    market, model = (
        fitted.pivot(index="date", columns="series", values=v) for v in ("market", "model")
    )
    overall = deviations.iloc[-1]
    diagnostics = {
        "dates": len(states),
        "quotes": len(quotes),
        "share_priced": quotes["model"].notna().mean(),
        "share_converged": solved.shapes.converged.mean(),
        "fitted_to": _what_is_quoted(inputs),
        "index": "spread_bp" if inputs.benchmark else "mean of the quotes",
        "out_of_sample": not ahead.empty,
        **overall.drop(["duration", "count", "mean_bp"]),
    }
    return {
        "parameters": _parameters(inputs, solved, limits),
        "diagnostics": pd.DataFrame([diagnostics]),
        "fitted": fitted,
        "states": states.reset_index(),
        "default_probabilities": default_table(
            batched_default_curves(model_on(good.index), len(good)), good.index, states.index
        ),
        "errors": pricing_errors(market, model),
        "deviations": deviations,
        "rich_cheap": scoring.rich_and_cheap(known),
    }


def _what_is_quoted(inputs: Inputs) -> str:
    if inputs.quotes is inputs.benchmark:
        return "the index alone"
    return "CDS" if inputs.quotes.kind == "cds" else "bonds"


def _states(inputs: Inputs, solved: Solved) -> pd.DataFrame:
    days, placed = inputs.days, inputs.lane_of_day >= 0
    barrier, drift, hazard = np.where(placed, solved.daily.T, np.nan)
    shown = days.index >= inputs.first
    for code in np.unique(solved.status[placed & shown & (solved.status != Status.OK)]):
        dates = days.index[placed & shown & (solved.status == code)]
        report(
            inputs.country,
            dates,
            "no drift matches the index",
            Status(code).remedy.rstrip("."),
        )
    unsettled = [
        days.index[lane[0]]
        for lane, done in zip(inputs.lanes, solved.shapes.converged, strict=True)
        if not done
    ]
    report(
        inputs.country,
        pd.Index(unsettled),
        "a week starts whose search did not converge",
        "Its best shape so far is used",
    )
    names = [Status(code).name.lower().replace("_", " ") for code in solved.status]
    states = days[["fx", "real_fx", "vol"]].assign(
        index_bp=1e4 * days["spread"],
        duration=days["duration"],
        barrier=barrier,
        drift=np.where(solved.status == Status.OK, drift, np.nan),
        hazard=hazard,
        out_of_sample=placed & inputs.out_of_sample,
        status=np.where(placed, names, "no barrier yet"),
    )
    return states[shown]


def _parameters(inputs: Inputs, solved: Solved, limits: dict[str, Parameter]) -> pd.DataFrame:
    """The last week's, which would price the next. Errors are clustered by series."""
    point, residuals, jacobian = (np.asarray(field[-1]) for field in solved.shapes[:3])
    converged = bool(solved.shapes.converged[-1])
    (lower, upper), days = solved.boxes[-1], inputs.days.iloc[inputs.lanes[-1]]
    table = inputs.quotes.table[inputs.quotes.table["date"].isin(days.index)]
    day, slot = slots(table, days.index)
    cells = day * solved.width + slot
    free, errors = (lower < point) & (point < upper) & jacobian.any(axis=0), np.full(3, np.inf)
    slopes = jacobian[cells][:, free]
    scores = pd.DataFrame(slopes * residuals[cells, None]).groupby(table["series"].to_numpy()).sum()
    spare = len(scores) - free.sum() - 1
    if free.any() and spare > 0 and np.linalg.cond(slopes) < 1e6:
        influence = scores.to_numpy() @ np.linalg.inv(slopes.T @ slopes)
        errors[free] = np.sqrt(np.sum(influence**2, axis=0) * len(scores) / spare)
    distance, vol = np.exp(point[0]), days["vol"].iloc[-1]
    barrier = (
        days["real_fx"].iloc[-1] * np.exp(distance * vol)
        if solved.floating
        else solved.barriers[-1]
    )
    share = limits["hazard_share"]._replace(upper=upper[1])
    rows = [
        estimate_row(limits["barrier"], barrier, barrier * distance * vol * errors[0], converged),
        estimate_row(limits["distance"], distance, distance * errors[0], converged),
        estimate_row(share, point[1], errors[1], converged),
    ]
    if inputs.benchmark is not None:
        basis = limits["index_basis"]._replace(lower=lower[2] / 100, upper=upper[2] / 100)
        rows.append(estimate_row(basis, point[2] / 100, errors[2] / 100, converged))
    if rows[0]["status"] in ("fixed", "at bound"):
        del rows[1]
    elif rows[1]["status"] != "ok":
        rows[0] |= {"std_error": np.nan, "status": rows[1]["status"]}
    return pd.DataFrame(rows)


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
