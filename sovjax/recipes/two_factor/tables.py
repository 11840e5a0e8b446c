"""The tables of the two-factor model. Those by date follow each country's leading tenor."""

from collections.abc import Mapping, Sequence
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.dated import warn_by_country, warn_on_dates
from sovjax.data.panel import rows_by_country
from sovjax.errors import ConvergenceWarning
from sovjax.fitting.batch import SolvedBatch, Tables, outputs_as_jobs
from sovjax.fitting.calibrate import search_as_jobs
from sovjax.fitting.inference import parameter_errors
from sovjax.fitting.tables import default_table, joined, parameter_table, stacked
from sovjax.notices import CREDIT_MARKET, warn
from sovjax.recipes.barrier.pricing import fitted_in_bp
from sovjax.recipes.two_factor import scoring
from sovjax.recipes.two_factor.inputs import TenorPeriod, TwoFactorInputs, build_problem
from sovjax.recipes.two_factor.likelihood import SEARCHED_NAMES, SHORT_RATE_NAMES
from sovjax.recipes.two_factor.options import TwoFactorOptions
from sovjax.runner.jobs import map_jobs

_MODEL_PARAMETERS = len(SEARCHED_NAMES) + len(SHORT_RATE_NAMES)  # any others are of the errors
_STATISTICS = {"count": "count", "max": "maximum", "min": "minimum", "mean": "mean", "std": "std"}


class _FittedPeriod(NamedTuple):
    """One lane with its estimates."""

    inputs: TwoFactorInputs
    period: TenorPeriod
    values: np.ndarray
    first_half_values: np.ndarray  # from the first half of its dates
    log_likelihood: float
    estimates: pd.DataFrame  # the rows of its searched parameters


def tabulate(solved: SolvedBatch, options: TwoFactorOptions) -> Tables:
    """Return the tables of all the batch's countries."""
    lanes = _fitted_periods(solved, options)
    tables = joined(map_jobs(_period_tables, lanes))
    is_leading = np.array([lane.period.tenor == lane.inputs.periods[0].tenor for lane in lanes])
    leading = list(compress(lanes, is_leading))
    tables |= _tables_by_date(solved.take(is_leading), leading)
    last_lanes = {lane.inputs.country: lane for lane in leading}
    tables["diagnostics"] = _diagnostics(tables, last_lanes)
    tables |= _across_tenors(tables["fitted"], leading)
    tables |= stacked({country: _last_estimates(lane) for country, lane in last_lanes.items()})
    quotes = tables["fitted"].assign(reference=1e4 * tables["fitted"]["reference"])
    tables["fitted"] = fitted_in_bp(quotes, list(last_lanes), "tenor", "reference")
    if solved.earlier:
        tables["calibrations"] = solved.earlier["calibrations"]
    return tables


def _fitted_periods(solved: SolvedBatch, options: TwoFactorOptions) -> list[_FittedPeriod]:
    countries = list(solved.inputs.values())
    halves = build_problem(countries, options, first_halves=True).problem
    first_halves = search_as_jobs(halves, "Fitting each first half").best
    estimates = parameter_table(solved, parameter_errors(solved))
    estimates = estimates[~estimates["parameter"].isin(SHORT_RATE_NAMES)]
    periods = [(inputs, period) for inputs in countries for period in inputs.periods]
    rows_per_lane = len(estimates) // len(periods)
    return [
        _FittedPeriod(
            inputs,
            period,
            solved.estimate.values[lane, :_MODEL_PARAMETERS],
            first_halves.values[lane, :_MODEL_PARAMETERS],
            solved.estimate.log_likelihood[lane],
            estimates.iloc[lane * rows_per_lane : (lane + 1) * rows_per_lane],
        )
        for lane, (inputs, period) in enumerate(periods)
    ]


def _tables_by_date(solved: SolvedBatch, lanes: Sequence[_FittedPeriod]) -> Tables:
    batch = solved.batch
    values = solved.estimate.values
    outputs = outputs_as_jobs(batch.problem, values, "Pricing the estimates", with_fitted=False)
    columns = batch.problem._named(values) | outputs.states
    names = [
        "fx",
        "vol",
        "rate",
        "correlation",
        *SEARCHED_NAMES,
        "recovery",
        "horizon",
        "tail_step",
    ]
    states = batch.by_date({name: columns[name] for name in names})
    sources = pd.concat(lane.period.days["vol_source"] for lane in lanes)
    states.insert(list(states).index("rate"), "vol_source", sources.array)
    in_default = states[states["fx"] >= states["barrier"]]
    finding = "fx is at or past the barrier"
    warn_by_country("past_barrier", in_default, finding, "The model is in default")
    defaults = default_table(batch, outputs.default_probabilities)
    return {"states": states, "default_probabilities": defaults}


