"""The tables that every fit writes, made from a batch's arrays for all its countries at once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.likelihood import YEARS
from sovjax.fitting.parameters import Bounds

COMMON_TABLES = ("parameters", "diagnostics", "fitted", "states", "default_probabilities", "errors")
DEFAULTS = [f"default_{years:g}y" for years in YEARS]  # the columns of their probabilities
ALL = "All"  # the `country` of a row that pools them
MARKED = "marked_default_probability"  # the `quantity` of a posterior's headline band
_DAY_BITS = 21  # enough for every date that pandas can hold


def estimate_columns(
    bounds: Bounds, values: Any, errors: Any, converged: Any
) -> dict[str, np.ndarray]:
    """Return the flat columns `estimate`, `std_error` and `status`. The arguments broadcast."""
    lower, upper, scale, values, errors, converged = np.broadcast_arrays(
        *bounds, values, errors, converged
    )
    tests = {
        "fixed": lower == upper,
        "not converged": ~converged,
        "at bound": np.isclose(values, lower, 1e-9, 0) | np.isclose(values, upper, 1e-9, 0),
        "not identified": ~(errors < np.hypot(values, scale)),
    }
    status = np.select(list(tests.values()), list(tests), "ok").ravel()
    std_error = np.where(status == "ok", errors.ravel(), np.nan)
    return {"estimate": values.ravel(), "std_error": std_error, "status": status}


def parameter_table(solved: SolvedBatch, errors: np.ndarray) -> pd.DataFrame:
    """Return a row for each lane and parameter, from the standard `errors` by lane."""
    problem = solved.batch.problem
    names = problem._likelihood.names
    columns = estimate_columns(
        problem._bounds, solved.estimate.values, errors, solved.converged[:, None]
    )
    countries = solved.batch.lanes["country"].array.repeat(len(names))
    return pd.DataFrame({"country": countries, "parameter": np.tile(names, len(problem))} | columns)


def long_table(batch: Batch, **sides: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each date and series, with a column for each of the `sides`.

    Each side has arrays of lanes x dates by series. The first gives the series and their order.
    """
    series = list(next(iter(sides.values())))
    keys = batch.by_date({})
    table = keys.iloc[np.repeat(np.arange(len(keys)), len(series))].reset_index(drop=True)
    table["series"] = pd.Index(series, dtype=str).array[np.tile(np.arange(len(series)), len(keys))]
    for side, arrays in sides.items():
        wide = batch.by_date({name: arrays[name] for name in series})
        table[side] = wide[series].to_numpy(float).ravel()
    return table


def fitted_table(batch: Batch, fitted: Mapping[str, Any]) -> pd.DataFrame:
    """Return each quote beside the model's value for it, in the panel's units."""
    market = {column.name: batch.problem.quotes[column.name] for column in columns_of(fitted)}
    table = long_table(batch, market=market, model=fitted)
    return table.dropna(subset="market", ignore_index=True)


def default_table(batch: Batch, curves: np.ndarray) -> pd.DataFrame:
    """Return the fair default probabilities by date, from an array of lanes x dates x years."""
    columns = dict(zip(DEFAULTS, np.moveaxis(curves, -1, 0), strict=True))
    return batch.by_date(columns | {"extrapolated_after": batch.longest})


def by_date_and_series(fitted: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the market's quotes and the model's, from one country's rows of `fitted`."""
    days, dates = fitted["date"].factorize(sort=True)
    columns, names = fitted["series"].factorize(sort=True)
    both = np.full((2, len(dates), len(names)), np.nan)
    both[:, days, columns] = fitted["market"], fitted["model"]
    return [pd.DataFrame(side, dates, names) for side in both]


def estimates_by_country(tables: Tables) -> pd.DataFrame:
    return tables["parameters"].pivot(index="country", columns="parameter", values="estimate")


def values_by_date(tables: Tables) -> pd.DataFrame:
    """Return what the pricer takes, on each date that it can price."""
    states = tables["states"].dropna()
    estimates = estimates_by_country(tables)
    rows = estimates.index.get_indexer(pd.Index(states["country"]))
    names = [str(name) for name in estimates if name not in states]
    return states.assign(**{name: estimates[name].to_numpy()[rows] for name in names})


def tail_and_recovery(values: Mapping[str, Any], options: Any) -> dict[str, Any]:
    """Return a pricing model's recovery and tail. The first release's states have neither."""
    tail = {name: values.get(name, 0.0) for name in ("horizon", "tail_step")}
    return {"recovery": values.get("recovery", options.recovery), **tail}


def row_keys(table: pd.DataFrame, countries: Sequence[str]) -> pd.Index:
    """Return a number for each row, which sorts by these `countries` and then by date."""
    codes, names = table["country"].factorize()
    numbers = pd.Index(countries).get_indexer(pd.Index(names))[codes].astype(np.int64)
    days = table["date"].to_numpy().astype("M8[D]").astype(np.int64)
    return pd.Index((numbers << _DAY_BITS) + days + 2 ** (_DAY_BITS - 1))


def country_numbers(keys: pd.Index) -> np.ndarray:
    return keys.to_numpy() >> _DAY_BITS


def of_country(tables: Mapping[str, pd.DataFrame], country: str) -> Tables:
    return {name: table[table["country"] == country] for name, table in tables.items()}


def joined(parts: Iterable[Tables]) -> Tables:
    """Return the tables of several batches or countries as one set, with their keys first."""
    by_name: dict[str, list[pd.DataFrame]] = {}
    for tables in parts:
        for name, table in tables.items():
            by_name.setdefault(name, []).append(table)
    result = {}
    for name, pieces in by_name.items():
        # An empty table has no types, and would turn the others' numbers into objects.
        table = pd.concat([piece for piece in pieces if len(piece)] or pieces, ignore_index=True)
        keys = [key for key in ("date", "country") if key in table]
        result[name] = table[keys + [column for column in table if column not in keys]]
    return result


def stacked(by_country: Mapping[str, Tables]) -> Tables:
    """Join tables that were made a country at a time, and give each a `country` column."""
    return joined(
        {name: table.assign(country=country) for name, table in tables.items()}
        for country, tables in by_country.items()
    )
