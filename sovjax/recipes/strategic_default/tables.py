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
from sovjax.fitting.statistics import correlation, describe, pricing_errors, rms_by
from sovjax.fitting.tables import default_table, long_table, parameter_table, stacked
from sovjax.notices import warn
from sovjax.numerics.arrays import vmapped
from sovjax.recipes.strategic_default.inputs import build_problem, earlier_years
from sovjax.recipes.strategic_default.likelihood import MODEL_FIELDS, NAMES, model_on
from sovjax.recipes.strategic_default.options import StrategicDefaultOptions
from sovjax.runner.rows import map_rows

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
    days = batch.by_date({"model_spread_bp": model_bp} | forecasts._asdict()).join(
        pd.concat([inputs.days for inputs in solved.inputs.values()], ignore_index=True)
    )
    scored = _forecasts(days)
    described = days[["spread_bp", "model_spread_bp", "revenue", *_REGRESSORS]]
    statistics = {
        country: {"statistics": _statistics(described.iloc[rows])}
        for country, rows in rows_by_country(days).items()
    }
    return {
        "parameters": parameter_table(solved, parameter_errors(solved)),
        "fitted": quotes.dropna(),
        "states": states,
        "default_probabilities": default_table(batch, outputs.default_probabilities),
        "errors": pricing_errors(quotes),
        "modelled": batch.by_date(outputs.fitted),
        "diagnostics": _diagnostics(solved, days, scored),
        "forecasts": scored,
        "scenarios": _scenarios(solved, days, options.smooth_pasting),
        "regressors": days[["date", "country", *_REGRESSORS]],
        **stacked(statistics),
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


def _diagnostics(solved: SolvedBatch, days: pd.DataFrame, scored: pd.DataFrame) -> pd.DataFrame:
    countries = days["country"]
    by_country = days.groupby("country", sort=False)
    market = days["spread_bp"]
    pairs = [market.where(market > 0), by_country["model_spread_bp"].shift()]
    logs = pd.concat(pairs, axis="columns").apply(np.log).groupby(countries)
    errors = {
        name: rms_by(scored[f"{name}_bp"] - scored["market_bp"], scored["country"])
        for name in ("model", *BASELINES)
    }
    table = (
        by_country.size()
        .to_frame("dates")
        .assign(
            set_from=[
                "spreads" if x.fits_spreads else "the debt ratio" for x in solved.inputs.values()
            ],
            converged=solved.converged,
            r2_log_levels=logs.apply(lambda pair: correlation(*pair.dropna().to_numpy().T) ** 2),
            rms_bp=rms_by(days["model_spread_bp"] - market, countries),
            baseline_rms_bp=by_country["spread_bp"].std(ddof=0),
            out_of_sample_rms_bp=errors["model"],
            **{f"out_of_sample_{name}_rms_bp": errors[name] for name in BASELINES},
            log_likelihood=solved.estimate.log_likelihood,
        )
    )
    return table.reset_index()


def _statistics(series: pd.DataFrame) -> pd.DataFrame:
    return describe(series).assign(minimum=series.min().to_numpy(), maximum=series.max().to_numpy())


def _forecasts(days: pd.DataFrame) -> pd.DataFrame:
    """Return the quotes that have a forecast, beside it and the baselines'."""
    market = days.groupby("country", sort=False)["spread_bp"]
    scored = days[(days["days_fitted"] > 0) & days["spread_bp"].notna()]
    origins = scored.index - market.cumcount()[scored.index] + scored["days_fitted"] - 1
    return scored[["date", "country"]].assign(
        market_bp=scored["spread_bp"],
        model_bp=scored["forecast_bp"],
        past_mean_bp=market.expanding().mean().to_numpy()[origins],
        last_quote_bp=market.ffill().to_numpy()[origins],
        fitted_until=days["date"].to_numpy()[origins],
    )


def _scenarios(solved: SolvedBatch, days: pd.DataFrame, smooth_pasting: bool) -> pd.DataFrame:
    """Return each last date in the short run and the long, with renegotiation and without."""
    last = days.drop_duplicates("country", keep="last")
    lanes = last["revenue"].to_numpy(), solved.estimate.values[:, : len(NAMES)]
    rows = map_rows(partial(_scenarios_by_lane, smooth_pasting=smooth_pasting), lanes, size=1)
    keys = last[["date", "country"]].merge(pd.DataFrame(_SCENARIOS), "cross")
    return keys.join(pd.DataFrame(np.vstack(rows), columns=_SCENARIO_COLUMNS))


def _scenarios_by_lane(lanes: tuple[Array, Array], smooth_pasting: bool) -> Array:
    return vmapped(lambda lane: _scenario_rows(lane[0], lane[1], smooth_pasting), lanes)


def _scenario_rows(revenue: Array, values: Array, smooth_pasting: bool) -> Array:
    without_renegotiation = values.at[NAMES.index("bargaining_power")].set(0)
    both = jnp.stack([values, without_renegotiation], axis=1)
    short_run = model_on(jnp.array([[revenue, 0.0]] * 2), both, smooth_pasting)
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
