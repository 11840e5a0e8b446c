"""The tables of the reserves model: its estimates, the premium, and advice for a debt office."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.dated import warn_by_country
from sovjax.data.panel import rows_by_country
from sovjax.fitting.batch import SolvedBatch, Tables
from sovjax.fitting.statistics import correlation, pricing_errors
from sovjax.fitting.tables import DEFAULTS, parameter_table, stacked
from sovjax.models.reserve_option import ReserveOption
from sovjax.numerics.status import Status
from sovjax.recipes.reserves.inputs import ReservesInputs, balance_sheets, warn_of_balance_sheets
from sovjax.recipes.reserves.likelihood import NAMES
from sovjax.recipes.reserves.options import ReservesOptions
from sovjax.runner.rows import map_rows

MODEL_FIELDS = ["reserves", "debt", "floating_share", "rate_vol", "rate_loading", "domestic_vol"]
_TO_MONTHLY = {name: 1 / 12 if name.endswith("drift") else 12**-0.5 for name in NAMES}
_HEDGES = ("hedge_ratio", "premium_slope", "shock_hedge_ratio", "shock_premium_slope")
_ADVICE_COLUMNS = {
    "surface": ["term", "floating_share", "premium_bp"],
    "best_mix": ["term", "floating_share", "premium_bp", "saving_bp"],
    "reserve_needs": ["goal", "rate_bp", "reserves", "premium_bp", "status"],
}
_PATHS = 100_000
_PAPER_PATHS = 1_000
_SURFACE_TERMS = 30
_SURFACE_SHARES = 21
_DATES_AT_ONCE = 16


def tabulate(solved: SolvedBatch, options: ReservesOptions) -> Tables:
    """Return the tables of all the batch's countries."""
    lanes = solved.batch.lanes
    warn_by_country(
        "not_converged",
        lanes[~solved.converged],
        "the search did not converge",
        "Check the fixed values and bounds",
    )
    windows = parameter_table(solved, _white_errors(solved))
    states = _states(solved, options)
    is_priced = states.notna().all(axis="columns").to_numpy()
    priced_states = states[is_priced]
    priced = solved.take(is_priced)
    outputs = priced.outputs()
    premia = priced_states[["date", "country"]].assign(
        **{name: outputs.extras[name] for name in ("value", "premium_bp", "default_probability")},
        **_simulated_premia(priced_states, _PAPER_PATHS if options.as_published else _PATHS),
        **{name: outputs.extras[name] for name in _HEDGES},
    )
    fitted = premia[["date", "country"]].assign(
        series="spread_bp",
        market=priced.batch.problem._data.spread_bp,
        model=premia["simulated_premium_bp" if options.as_published else "premium_bp"],
    )
    defaults = pd.DataFrame(outputs.default_probabilities[:, 0], premia.index, DEFAULTS)
    defaults["extrapolated_after"] = np.inf
    # A country with no priced date still has a row of errors.
    unpriced = pd.DataFrame({"country": list(solved.inputs), "series": "spread_bp"})
    country_rows = rows_by_country(premia)
    by_country = {}
    for country, inputs in solved.inputs.items():
        rows = country_rows.get(country, slice(0))
        country_premia = premia.iloc[rows].assign(model_bp=fitted["model"].iloc[rows])
        advice = _advice(priced_states.iloc[rows], options)
        by_country[country] = _rate_tables(inputs, country_premia, options) | advice
    return {
        "parameters": windows[np.isin(windows.index // len(NAMES), solved.batch.last_lanes)],
        "diagnostics": _diagnostics(solved, is_priced, options),
        "fitted": fitted,
        "states": states,
        "default_probabilities": states[["date", "country"]].join(defaults),
        "errors": pricing_errors(pd.concat([unpriced, fitted])),
        "windows": windows.assign(
            monthly_estimate=windows["estimate"] * windows["parameter"].map(_TO_MONTHLY),
            date=lanes["date"].array.repeat(len(NAMES)),
        ),
        "premia": premia,
        "predictions": _next_reserves(states),
        **stacked(by_country),
    }


def _states(solved: SolvedBatch, options: ReservesOptions) -> pd.DataFrame:
    """Return each window's last balance sheet and its estimates."""
    sheets = []
    for country, inputs in solved.inputs.items():
        sheets.append(balance_sheets(inputs, options))
        warn_of_balance_sheets(country, sheets[-1])
    states = solved.batch.lanes[["date", "country"]].join(pd.concat(sheets, ignore_index=True))
    states[NAMES] = solved.estimate.values
    return states


def _white_errors(solved: SolvedBatch) -> np.ndarray:
    """Return sandwich errors, as reserves move in jumps that the normal law understates."""
    estimate = solved.estimate
    is_finite = np.isfinite(estimate.information).all(axis=(1, 2), keepdims=True)
    information = np.where(is_finite, estimate.information, np.eye(len(NAMES)))
    influence = np.linalg.solve(information, estimate.scores.mT)
    jacobian = solved.batch.problem._bounds.jacobian(estimate.values)
    return np.linalg.norm(influence, axis=-1) * jacobian


def _diagnostics(
    solved: SolvedBatch, is_priced: np.ndarray, options: ReservesOptions
) -> pd.DataFrame:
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


def _simulated_premia(states: pd.DataFrame, paths: int) -> dict[str, np.ndarray]:
    rows = states[[*MODEL_FIELDS, "term"]].to_numpy()
    premium, error = map_rows(partial(_simulate, paths=paths), rows, size=_DATES_AT_ONCE)
    return {"simulated_premium_bp": 1e4 * premium, "simulated_error_bp": 1e4 * error}


def _simulate(rows: Array, paths: int) -> tuple[Array, Array]:
    """Return the premium by Monte Carlo, and its standard error."""
    *fields, term = rows.T
    model = ReserveOption(*fields)
    simulated = model.simulate_value(term, jax.random.key(0), paths=paths)
    premium = -jnp.log(simulated.value / model.debt) / term
    return premium, simulated.std_error / simulated.value / term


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


def _rate_tables(inputs: ReservesInputs, premia: pd.DataFrame, options: ReservesOptions) -> Tables:
    """Return how the premium moves with the rate nearest ten years (section III and Figure 2).

    The changes are between months that have a spread.
    """
    rate = next(iter(inputs.rate_weights))
    months = inputs.months[options.first_date :]
    model_bp = premia.set_index("date")["model_bp"]
    history = pd.DataFrame(
        {"rate_pct": months[rate], "market_bp": months["spread_bp"], "model_bp": model_bp}
    )
    rates, spreads = history[["rate_pct", "market_bp"]].dropna().diff().dropna().to_numpy().T
    rho = correlation(rates, spreads)
    effect = {
        "rate": rate,
        "changes": len(rates),
        "correlation": rho,
        "market_slope": np.nan if np.isnan(rho) else np.polyfit(100 * rates, spreads, 1)[0],
    }
    for name in ("premium_slope", "shock_premium_slope"):
        effect[name] = premia[name].iloc[-1] if len(premia) else np.nan
    return {"rate_history": history.reset_index(), "rate_effect": pd.DataFrame([effect])}


def _advice(states: pd.DataFrame, options: ReservesOptions) -> Tables:
    """Return the premium by term and share, the best mix, and the reserves that goals need.

    They are for the last of one country's priced `states`, and are empty if there is none.
    """
    if states.empty:
        return {
            name: pd.DataFrame(columns=["date", *columns])
            for name, columns in _ADVICE_COLUMNS.items()
        }
    model = ReserveOption(*states[MODEL_FIELDS].to_numpy()[-1])
    term = states["term"].iloc[-1]
    terms = np.linspace(options.terms[0], options.terms[1], _SURFACE_TERMS)
    shares = np.linspace(options.floating[0], options.floating[1], _SURFACE_SHARES)
    premia = np.asarray(replace(model, floating_share=shares).spread(terms[:, None]))
    surface = pd.DataFrame(premia * 1e4, pd.Index(terms), pd.Index(shares)).stack().reset_index()
    best = model.best_mix((terms[0], terms[-1]), (shares[0], shares[-1]))
    best_term, best_share, best_premium = np.array(best)
    saving = float(model.spread(term)) - best_premium
    goals = [
        *(("target premium", rate, model.reserves_for) for rate in options.target_premium),
        *(("break even", rate, model.break_even_reserves) for rate in options.reserve_cost),
    ]
    rows: dict[str, Any] = {
        "surface": surface.drop_duplicates().to_numpy(),
        "best_mix": [[best_term, best_share, 1e4 * best_premium, 1e4 * saving]],
        "reserve_needs": [
            [goal, 1e4 * rate, *_reserve_need(solve(rate, term), model, term)]
            for goal, rate, solve in goals
        ],
    }
    return {
        name: pd.DataFrame(rows[name], columns=columns).assign(date=states["date"].iloc[-1])
        for name, columns in _ADVICE_COLUMNS.items()
    }


def _reserve_need(solution: Any, model: ReserveOption, term: float) -> tuple[float, float, str]:
    """Return the reserves that were solved for, the premium in bp with them, and the status."""
    status = Status(int(solution.status))
    reserves = np.float64(solution.value)
    premium = np.nan
    if status == Status.OK:
        premium = float(replace(model, reserves=reserves).spread(term))
    return reserves, 1e4 * premium, status.name.lower().replace("_", " ")
