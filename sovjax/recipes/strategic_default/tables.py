"""The tables of the strategic-default model, but for those that pool the countries."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.dated import warn_by_country
from sovjax.data.panel import rows_by_country
from sovjax.errors import ConvergenceWarning
from sovjax.fitting import statistics, tables
from sovjax.fitting.batch import SolvedBatch, Tables, outputs_as_jobs
from sovjax.fitting.calibrate import best_of, search_as_jobs
from sovjax.fitting.inference import parameter_errors
from sovjax.fitting.likelihood import Outputs
from sovjax.fitting.statistics import rms
from sovjax.notices import warn
from sovjax.recipes.strategic_default.inputs import (
    StrategicDefaultInputs,
    build_problem,
    earlier_years,
)
from sovjax.recipes.strategic_default.likelihood import NAMES, model_on

BASELINES = {"past_mean": "the mean spread until then", "last_quote": "the last spread then"}
_STATES = ("revenue", "debt_service", "boundary", "distance_to_default", "debt_to_value")
_SCENARIOS = [
    {"horizon": horizon, "renegotiation": renegotiation}
    for renegotiation in (True, False)
    for horizon in ("short run", "long run")
]
_LEVELS = ["spread_bp", "debt_service", "boundary", "haircut", "debt", "economy", "net_value"]


def tabulate(solved: SolvedBatch, options: Any) -> Tables:
    batch = solved.batch
    outputs, forecasts, known = _outputs_and_forecasts(solved, options)
    model_bp = outputs.fitted["spread_bp"]
    states = batch.by_date({x: outputs.states[x] for x in _STATES} | {"model_spread_bp": model_bp})
    in_default = states[states["revenue"] <= states["boundary"]]
    finding = "the stock index is at or under the boundary"
    warn_by_country("past_boundary", in_default, finding, "The model is in default")
    for country in batch.lanes["country"][~solved.converged]:
        message = "the search did not converge. Try more --starts."
        warn("not_converged", message, ConvergenceWarning, country=country)
    quotes = tables.long_table(batch, market=batch.problem.quotes, model=outputs.fitted)
    days = batch.by_date({"model": model_bp, "forecast": forecasts, "known": known})
    by_country = {
        country: _country_tables(solved, lane, days.iloc[rows].set_index("date"), options)
        for lane, (country, rows) in enumerate(rows_by_country(days).items())
    }
    return {
        "parameters": tables.parameter_table(solved, parameter_errors(solved)),
        "fitted": quotes.dropna(),
        "states": states,
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": statistics.pricing_errors(quotes),
        "modelled": batch.by_date(outputs.fitted),
        **tables.stacked(by_country),
    }


def _outputs_and_forecasts(solved: SolvedBatch, options: Any) -> tuple[Outputs, Any, Any]:
    """Return the outputs, and by lane and date the spread at the estimates from earlier years.

    The last array has how many days each forecast knew, or 0 where there is no forecast.
    """
    problem, (count, length) = solved.batch.problem, solved.batch.dates.shape
    years = [
        (n, past)
        for n, x in enumerate(solved.inputs.values())
        for past in earlier_years(x, options)
    ]
    values = solved.estimate.values
    if years:
        earlier = build_problem([past for _, past in years], options, length).problem
        values = np.vstack(
            [values, best_of(search_as_jobs(earlier, "Fitting earlier years")).values]
        )
    lanes = [*range(count), *(lane for lane, _ in years)]
    outputs = outputs_as_jobs(problem[lanes], values, "Pricing the estimates")
    forecasts, known = np.full((count, length), np.nan), np.zeros((count, length), int)
    for row, (lane, past) in enumerate(years, count):
        if np.isfinite(values[row]).all():
            later = slice(len(past.days), None)
            forecasts[lane, later], known[lane, later] = (
                outputs.fitted["spread_bp"][row, later],
                len(past.days),
            )
    return jax.tree.map(itemgetter(slice(count)), outputs), forecasts, known


def _country_tables(solved: SolvedBatch, lane: int, priced: pd.DataFrame, options: Any) -> Tables:
    inputs: StrategicDefaultInputs = solved.inputs[priced["country"].iloc[0]]
    days, market, model = inputs.days, inputs.days["spread_bp"], priced["model"]
    forecasts = _forecasts(market, priced)
    logs = pd.concat([market.where(market > 0), model.shift()], axis=1).apply(np.log).dropna()
    errors = {x: rms(forecasts[f"{x}_bp"] - forecasts["market_bp"]) for x in ("model", *BASELINES)}
    diagnostics = {
        "dates": len(days),
        "set_from": "spreads" if inputs.fits_spreads else "the debt ratio",
        "converged": solved.converged[lane],
        "r2_log_levels": statistics.correlation(*logs.to_numpy().T) ** 2,
        "rms_bp": rms(model - market),
        "baseline_rms_bp": rms(market - market.mean()),
        "out_of_sample_rms_bp": errors["model"],
        **{f"out_of_sample_{name}_rms_bp": errors[name] for name in BASELINES},
        "log_likelihood": solved.estimate.log_likelihood[lane],
    }
    series = pd.DataFrame({"spread_bp": market, "model_spread_bp": model})
    series = series.join(days[["revenue", "stock_vol", "treasury", "vix"]])
    extremes = {"minimum": series.min().to_numpy(), "maximum": series.max().to_numpy()}
    return {
        "diagnostics": pd.DataFrame([diagnostics]),
        "forecasts": forecasts.reset_index(),
        "statistics": statistics.describe(series).assign(**extremes),
        "scenarios": _scenarios(
            days, solved.estimate.values[lane, : len(NAMES)], options.smooth_pasting
        ),
        "regressors": days[["stock_vol", "treasury", "vix"]].reset_index(),
    }


def _forecasts(market: pd.Series, priced: pd.DataFrame) -> pd.DataFrame:
    is_scored = (priced["known"] > 0) & market.notna()
    origins = priced["known"][is_scored].to_numpy() - 1
    return pd.DataFrame({"market_bp": market, "model_bp": priced["forecast"]})[is_scored].assign(
        past_mean_bp=market.expanding().mean().to_numpy()[origins],
        last_quote_bp=market.ffill().to_numpy()[origins],
        fitted_until=market.index[origins],
    )


def _scenarios(days: pd.DataFrame, values: np.ndarray, smooth_pasting: bool) -> pd.DataFrame:
    today = np.array([[days["revenue"].iloc[-1], 0.0]])
    rows = np.asarray(_scenario_rows(today, values, smooth_pasting))
    derivatives = [f"slope_{name}" for name in ("revenue", "debt_service", *NAMES[2:])]
    table = pd.DataFrame(_SCENARIOS).join(pd.DataFrame(rows, columns=_LEVELS + derivatives))
    return table.assign(date=days.index[-1])


@partial(jax.jit, static_argnames="smooth_pasting")
def _scenario_rows(today: Array, values: Array, smooth_pasting: bool) -> Array:
    with_and_without = jnp.stack([values, values.at[-1].set(0)], axis=1)  # renegotiation
    short = model_on(jnp.repeat(today, 2, axis=0), with_and_without, smooth_pasting)
    rows = []
    for is_long_run, model in {False: short, True: short.long_run()}.items():
        terms = 1e4 * model.perpetual_spread(), model.debt_service, model.boundary()
        worth = model.haircut(), model.debt_value(), model.economy_value(), model.net_value()
        derivatives = jax.tree.leaves(short.comparative_statics(long_run=is_long_run))
        rows.append(jnp.stack([*terms, *worth, *derivatives], axis=1))
    return jnp.stack(rows, axis=1).reshape(len(_SCENARIOS), -1)
