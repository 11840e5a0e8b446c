"""The tables of the reserves model."""

from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.dated import warn_by_country
from sovjax.fitting import tables
from sovjax.fitting.batch import SolvedBatch, Tables
from sovjax.fitting.statistics import correlation, pricing_errors
from sovjax.recipes.reserves.inputs import ReservesInputs, balance_sheets, warn_of_balance_sheets
from sovjax.recipes.reserves.likelihood import NAMES
from sovjax.recipes.reserves.strategy import advice, simulated_premia

_PER_MONTH = {name: 1 / 12 if name.endswith("drift") else 12**-0.5 for name in NAMES}
_HEDGES = ("hedge_ratio", "premium_slope", "shock_hedge_ratio", "shock_premium_slope")


def tabulate(solved: SolvedBatch, options: Any) -> Tables:
    batch, lanes = solved.batch, solved.batch.lanes
    windows = tables.parameter_table(solved, _white_errors(solved))
    is_last = np.isin(windows.index // len(NAMES), batch.last_lanes)
    outcome = "Check the fixed values and bounds"
    warn_by_country(
        "not_converged", lanes[~solved.converged], "the search did not converge", outcome
    )
    sheets = {country: balance_sheets(inputs, options) for country, inputs in solved.inputs.items()}
    for country, sheet in sheets.items():
        warn_of_balance_sheets(country, sheet)
    states = lanes[["date", "country"]].join(pd.concat(sheets.values(), ignore_index=True))
    states[NAMES] = solved.estimate.values
    is_priced = states.notna().all(axis="columns").to_numpy()
    priced = solved.take(is_priced)
    outputs = priced.outputs()
    premia = states.loc[is_priced, ["date", "country"]].assign(
        **{name: outputs.extras[name] for name in ("value", "premium_bp", "default_probability")},
        **simulated_premia(states[is_priced], as_published=options.as_published),
        **{name: outputs.extras[name] for name in _HEDGES},
    )
    fitted = premia[["date", "country"]].assign(
        series="spread_bp",
        market=priced.batch.problem._data.spread_bp,
        model=premia["simulated_premium_bp" if options.as_published else "premium_bp"],
    )
    defaults = pd.DataFrame(outputs.default_probabilities[:, 0], premia.index, tables.DEFAULTS)
    # A country with no priced date still has a row of errors.
    unpriced = pd.DataFrame({"country": list(solved.inputs), "series": "spread_bp"})
    by_country = {
        country: _rate_tables(
            inputs, premia[premia["country"] == country], fitted["model"], options
        )
        | advice(states[is_priced & (states["country"] == country)].tail(1), options)
        for country, inputs in solved.inputs.items()
    }
    return {
        "parameters": windows[is_last],
        "diagnostics": _diagnostics(solved, is_priced, options),
        "fitted": fitted,
        "states": states,
        "default_probabilities": states[["date", "country"]].join(
            defaults.assign(extrapolated_after=np.inf)
        ),
        "errors": pricing_errors(pd.concat([unpriced, fitted])),
        "windows": windows.assign(
            monthly_estimate=windows["estimate"] * windows["parameter"].map(_PER_MONTH),
            date=lanes["date"].array.repeat(len(NAMES)),
        ),
        "premia": premia,
        "predictions": _next_reserves(states),
        **tables.stacked(by_country),
    }


def _white_errors(solved: SolvedBatch) -> np.ndarray:
    """Return sandwich errors, as reserves move in jumps that the normal law understates."""
    estimate = solved.estimate
    is_finite = np.isfinite(estimate.information).all(axis=(1, 2), keepdims=True)
    information = np.where(is_finite, estimate.information, np.eye(len(NAMES)))
    influence = np.linalg.solve(information, estimate.scores.mT)
    return np.linalg.norm(influence, axis=-1) * solved.batch.problem._bounds.jacobian(
        estimate.values
    )


def _diagnostics(solved: SolvedBatch, is_priced: np.ndarray, options: Any) -> pd.DataFrame:
    lanes = solved.batch.lanes.assign(converged=solved.converged, is_priced=is_priced)
    by_country = lanes.groupby("country", sort=False)
    columns = {
        "dates": by_country.size(),
        "window_years": options.window,
        "converged": by_country["converged"].all(),
        "log_likelihood": solved.estimate.log_likelihood[solved.batch.last_lanes],
        "dates_priced": by_country["is_priced"].sum(),
    }
    return pd.DataFrame(columns).reset_index()


def _next_reserves(states: pd.DataFrame) -> pd.DataFrame:
    """Return a backtest's rows: each month's reserves, from the window that ended before it."""
    before = states.groupby("country").shift().dropna(subset="date")
    table = states.loc[before.index]
    growth = np.exp(before["reserves_drift"] * (table["date"] - before["date"]).dt.days / 365)
    return table[["date", "country"]].assign(
        origin=before["date"],
        test="next date",
        series="reserves",
        market=table["reserves"],
        predicted=before["reserves"] * growth,
        last_quote=before["reserves"],
    )


def _rate_tables(
    inputs: ReservesInputs, premia: pd.DataFrame, modelled: pd.Series, options: Any
) -> Tables:
    """Return how the premium moves with the rate nearest ten years (section III and Figure 2).

    The changes are between months that have a spread.
    """
    rate, months = next(iter(inputs.blend)), inputs.months[options.first_date :]
    model_bp = modelled[premia.index].set_axis(pd.DatetimeIndex(premia["date"]))
    history = pd.DataFrame(
        {"rate_pct": months[rate], "market_bp": months["spread_bp"], "model_bp": model_bp}
    )
    rates, spreads = history[["rate_pct", "market_bp"]].dropna().diff().dropna().to_numpy().T
    linked = correlation(rates, spreads)
    effect = {
        "rate": rate,
        "changes": len(rates),
        "correlation": linked,
        "market_slope": np.nan if np.isnan(linked) else np.polyfit(100 * rates, spreads, 1)[0],
    }
    for name in ("premium_slope", "shock_premium_slope"):
        effect[name] = premia[name].iloc[-1] if len(premia) else np.nan
    return {"rate_history": history.reset_index(), "rate_effect": pd.DataFrame([effect])}
