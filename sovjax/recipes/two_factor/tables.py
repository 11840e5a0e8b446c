"""The tables of the two-factor model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.dated import warn_by_country, warn_on_dates
from sovjax.errors import ConvergenceWarning
from sovjax.fitting.batch import SolvedBatch, Tables, outputs_as_jobs
from sovjax.fitting.calibrate import best_of, search_as_jobs
from sovjax.fitting.inference import parameter_errors
from sovjax.fitting.tables import default_table, joined, parameter_table
from sovjax.notices import CREDIT_MARKET, warn
from sovjax.recipes.barrier.pricing import fitted_in_bp
from sovjax.recipes.two_factor import scoring
from sovjax.recipes.two_factor.inputs import TwoFactorInputs, build_problem
from sovjax.recipes.two_factor.likelihood import SEARCHED, SHORT_RATE
from sovjax.recipes.two_factor.samples import Sample
from sovjax.runner.jobs import map_jobs

_MODEL_PARAMETERS = len(SEARCHED) + len(SHORT_RATE)  # any others are those of the errors
_STATISTICS = {"count": "count", "max": "maximum", "min": "minimum", "mean": "mean", "std": "std"}


class _Lane(NamedTuple):
    inputs: TwoFactorInputs
    sample: Sample
    values: np.ndarray
    early_values: np.ndarray  # from the first half of its dates
    log_likelihood: float
    estimates: pd.DataFrame  # the rows of its searched parameters


def tabulate(solved: SolvedBatch, options: Any) -> Tables:
    countries, batch, estimate = list(solved.inputs.values()), solved.batch, solved.estimate
    halves = build_problem(countries, options, first_halves=True).problem
    early = best_of(search_as_jobs(halves, "Fitting each first half"))
    estimates = parameter_table(solved, parameter_errors(solved))
    count = estimate.values.shape[1]
    is_searched = ~estimates["parameter"][:count].isin([p.name for p in SHORT_RATE]).to_numpy()
    lanes = [
        _Lane(
            inputs,
            sample,
            estimate.values[n],
            early.values[n],
            estimate.log_likelihood[n],
            estimates[n * count : (n + 1) * count][is_searched],
        )
        for n, (inputs, sample) in enumerate((x, y) for x in countries for y in x.samples)
    ]
    tables = joined(map_jobs(_lane_tables, lanes))
    is_leading = np.array([lane.sample.tenor == lane.inputs.samples[0].tenor for lane in lanes])
    leading = solved.take(is_leading)
    last_lanes = [lanes[n] for n in np.flatnonzero(is_leading)[leading.batch.last_lanes]]
    tables |= _by_date(
        leading, [lane for lane, is_in in zip(lanes, is_leading, strict=True) if is_in]
    )
    tables |= joined(_country_tables(lane, tables) for lane in last_lanes)
    quotes = tables["fitted"].assign(reference=1e4 * tables["fitted"]["reference"])
    tables["fitted"] = fitted_in_bp(
        quotes, list(batch.lanes["country"].unique()), "tenor", "reference"
    )
    if solved.earlier:
        tables["calibrations"] = solved.earlier["calibrations"]
    return tables


def _by_date(leading: SolvedBatch, lanes: list[_Lane]) -> Tables:
    batch, values = leading.batch, leading.estimate.values
    outputs = outputs_as_jobs(batch.problem, values, "Pricing the estimates", with_fitted=False)
    columns = batch.problem._named(values) | outputs.states
    names = ["fx", "vol", "rate", "correlation", *(p.name for p in SEARCHED)]
    states = batch.by_date({x: columns[x] for x in (*names, "recovery", "horizon", "tail_step")})
    states.insert(
        4, "vol_source", pd.concat(lane.sample.days["vol_source"] for lane in lanes).array
    )
    in_default = states[states["fx"] >= states["barrier"]]
    warn_by_country(
        "past_barrier", in_default, "fx is at or past the barrier", "The model is in default"
    )
    defaults = default_table(batch, outputs.default_probabilities)
    return {"states": states, "default_probabilities": defaults}


def _lane_tables(lane: _Lane) -> Tables:
    inputs, sample = lane.inputs, lane.sample
    period = {
        "country": inputs.country,
        "start": sample.days.index[0],
        "end": sample.days.index[-1],
    }
    reference = inputs.days["fx"][: period["end"]].max()
    choices = {
        "model": lane.values[:_MODEL_PARAMETERS],
        "early": lane.early_values[:_MODEL_PARAMETERS],
        "reference": np.r_[reference, 0.0, 0.0, inputs.short_rate.values],
    }
    quotes = scoring.priced_quotes(sample, choices)
    if sample.quotes.kind == "zero":
        recovery = sample.days["recovery"][quotes["date"]].to_numpy()
        warn_on_dates(
            "spread_too_wide",
            inputs.country,
            quotes["date"][np.exp(-quotes["market"] * quotes["years"]) <= recovery],
            "the spread is wider than certain default would give",
            "The fit can only fall short there; to reach it, lower --recovery",
            market=CREDIT_MARKET,
        )
    errors, correlations = scoring.errors_and_correlations(quotes)
    row = {
        "tenor": sample.tenor,
        "dates": len(sample.days),
        "vol_source": " and ".join(sample.days["vol_source"].value_counts().index),
        "reference_barrier": reference,
        **{p.name: value for p, value in zip(SEARCHED, lane.values, strict=False)},
        **scoring.accuracy(quotes),
        "images_gap_bp": scoring.images_gap(sample, choices["model"]),
        "log_likelihood": lane.log_likelihood,
        **scoring.corrected_accuracy(quotes, inputs.history),
    }
    calibrations = lane.estimates.drop(columns="country")
    calibrations.insert(0, "tenor", sample.tenor)
    tables = {
        "periods": pd.DataFrame([row]),
        "calibrations": calibrations,
        "errors": errors,
        "correlations": correlations,
        "regressions": scoring.regressions(quotes, inputs.history),
    }
    labelled = {name: table.assign(**period)[[*period, *table]] for name, table in tables.items()}
    return labelled | {"fitted": quotes.assign(tenor=sample.tenor, country=inputs.country)}


def _country_tables(last: _Lane, tables: Tables) -> Tables:
    """Return the tables that span a country's periods, from the `last` of its leading tenor."""
    inputs, country, tenor = last.inputs, last.inputs.country, last.sample.tenor
    periods, calibrations, quotes = (
        tables[name][tables[name]["country"] == country]
        for name in ("periods", "calibrations", "fitted")
    )
    periods = periods[periods["tenor"] == tenor]
    converged = not (calibrations["status"] == "not converged").any()
    if not converged:
        message = "a search did not converge; see calibrations. Try more --starts."
        warn("not_converged", message, ConvergenceWarning, country=country)
    errors = {
        name: np.average(periods[name] ** 2, weights=periods["dates"]) ** 0.5
        for name in periods.filter(like="rms")
    }
    diagnostics = {
        "dates": periods["dates"].sum(),
        "tenor": tenor,
        "periods": len(periods),
        "converged": converged,
        **dict(list(errors.items())[:4]),
        "images_gap_bp": periods["images_gap_bp"].max(),
        "log_likelihood": last.log_likelihood,
    }
    searched = len(SEARCHED)
    estimates = last.estimates[:searched], inputs.short_rate.estimates, last.estimates[searched:]
    by_name = {
        "parameters": pd.concat([table for table in estimates if len(table)]),
        "diagnostics": pd.DataFrame([diagnostics | errors]),
        "yield_errors": inputs.short_rate.yield_errors,
        **_across_tenors(inputs, quotes.sort_values("date", kind="stable"), periods["start"]),
    }
    return {name: table.assign(country=country) for name, table in by_name.items()}


