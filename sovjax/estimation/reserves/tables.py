"""One country's results, as tables and as lines of the summary."""

import numpy as np
import pandas as pd

from sovjax.calibration.reserves import NAMES
from sovjax.errors import DataWarning, warn
from sovjax.estimation.dated import report
from sovjax.estimation.procedure import COMMON_TABLES, Request, Sections, Tables
from sovjax.estimation.reserves.posing import Country
from sovjax.estimation.reserves.rate_effect import describe_rate_effect, rate_tables
from sovjax.estimation.reserves.strategy import advice, price_dates
from sovjax.estimation.solving import Solved
from sovjax.estimation.statistics import pricing_errors
from sovjax.estimation.tables import default_table, estimate_row
from sovjax.numerics.status import Status

TABLES = (
    *COMMON_TABLES,
    "windows",
    "premia",
    "surface",
    "best_mix",
    "reserve_needs",
    "rate_history",
    "rate_effect",
)
_PER_MONTH = {name: 1 / 12 if name.endswith("drift") else 12**-0.5 for name in NAMES}
_PAPERS_NAMES = "mu, alpha, sigma, delta_1, delta_2"
_DATES_SHOWN = 4
_USUAL_COVER = (0.005, 200.0)


def tabulate(inputs: Country, solved: Solved, request: Request) -> Tables:
    """The tables in `TABLES`, without their `country` column."""
    country, dates, months, found = (
        inputs.name,
        inputs.ends,
        inputs.months.loc[inputs.ends],
        solved.found,
    )
    windows = pd.DataFrame(
        {"date": date, **estimate_row(*row, status == Status.OK)}
        for date, values, _, status, errors in zip(dates, *found, strict=True)
        for row in zip(request.parameters.values(), values, errors, strict=True)
    )
    windows["monthly_estimate"] = windows["estimate"] * windows["parameter"].map(_PER_MONTH)
    unsettled = dates[found.status != Status.OK]
    report(country, unsettled, "the search did not converge", "Check the fixed values and bounds")
    states = balance_sheets(months, request)
    states[NAMES] = np.asarray(found.values)
    priced = priceable(country, states)
    premia, curves = price_dates(priced, as_published=request.as_published)
    modelled = premia["simulated_premium_bp" if request.as_published else "premium_bp"]
    fitted = pd.DataFrame(
        {"series": "spread_bp", "market": months["spread_bp"][priced.index], "model": modelled}
    )
    diagnostics = {
        "dates": len(dates),
        "window_years": request.options["window"],
        "converged": unsettled.empty,
        "log_likelihood": found.log_likelihood[-1],
        "dates_priced": len(priced),
    }
    market, model = (fitted[[side]].set_axis(["spread_bp"], axis=1) for side in ("market", "model"))
    return {
        "parameters": windows.tail(len(NAMES)).drop(columns=["date", "monthly_estimate"]),
        "diagnostics": pd.DataFrame([diagnostics]),
        "fitted": fitted.reset_index(),
        "states": states.reset_index(),
        "default_probabilities": default_table(curves, priced.index, dates),
        "errors": pricing_errors(market, model),
        "windows": windows,
        "premia": premia.reset_index(),
        "predictions": _next_reserves(states),
        **rate_tables(inputs, premia, modelled, request.first_date),
        **advice(priced.tail(1), request.options),
    }


def _next_reserves(states: pd.DataFrame) -> pd.DataFrame:
    """For a backtest: each month's reserves, from the window that ended before it."""
    table, before = states.reset_index().iloc[1:], states.reset_index().shift().iloc[1:]
    growth = np.exp(before["reserves_drift"] * (table["date"] - before["date"]).dt.days / 365)
    return table[["date"]].assign(
        origin=before["date"],
        test="next date",
        series="reserves",
        market=table["reserves"],
        predicted=before["reserves"] * growth,
        last_quote=before["reserves"],
    )


def balance_sheets(months: pd.DataFrame, request: Request) -> pd.DataFrame:
    return months[["reserves", "debt"]].assign(
        floating_share=months["floating_share_pct"] / 100,
        term=request.options["duration"] or months["duration"],
    )


def priceable(country: str, states: pd.DataFrame) -> pd.DataFrame:
    """The rows that lack nothing."""
    priced = states.dropna()
    partial = states.index[states["debt"].notna()].difference(priced.index)
    what = "debt has no floating_share_pct or no duration"
    report(country, partial, what, "Add them, or --duration, to price it")
    if states["debt"].isna().all():
        warn(
            f"{country}: no month with a whole window has debt, so there is no premium. Add debt, "
            "floating_share_pct and duration.",
            DataWarning,
        )
    odd = priced.index[~(priced["reserves"] / priced["debt"]).between(*_USUAL_COVER)]
    report(country, odd, "reserves and debt are over 200 times apart", "Give them in one unit")
    if 0 < priced["floating_share"].max() <= 0.01:
        warn(
            f"{country}: floating_share_pct is at most 1, and is read as percent. If it is in "
            "decimals, multiply it by 100.",
            DataWarning,
        )
    return priced


def describe(tables: Tables) -> Sections:
    row, windows = tables["diagnostics"].iloc[0], tables["windows"]
    premia, fitted = tables["premia"], tables["fitted"].set_index("date")
    shown = [*premia["date"].tail(_DATES_SHOWN), windows["date"].iloc[-1]]
    monthly = windows[windows["date"].isin(shown)].groupby("date")["monthly_estimate"]
    sections = {
        "": {
            "Windows": f"{row['dates']} of {row['window_years']:g} years",
            "The last ends": f"{shown[-1]:%Y-%m-%d}",
            "Converged": "yes" if row["converged"] else "NO",
        },
        f"In monthly units, as in Table I: {_PAPERS_NAMES}": {
            f"{date:%Y-%m-%d}": " ".join(f"{value:8.5f}" for value in values)
            for date, values in monthly
        },
    }
    if premia.empty:
        return sections | describe_rate_effect(tables)
    last, best = premia.iloc[-1], tables["best_mix"].iloc[0]
    state = tables["states"].set_index("date").loc[last["date"]]
    return sections | {
        "Premium": {
            f"{date:%Y-%m-%d}": f"{each['model']:.0f} bp"
            + f", market {each['market']:.0f}" * bool(pd.notna(each["market"]))
            for date, each in fitted.tail(_DATES_SHOWN).iterrows()
        },
        "Debt strategy": {
            "as of": f"{last['date']:%Y-%m-%d}",
            "reserves; debt": f"{state['reserves']:.4g}; {state['debt']:.4g}",
            "today's mix": _mix(state["term"], state["floating_share"], last["premium_bp"]),
            "the best within the limits": _mix(*best[["term", "floating_share", "premium_bp"]]),
            "premium by simulation": (
                f"{last['simulated_premium_bp']:.1f} ({last['simulated_error_bp']:.1f}) bp"
            ),
            "Treasuries to sell per dollar held": f"{last['hedge_ratio']:.3f}",
            "if reserves move with rates": f"{last['shock_hedge_ratio']:.3f}",
        },
        "Reserves to hold": {
            ("for a premium of" if need["goal"] == "target premium" else "if holding them costs")
            + f" {need['rate_bp']:g} bp": f"{need['reserves']:.4g}".replace("nan", need["status"])
            for _, need in tables["reserve_needs"].iterrows()
        },
        **describe_rate_effect(tables),
    }


def _mix(term: float, floating: float, premium_bp: float) -> str:
    return f"{term:.1f} years, {floating:.0%} floating: {premium_bp:.0f} bp"