def _period_tables(lane: _FittedPeriod) -> Tables:
    inputs = lane.inputs
    period = lane.period
    labels = {
        "country": inputs.country,
        "start": period.days.index[0],
        "end": period.days.index[-1],
    }
    reference_barrier = inputs.days["fx"][: labels["end"]].max()
    parameters = {
        "model": lane.values,
        "first_half": lane.first_half_values,
        "reference": np.r_[reference_barrier, 0.0, 0.0, inputs.short_rate.values],
    }
    quotes = scoring.priced_quotes(period, parameters)
    if period.quotes.kind == "zero":
        recovery = period.days["recovery"][quotes["date"]].to_numpy()
        warn_on_dates(
            "spread_too_wide",
            inputs.country,
            quotes["date"][np.exp(-quotes["market"] * quotes["years"]) <= recovery],
            "the spread is wider than certain default would give",
            "The fit can only fall short there; to reach it, lower --recovery",
            market=CREDIT_MARKET,
        )
    summary = {
        "tenor": period.tenor,
        "dates": len(period.days),
        "vol_source": " and ".join(period.days["vol_source"].value_counts().index),
        "reference_barrier": reference_barrier,
        **dict(zip(SEARCHED_NAMES, lane.values, strict=False)),
        **scoring.accuracy(quotes),
        "images_gap_bp": scoring.images_gap(period, lane.values),
        "log_likelihood": lane.log_likelihood,
        **scoring.corrected_accuracy(quotes, inputs.history),
    }
    calibrations = lane.estimates.drop(columns="country")
    calibrations.insert(0, "tenor", period.tenor)
    errors, correlations = scoring.errors_and_correlations(quotes)
    tables = {
        "periods": pd.DataFrame([summary]),
        "calibrations": calibrations,
        "errors": errors,
        "correlations": correlations,
        "regressions": scoring.regressions(quotes, inputs.history),
    }
    tables = {name: table.assign(**labels)[[*labels, *table]] for name, table in tables.items()}
    return tables | {"fitted": quotes.assign(tenor=period.tenor, country=inputs.country)}


def _diagnostics(tables: Tables, last_lanes: Mapping[str, _FittedPeriod]) -> pd.DataFrame:
    """Pool the periods of each country's leading tenor, given the last of them."""
    tenors = {country: lane.period.tenor for country, lane in last_lanes.items()}
    periods = tables["periods"]
    periods = periods[periods["tenor"] == periods["country"].map(tenors)]
    by_country = periods.groupby("country", sort=False)
    dates = by_country["dates"].sum()
    calibrations = tables["calibrations"]
    unconverged = calibrations["country"][calibrations["status"] == "not converged"].unique()
    for country in unconverged:
        message = "a search did not converge; see calibrations. Try more --starts."
        warn("not_converged", message, ConvergenceWarning, country=country)

    def pooled(*names: str) -> dict[str, pd.Series]:
        squares = {name: periods[name] ** 2 * periods["dates"] for name in names}
        totals = pd.DataFrame(squares).groupby(periods["country"]).sum(skipna=False)
        return {name: (totals[name] / dates) ** 0.5 for name in names}

    table = dates.to_frame().assign(
        tenor=list(tenors.values()),
        periods=by_country.size(),
        converged=~dates.index.isin(unconverged),
        **pooled("rms_bp", "baseline_rms_bp"),
        **pooled("out_of_sample_rms_bp", "out_of_sample_baseline_rms_bp"),
        images_gap_bp=by_country["images_gap_bp"].max(),
        log_likelihood=[lane.log_likelihood for lane in last_lanes.values()],
        **pooled("out_of_sample_carried_rms_bp", "out_of_sample_last_quote_rms_bp"),
    )
    return table.reset_index()


def _last_estimates(last: _FittedPeriod) -> Tables:
    short_rate = last.inputs.short_rate
    is_searched = last.estimates["parameter"].isin(SEARCHED_NAMES)
    estimates = last.estimates[is_searched], short_rate.estimates, last.estimates[~is_searched]
    parameters = pd.concat([table for table in estimates if len(table)])
    return {"parameters": parameters, "yield_errors": short_rate.yield_errors}


def _across_tenors(quotes: pd.DataFrame, leading: Sequence[_FittedPeriod]) -> Tables:
    """Return Table 1 and the aggregate of Table 6, by period. Earlier quotes count in the first."""
    by_country = rows_by_country(quotes)
    parts = []
    for country, group in groupby(leading, lambda lane: lane.inputs.country):
        first, *later = group
        country_quotes = quotes.iloc[by_country[country]].sort_values("date", kind="stable")
        starts = pd.DatetimeIndex([lane.period.days.index[0] for lane in later])
        for _, rows in country_quotes.groupby(starts.searchsorted(country_quotes["date"], "right")):
            keys = {"country": country, "start": rows["date"].min(), "end": rows["date"].max()}
            errors, _ = scoring.errors_and_correlations(rows.assign(series=""))
            tables = {
                "statistics": _statistics(first.inputs, rows),
                "aggregate_errors": errors.drop(columns="series"),
            }
            parts.append({name: x.assign(**keys)[[*keys, *x]] for name, x in tables.items()})
    return joined(parts)


def _statistics(inputs: TwoFactorInputs, quotes: pd.DataFrame) -> pd.DataFrame:
    """Describe the spreads in bp, and the rest in the panel's units, on the dates with a spread."""
    spreads = 1e4 * quotes.pivot_table("market", "date", "tenor")
    days = inputs.days.reindex(spreads.index)
    rates = inputs.history[[column.name for column in columns_of(inputs.history.columns, "usd")]]
    series = spreads.assign(fx=days["fx"], vol_pct=100 * days["vol"]).join(rates)
    table = series.agg(list(_STATISTICS)).T.rename(columns=_STATISTICS).query("count > 0")
    return table.astype({"count": int}).rename_axis("series").reset_index()