def _across_tenors(inputs: TwoFactorInputs, quotes: pd.DataFrame, starts: pd.Series) -> Tables:
    """Return Table 1 and the aggregate of Table 6, by period. Earlier quotes count in the first."""
    periods = np.maximum(pd.DatetimeIndex(starts).searchsorted(quotes["date"], "right"), 1)
    parts = []
    for _, rows in quotes.groupby(periods):
        span = {"start": rows["date"].min(), "end": rows["date"].max()}
        errors, _ = scoring.errors_and_correlations(rows.assign(series=""))
        tables = {
            "statistics": _statistics(inputs, rows),
            "aggregate_errors": errors.drop(columns="series"),
        }
        parts.append({name: pd.DataFrame(span, x.index).join(x) for name, x in tables.items()})
    return joined(parts)


def _statistics(inputs: TwoFactorInputs, quotes: pd.DataFrame) -> pd.DataFrame:
    """Describe the spreads in bp, and the rest as the panel has them, on the dates with a spread."""
    spreads = 1e4 * quotes.pivot_table("market", "date", "tenor")
    days, history = inputs.days.reindex(spreads.index), inputs.history.reindex(spreads.index)
    rates = history[[column.name for column in columns_of(history.columns, "usd")]]
    series = spreads.assign(fx=days["fx"], vol_pct=100 * days["vol"]).join(rates)
    table = series.agg(list(_STATISTICS)).T.rename(columns=_STATISTICS).query("count > 0")
    return table.astype({"count": int}).rename_axis("series").reset_index()
