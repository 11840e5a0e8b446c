"""The tables of the strategic-default model, apart from those that pool the countries."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.dated import warn_by_country
from sovjax.data.panel import rows_by_country
from sovjax.errors import ConvergenceWarning
from sovjax.fitting.batch import SolvedBatch, Tables, outputs_as_jobs
from sovjax.fitting.calibrate import search_as_jobs
from sovjax.fitting.inference import parameter_errors
from sovjax.fitting.likelihood import Outputs
from sovjax.fitting.statistics import correlation, describe, pricing_errors, rms
from sovjax.fitting.tables import default_table, long_table, parameter_table, stacked
from sovjax.notices import warn
from sovjax.recipes.strategic_default.inputs import build_problem, earlier_years
from sovjax.recipes.strategic_default.likelihood import MODEL_FIELDS, NAMES, model_on
from sovjax.recipes.strategic_default.options import StrategicDefaultOptions

BASELINES = {"past_mean": "the mean spread until then", "last_quote": "the last spread then"}
_STATES = ("revenue", "debt_service", "boundary", "distance_to_default", "debt_to_value")
_REGRESSORS = ["stock_vol", "treasury", "vix"]
_SCENARIOS = [
    {"horizon": horizon, "renegotiation": renegotiation}
    for renegotiation in (True, False)
    for horizon in ("short run", "long run")
]
_SCENARIO_COLUMNS = [
    *("spread_bp", "debt_service", "boundary", "haircut", "debt", "economy", "net_value"),
    *(f"slope_{name}" for name in MODEL_FIELDS),
]


class _YearlyForecasts(NamedTuple):
    """The spread at the estimates from earlier years. Both fields are lanes x dates."""

    forecast_bp: np.ndarray
    days_fitted: np.ndarray  # how many days those estimates rest on, or 0 if there are none


def tabulate(solved: SolvedBatch, options: StrategicDefaultOptions) -> Tables:
    """Return the tables of all the batch's countries."""
    batch = solved.batch
    outputs, forecasts = _outputs_and_forecasts(solved, options)
    model_bp = outputs.fitted["spread_bp"]
    columns = {name: outputs.states[name] for name in _STATES}
    states = batch.by_date(columns | {"model_spread_bp": model_bp})
    in_default = states[states["revenue"] <= states["boundary"]]
    finding = "the stock index is at or under the boundary"
    warn_by_country("past_boundary", in_default, finding, "The model is in default")
    for country in batch.lanes["country"][~solved.converged]:
        message = "the search did not converge. Try more --starts."
        warn("not_converged", message, ConvergenceWarning, country=country)
    quotes = long_table(batch, market=batch.problem.quotes, model=outputs.fitted)
    priced = batch.by_date({"model_bp": model_bp} | forecasts._asdict())
    by_country = {
        country: _country_tables(solved, lane, priced.iloc[rows].set_index("date"), options)
        for lane, (country, rows) in enumerate(rows_by_country(priced).items())
    }
    return {
        "parameters": parameter_table(solved, parameter_errors(solved)),
        "fitted": quotes.dropna(),
        "states": states,
        "default_probabilities": default_table(batch, outputs.default_probabilities),
        "errors": pricing_errors(quotes),
        "modelled": batch.by_date(outputs.fitted),
        **stacked(by_country),
    }


def _outputs_and_forecasts(
    solved: SolvedBatch, options: StrategicDefaultOptions
) -> tuple[Outputs, _YearlyForecasts]:
    """Refit each country before each of its years, and price every estimate in one program."""
    count, length = solved.batch.dates.shape
    years = [
        (lane, past)
        for lane, inputs in enumerate(solved.inputs.values())
        for past in earlier_years(inputs, options)
    ]
    values = solved.estimate.values
    if years:
        problem = build_problem([past for _, past in years], options, length).problem
        earlier = search_as_jobs(problem, "Fitting earlier years").best
        values = np.vstack([values, earlier.values])
    lanes = [*range(count), *(lane for lane, _ in years)]
    outputs = outputs_as_jobs(solved.batch.problem[lanes], values, "Pricing the estimates")
    forecasts = _YearlyForecasts(np.full((count, length), np.nan), np.zeros((count, length), int))
    for row, (lane, past) in enumerate(years, count):
        if np.isfinite(values[row]).all():
            later = slice(len(past.days), None)
            forecasts.forecast_bp[lane, later] = outputs.fitted["spread_bp"][row, later]
            forecasts.days_fitted[lane, later] = len(past.days)
    return jax.tree.map(itemgetter(slice(count)), outputs), forecasts


