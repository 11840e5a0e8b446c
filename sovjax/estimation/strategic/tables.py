"""One country's results, as tables and as lines of the summary."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.calibration.strategic import NAMES, model_on
from sovjax.errors import ConvergenceWarning, warn
from sovjax.estimation import statistics
from sovjax.estimation.dated import report
from sovjax.estimation.inference import infer
from sovjax.estimation.procedure import COMMON_TABLES, Request, Sections, Tables
from sovjax.estimation.solving import Solved
from sovjax.estimation.strategic.daily import priced_days
from sovjax.estimation.strategic.posing import Country
from sovjax.estimation.strategic.regressions import POOLED_TABLES
from sovjax.estimation.tables import default_table, fitted_table

TABLES = (
    *COMMON_TABLES,
    "forecasts",
    "statistics",
    "scenarios",
    "regressors",
    *POOLED_TABLES,
    "nowcast",
    "implied_cds",
)
_SCENARIOS = [
    {"horizon": horizon, "renegotiation": renegotiation}
    for renegotiation in (True, False)
    for horizon in ("short run", "long run")
]
_LEVELS = ["spread_bp", "debt_service", "boundary", "haircut", "debt", "economy", "net_value"]
_BASELINES = {"past_mean": "the mean spread until then", "last_quote": "the last spread then"}


def tabulate(each: Country, solved: Solved, request: Request) -> Tables:
    """The tables in `TABLES` but the pooled ones, without their `country` column."""
    country, days, found = each.name, each.days, solved.estimate(0)
    parameters = pd.DataFrame(infer(solved.limits(0), found))
    daily, curves, origin = priced_days(each, solved, request)
    dates, market, model = pd.DatetimeIndex(days.index), days["spread"], daily["model"]
    what = "the stock index is at or under the boundary"
    report(country, dates[days["revenue"] <= daily["boundary"]], what, "The model is in default")
    converged = not (parameters["status"] == "not converged").any()
    if not converged:
        warn(f"{country}: the search did not converge. Try more --starts.", ConvergenceWarning)
    forecasts = _forecasts(market, daily["forecast"], origin)
    logs = pd.concat([market.where(market > 0), model.shift()], axis=1).apply(np.log).dropna()
    diagnostics = {
        "dates": len(days),
        "set_from": "spreads" if each.fitted else "the debt ratio",
        "converged": converged,
        "r2_log_levels": statistics.correlation(*logs.to_numpy().T) ** 2,
        "rms_bp": 1e4 * _rms(model - market),
        "baseline_rms_bp": 1e4 * _rms(market - market.mean()),
        **{
            f"out_of_sample_{name}rms_bp": _rms(forecasts[f"{column}_bp"] - forecasts["market_bp"])
            for name, column in {"": "model", **{f"{b}_": b for b in _BASELINES}}.items()
        },
        "log_likelihood": found.log_likelihood,
    }
    states = days[["revenue"]].join(daily[["debt_service", "boundary"]])
    states = states.join(daily[["distance_to_default", "debt_to_value"]])
    spreads = 1e4 * pd.DataFrame({"spread_bp": market, "model_spread_bp": model})
    series = spreads.join(days[["revenue", "stock_vol", "treasury", "vix"]])
    quotes = pd.DataFrame({"series": "spread_bp", "market": market, "model": model})
    extremes = {"minimum": series.min().to_numpy(), "maximum": series.max().to_numpy()}
    return {
        "parameters": parameters,
        "diagnostics": pd.DataFrame([diagnostics]),
        "fitted": fitted_table(quotes.dropna().reset_index()),
        "states": states.assign(model_spread_bp=1e4 * model).reset_index(),
        "default_probabilities": default_table(curves, dates, dates),
        "errors": statistics.pricing_errors(
            spreads[["spread_bp"]], 1e4 * model.to_frame("spread_bp")
        ),
        "forecasts": forecasts.reset_index(),
        "statistics": statistics.describe(series).assign(**extremes),
        "scenarios": _scenarios(days, found.values, request.options["smooth_pasting"]),
        "regressors": days[["stock_vol", "treasury", "vix"]].reset_index(),
        "modelled": (1e4 * model).rename("spread_bp").reset_index(),
    }


def _rms(errors: pd.Series) -> float:
    return (errors**2).mean() ** 0.5


def _forecasts(market: pd.Series, model: pd.Series, origin: pd.Series) -> pd.DataFrame:
    known = origin[origin.notna() & market.notna()]
    then, dates = pd.DatetimeIndex(known), known.index
    columns = {
        "market": market[dates],
        "model": model[dates],
        "past_mean": market.expanding().mean()[then].set_axis(dates),
        "last_quote": market.ffill()[then].set_axis(dates),
    }
    return (1e4 * pd.DataFrame(columns)).add_suffix("_bp").assign(fitted_until=then)


def _scenarios(days: pd.DataFrame, values: np.ndarray, smooth_pasting: bool) -> pd.DataFrame:
    today = np.array([[days["revenue"].iloc[-1], 0.0]])
    rows = np.asarray(_scenario_rows(today, values, smooth_pasting))
    slopes = [f"slope_{name}" for name in ("revenue", "debt_service", *NAMES[2:])]
    table = pd.DataFrame(_SCENARIOS).join(pd.DataFrame(rows, columns=_LEVELS + slopes))
    return table.assign(date=days.index[-1])


@partial(jax.jit, static_argnames="smooth_pasting")
def _scenario_rows(today: Array, values: Array, smooth_pasting: bool) -> Array:
    both = jnp.stack([values, values.at[-1].set(0)], axis=1)
    short = model_on(jnp.repeat(today, 2, axis=0), both, smooth_pasting)
    rows = []
    for long_run, model in enumerate([short, short.long_run()]):
        terms = 1e4 * model.perpetual_spread(), model.debt_service, model.boundary()
        worth = model.haircut(), model.debt_value(), model.economy_value(), model.net_value()
        slopes = jax.tree.leaves(short.comparative_statics(long_run=bool(long_run)))
        rows.append(jnp.stack([*terms, *worth, *slopes], axis=1))
    return jnp.stack(rows, axis=1).reshape(len(_SCENARIOS), -1)


def describe(tables: Tables) -> Sections:
    row, today, cases = (
        tables["diagnostics"].iloc[0],
        tables["states"].iloc[-1],
        tables["scenarios"],
    )
    sections = {
        "": {
            "Dates": str(row["dates"]),
            "Set from": row["set_from"],
            "Converged": "yes" if row["converged"] else "NO",
        },
        "In sample": {
            "R^2 of log levels": f"{row['r2_log_levels']:.3f}",
            "RMS error": f"{row['rms_bp']:.0f} bp",
            "that of the mean spread": f"{row['baseline_rms_bp']:.0f} bp",
        },
        "RMS error out of sample: each year, from a fit to the years before": {
            text: f"{row[f'out_of_sample_{name}rms_bp']:.0f} bp"
            for name, text in {
                "": "the model",
                **{f"{b}_": t for b, t in _BASELINES.items()},
            }.items()
        },
        "On the last date": {
            "spread": f"{cases['spread_bp'].iloc[0]:.0f} bp",
            "without renegotiation": f"{cases['spread_bp'].iloc[2]:.0f} bp",
            "at the optimal debt": f"{cases['spread_bp'].iloc[1]:.0f} bp",
            "haircut": f"{cases['haircut'].iloc[0]:.1%}",
            "distance to default": f"{today['distance_to_default']:.2f}",
        },
    }
    return {
        heading: {label: text for label, text in lines.items() if not text.startswith("nan")}
        for heading, lines in sections.items()
    }
