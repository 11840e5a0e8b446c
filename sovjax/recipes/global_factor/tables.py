"""The tables of the global-factor model, from its one lane's outputs."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of
from sovjax.fitting import tables
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.inference import errors_of_many_parameters
from sovjax.fitting.joint import by_member
from sovjax.fitting.likelihood import Outputs, unqualified
from sovjax.fitting.statistics import pricing_errors, rms_by
from sovjax.notices import CREDIT_MARKET, warn
from sovjax.recipes.global_factor.inputs import CountrySeries

_SCALE_MEMORIES = (12, 60)  # quotes: the half-lives of two estimates of the errors' size
_PRIOR_QUOTES = 6  # that the model's own variance counts for in those
_LONG_AGO = pd.Timedelta(days=90)


def tabulate(solved: SolvedBatch) -> Tables:
    """Return every country's tables."""
    outputs = jax.tree.map(lambda field: field[0].swapaxes(0, 1), solved.outputs())
    batch = by_member(solved.batch, solved.inputs)
    is_priced = ~np.isnan(outputs.states["factor"])
    batch = batch._replace(dates=np.where(is_priced, batch.dates, np.datetime64("NaT")))
    fitted = tables.fitted_table(batch, outputs.fitted)
    for series in solved.inputs.values():
        _warn_if_only_the_index_is_current(series)
    return {
        "parameters": _parameters(solved),
        "diagnostics": _diagnostics(solved, fitted),
        "fitted": fitted,
        "states": batch.by_date(outputs.states),
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": pricing_errors(fitted),
        "nowcast": _nowcast(batch, outputs),
    }


def factors(parameters: pd.DataFrame) -> pd.DataFrame:
    """Return each country's loading, and the share of its variance that the factor explains."""
    loading, own_vol = (_by_country(parameters, name) for name in ("loading", "own_vol"))
    share = loading**2 / (loading**2 + own_vol**2)
    return pd.DataFrame({"loading": loading, "global_share": share}).reset_index()


def own_moves(fit: Tables) -> pd.DataFrame:
    """Split each benchmark's move over the month to its last quote, the most unusual first."""
    quotes = _benchmark_quotes(fit["fitted"], fit["diagnostics"].set_index("country")["benchmark"])
    quotes = quotes.merge(fit["states"][["date", "country", "own_move"]])
    last = quotes.groupby("country").last()
    earlier = quotes[quotes["date"] < quotes["country"].map(last["date"])]
    month_before = earlier["country"].map(last["date"] - pd.DateOffset(months=1))
    nearest = (earlier["date"] - month_before).abs().groupby(earlier["country"]).idxmin()
    first = earlier.loc[nearest].set_index("country")
    own = last["own_move"] - first["own_move"]
    years = (last["date"] - first["date"]).dt.days / 365
    columns = {
        "date": last["date"],
        "since": first["date"],
        "change_bp": last["market"] - first["market"],
        "own_change_bp": last["market"] * -np.expm1(-own),
        "z_score": own / (_by_country(fit["parameters"], "own_vol") * np.sqrt(years)),
    }
    return pd.DataFrame(columns).sort_values("z_score", key=abs, ascending=False).reset_index()


def _warn_if_only_the_index_is_current(series: CountrySeries) -> None:
    ends = pd.Series({name: quotes.last_valid_index() for name, quotes in series.quotes.items()})
    if INDEX not in ends or not np.isnan(series.durations[-1]):
        return
    if ends[INDEX] - (ended := ends.filter(like="cds_").max()) > _LONG_AGO:
        message = (
            f"its CDS end on {ended:%Y-%m-%d}, so its later default probabilities rest on their "
            f"nowcast. To mark them to {INDEX}, give its duration (--duration)."
        )
        warn("cds_ended", message, country=series.country, market=CREDIT_MARKET)


def _by_country(parameters: pd.DataFrame, name: str) -> pd.Series:
    return parameters[parameters["parameter"] == name].set_index("country")["estimate"]


def _benchmark_quotes(fitted: pd.DataFrame, benchmarks: Any) -> pd.DataFrame:
    return fitted[fitted["series"] == fitted["country"].map(benchmarks)]


def _parameters(solved: SolvedBatch) -> pd.DataFrame:
    table = tables.parameter_table(solved, errors_of_many_parameters(solved))
    countries, names = zip(*map(unqualified, table["parameter"]), strict=True)
    return table.assign(country=countries, parameter=names)


def _diagnostics(solved: SolvedBatch, fitted: pd.DataFrame) -> pd.DataFrame:
    inputs: Mapping[str, CountrySeries] = solved.inputs
    benchmarks = {country: series.benchmark for country, series in inputs.items()}
    quotes = _benchmark_quotes(fitted, benchmarks)
    changes = quotes.groupby("country")["market"].diff()
    errors = (quotes["market"] - quotes["model"]).where(changes.notna())
    columns = {
        "dates": [len(series.quoted_dates) for series in inputs.values()],
        "converged": solved.converged.item(),
        "log_likelihood": solved.estimate.log_likelihood.item(),
        "benchmark": list(benchmarks.values()),
        "rms_bp": rms_by(errors, quotes["country"]),
        "last_quote_rms_bp": rms_by(changes, quotes["country"]),
    }
    return pd.DataFrame(columns, pd.Index(list(inputs), name="country")).reset_index()


def _nowcast(batch: Batch, outputs: Outputs) -> pd.DataFrame:
    """Return the empty cells that follow a series' first quote."""
    extras = outputs.extras
    names = [column.name for column in columns_of(outputs.fitted)]
    log_sds = {
        name: extras["nowcast_log_sd"][name] * _recent_scale(extras["scores"][name])
        for name in names
    }
    table = tables.long_table(
        batch,
        market={name: batch.problem.quotes[name] for name in names},
        expected=extras["nowcast"],
        sd={name: extras["nowcast"][name] * log_sds[name] for name in names},
    )
    is_wanted = table["market"].isna() & table["expected"].notna()
    return table[is_wanted].drop(columns="market").reset_index(drop=True)


def _recent_scale(scores: np.ndarray) -> np.ndarray:
    """Return by country and date how large the errors have lately been, as a multiple of usual."""
    squares = pd.DataFrame(np.vstack([np.ones((_PRIOR_QUOTES, len(scores))), scores.T**2]))
    means = [squares.ewm(halflife=memory, ignore_na=True).mean() for memory in _SCALE_MEMORIES]
    return np.sqrt(np.mean(means, axis=0))[_PRIOR_QUOTES:].T