def _country_tables(
    solved: SolvedBatch, lane: int, priced: pd.DataFrame, options: StrategicDefaultOptions
) -> Tables:
    inputs = solved.inputs[solved.batch.lanes["country"][lane]]
    days = inputs.days
    market = days["spread_bp"]
    model = priced["model_bp"]
    forecasts = _forecasts(market, priced)
    errors = {
        name: rms(forecasts[f"{name}_bp"] - forecasts["market_bp"])
        for name in ("model", *BASELINES)
    }
    logs = pd.concat([market.where(market > 0), model.shift()], axis=1).apply(np.log).dropna()
    diagnostics = {
        "dates": len(days),
        "set_from": "spreads" if inputs.fits_spreads else "the debt ratio",
        "converged": solved.converged[lane],
        "r2_log_levels": correlation(*logs.to_numpy().T) ** 2,
        "rms_bp": rms(model - market),
        "baseline_rms_bp": rms(market - market.mean()),
        "out_of_sample_rms_bp": errors["model"],
        **{f"out_of_sample_{name}_rms_bp": errors[name] for name in BASELINES},
        "log_likelihood": solved.estimate.log_likelihood[lane],
    }
    series = pd.DataFrame({"spread_bp": market, "model_spread_bp": model})
    series = series.join(days[["revenue", *_REGRESSORS]])
    extremes = {"minimum": series.min().to_numpy(), "maximum": series.max().to_numpy()}
    values = solved.estimate.values[lane, : len(NAMES)]
    return {
        "diagnostics": pd.DataFrame([diagnostics]),
        "forecasts": forecasts.reset_index(),
        "statistics": describe(series).assign(**extremes),
        "scenarios": _scenarios(days, values, options.smooth_pasting),
        "regressors": days[_REGRESSORS].reset_index(),
    }


def _forecasts(market: pd.Series, priced: pd.DataFrame) -> pd.DataFrame:
    """Return the quotes that have a forecast, beside it and the baselines'."""
    is_scored = (priced["days_fitted"] > 0) & market.notna()
    origins = priced["days_fitted"][is_scored].to_numpy() - 1
    return pd.DataFrame({"market_bp": market, "model_bp": priced["forecast_bp"]})[is_scored].assign(
        past_mean_bp=market.expanding().mean().to_numpy()[origins],
        last_quote_bp=market.ffill().to_numpy()[origins],
        fitted_until=market.index[origins],
    )


def _scenarios(days: pd.DataFrame, values: np.ndarray, smooth_pasting: bool) -> pd.DataFrame:
    """Return the last date in the short run and the long, with renegotiation and without."""
    last_day = np.array([[days["revenue"].iloc[-1], 0.0]])
    rows = np.asarray(_scenario_rows(last_day, values, smooth_pasting))
    table = pd.DataFrame(_SCENARIOS).join(pd.DataFrame(rows, columns=_SCENARIO_COLUMNS))
    return table.assign(date=days.index[-1])


@partial(jax.jit, static_argnames="smooth_pasting")
def _scenario_rows(last_day: Array, values: Array, smooth_pasting: bool) -> Array:
    without_renegotiation = values.at[NAMES.index("bargaining_power")].set(0)
    both = jnp.stack([values, without_renegotiation], axis=1)
    short_run = model_on(jnp.repeat(last_day, 2, axis=0), both, smooth_pasting)
    rows = []
    for is_long_run, model in {False: short_run, True: short_run.long_run()}.items():
        columns = [
            1e4 * model.perpetual_spread(),
            model.debt_service,
            model.boundary(),
            model.haircut(),
            model.debt_value(),
            model.economy_value(),
            model.net_value(),
            *jax.tree.leaves(short_run.comparative_statics(long_run=is_long_run)),
        ]
        rows.append(jnp.stack(columns, axis=1))
    return jnp.stack(rows, axis=1).reshape(len(_SCENARIOS), -1)
