"""Join and select the rows that a fit will use."""

import datetime
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import KEYS, columns_of
from sovjax.data.files.rows import as_slice
from sovjax.data.quality_checks import warn_of_mistyped
from sovjax.data.read import UNNAMED_COUNTRY, Source, read_table, source_name
from sovjax.errors import InputError, suggestion

DateLike = str | datetime.date
PanelSource = Source | Sequence[Source] | Mapping[str, Any]  # the last has arrays by column
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
PERIODS = {"week": "W", "month": "M"} | {day: f"W-{day[:3].upper()}" for day in _WEEKDAYS}


class Panel(NamedTuple):
    """Rows in date order, by country. Each index says where its rows came from."""

    source: str
    countries: dict[str, pd.DataFrame]
    history: dict[str, pd.DataFrame]  # with the rows before the first date, if the model uses them
    present: list[str]  # every country, chosen or not
    left_out: pd.DataFrame = pd.DataFrame()  # the quotes that the screen has emptied
    bonds: Mapping[str, pd.DataFrame] = {}  # the quotes of each country that has any

    def require(self, column: str, model: str, meaning: str) -> None:
        """Raise unless the panel has this column."""
        if column not in next(iter(self.countries.values())):
            raise InputError(
                f"{self.source}: the {model} model needs a column {column}, {meaning}. Add one, "
                "or give a second file that has it."
            )

    def only(self, countries: Sequence[str]) -> "Panel":
        """Return the panel with no other country's data."""
        left_out = self.left_out
        return self._replace(
            present=list(countries),
            countries={country: self.countries[country] for country in countries},
            history={country: self.history[country] for country in countries},
            bonds={country: self.bonds[country] for country in countries if country in self.bonds},
            left_out=left_out[left_out["country"].isin(countries)] if len(left_out) else left_out,
        )

    def between(self, country: str, first: pd.Timestamp | None, last: pd.Timestamp) -> "Panel":
        """Return one country as known on the `last` date, with its history before `first`."""
        rows = self.countries[country]
        history = self.history[country]
        return self._replace(
            countries={country: rows[rows["date"].between(first or rows["date"].min(), last)]},
            history={country: history[history["date"] <= last]},
            bonds={name: x[x["date"] <= last] for name, x in self.bonds.items() if name == country},
        )


def load_panel(
    sources: PanelSource | None,
    kinds: Collection[str],
    *,
    countries: str | Sequence[str] | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> Panel:
    """Return the columns of these `kinds`, for the chosen countries and dates."""
    listed = listed_sources(sources)
    if not listed:
        raise InputError("No panel was given. Give a file or a DataFrame.")
    name = " + ".join(map(source_name, listed))
    table = joined_tables([read_table(source) for source in listed])
    return panel_of(table, name, kinds, countries=countries, start=start, end=end)


def listed_sources(sources: PanelSource | None) -> Sequence[Source]:
    """Return each file or table of a panel."""
    if sources is None:
        return []
    if isinstance(sources, Mapping):
        return [_table_of_arrays(sources)]
    return [sources] if isinstance(sources, str) or not isinstance(sources, Sequence) else sources


def panel_of(
    table: pd.DataFrame,
    name: str,
    kinds: Collection[str],
    *,
    countries: str | Sequence[str] | None,
    start: DateLike | None,
    end: DateLike | None,
) -> Panel:
    """Return what `load_panel` does, from a `table` that was read from the source `name`."""
    columns = columns_of(table.columns, *kinds)
    for first, second in pairwise(columns):
        if first[:3] == second[:3]:
            raise InputError(f"{name}: {first.name} and {second.name} are one series. Merge them.")
    table = table[KEYS + [column.name for column in columns]]
    codes, names = table["country"].factorize()
    present = list(map(str, names.tolist()))
    chosen = _chosen(present, countries, name)
    places = pd.Index(chosen).get_indexer(pd.Index(present))[codes]
    # Each country's rows are then a slice of one table.
    order = np.lexsort([table["date"].to_numpy().astype(np.int64), places])[np.sum(places < 0) :]
    table = table.iloc[as_slice(order) if (np.diff(order) > 0).all() else order]
    inside = _by_country(between(table, start, end, name), chosen)
    history = inside if start is None else _by_country(between(table, None, end, name), chosen)
    return Panel(name, inside, history, present)


def _table_of_arrays(arrays: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each country and date, from arrays that broadcast to countries x dates."""
    if "date" not in arrays:
        raise InputError("The arrays have no 'date'. Give one for each date, such as '2020-01-31'.")
    columns = {name: np.asarray(array) for name, array in arrays.items()}
    columns["country"] = np.reshape(columns.get("country", UNNAMED_COUNTRY), (-1, 1))
    shape = len(columns["country"]), columns["date"].size
    for name, array in columns.items():
        try:
            columns[name] = np.broadcast_to(array, shape).ravel()
        except ValueError:
            raise InputError(
                f"{name} has the shape {array.shape}. Give it {shape}, for countries x dates."
            ) from None
    return pd.DataFrame(columns)


def rows_by_country(table: pd.DataFrame) -> dict[Any, Any]:
    """Return each country's positions, for `iloc`."""
    codes, names = pd.factorize(table["country"], use_na_sentinel=False)
    ends = np.cumsum(np.bincount(codes))
    groups = np.split(np.argsort(codes, kind="stable"), ends[:-1])
    return dict(zip(names.tolist(), map(as_slice, groups), strict=False))


def _by_country(table: pd.DataFrame, countries: list[str]) -> dict[str, pd.DataFrame]:
    rows = rows_by_country(table)
    return {country: table.iloc[rows.get(country, slice(0))] for country in countries}


def _with_checked_dates(table: pd.DataFrame) -> pd.DataFrame:
    if (is_repeated := table.duplicated(KEYS, keep=False)).any():
        repeated = table[is_repeated].sort_values(KEYS, kind="stable")
        date, country = repeated.iloc[0][KEYS]
        raise InputError(
            f"{repeated.index[1]}: duplicate date {date:%Y-%m-%d} for {country}, also at "
            f"{repeated.index[0].rpartition(', ')[2]}. Keep one row for each date and country."
        )
    dates = table["date"].to_numpy()
    for country, rows in rows_by_country(table).items():
        warn_of_mistyped(country, dates[rows], "Correct it")
    return table


def joined_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return one row for each date and country, or raise where two rows disagree."""
    tables = list(map(_with_checked_dates, tables))
    if len(tables) == 1:
        return tables[0]
    table = pd.concat(tables).rename_axis("place").reset_index()
    unnamed = table["country"] == UNNAMED_COUNTRY
    if unnamed.any() and not unnamed.all():
        source = table["place"][unnamed].iloc[0].rpartition(", ")[0]
        raise InputError(f"{source}: there is no 'country' column, as the others have. Add one.")
    groups = table.groupby(KEYS, sort=False)
    places = groups["place"].agg(" or ".join)
    clashes = groups.nunique().drop(columns="place").gt(1)
    if clashes.any(axis=None):
        row = int(clashes.any(axis="columns").to_numpy().argmax())
        raise InputError(
            f"{places.iloc[row]}: the two differ on {clashes.iloc[row].idxmax()} for one date and "
            "country. Remove one value."
        )
    return groups.first().assign(place=places).reset_index().set_index("place")


def _chosen(present: list[str], wanted: str | Sequence[str] | None, name: str) -> list[str]:
    if not wanted:
        return present
    by_lower_case = {country.casefold(): country for country in present}
    chosen = []
    for country in [wanted] if isinstance(wanted, str) else wanted:
        match = country if country in present else by_lower_case.get(country.casefold())
        if match is None:
            hint = suggestion(country, present)
            raise InputError(f"{name}: there is no country '{country}'. {hint}")
        chosen.append(match)
    return list(dict.fromkeys(chosen))


def parse_date(value: DateLike, role: str) -> pd.Timestamp:
    """Read a date that the user typed. Only ISO is taken, since 01/02/2020 has two readings."""
    try:
        return pd.Timestamp(datetime.date.fromisoformat(str(value)[:10]))
    except ValueError:
        raise InputError(f"The {role} is '{value}'. Write it as YYYY-MM-DD.") from None


def between(
    table: pd.DataFrame, start: DateLike | None, end: DateLike | None, name: str
) -> pd.DataFrame:
    dates = table["date"]
    first = dates.min() if start is None else parse_date(start, "first date")
    last = dates.max() if end is None else parse_date(end, "last date")
    inside = dates.between(first, last)
    if not inside.any():
        raise InputError(
            f"{name}: no row is from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Its dates run from "
            f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}."
        )
    return table if inside.all() else table[inside]


def thinned(rows: pd.DataFrame, every: str | None) -> pd.DataFrame:
    """Return the latest of each period's fullest rows, whole so that quotes stay simultaneous.

    For a weekday it is that day's, or on a holiday the last before it that has a quote.
    """
    if every is None:
        return rows
    rows = up_to_the_last_weekday(rows, every)
    quoted = [
        c.name for c in columns_of(rows.columns) if c.kind not in ("usd", "local", "recovery_pct")
    ]
    count = rows[quoted].count(axis="columns")
    ranked = rows.assign(
        period=rows["date"].dt.to_period(PERIODS[every]),
        count=count > 0 if every in _WEEKDAYS else count,
    ).sort_values(["period", "count", "date"])
    return ranked.drop_duplicates("period", keep="last")[rows.columns]


def thinned_to_bonds(
    rows: pd.DataFrame, every: str | None, bonds: pd.DataFrame | None
) -> pd.DataFrame:
    """Thin the rows. A period that has `bonds`, which are thinned already, keeps their day."""
    if every is None or bonds is None:
        return thinned(rows, every)
    periods = rows["date"].dt.to_period(PERIODS[every])
    has_bonds = rows["date"].isin(bonds["date"])
    is_chosen = rows["date"].isin(thinned(rows, every)["date"])
    return rows[has_bonds | (is_chosen & ~periods.isin(periods[has_bonds]))]


def up_to_the_last_weekday(rows: pd.DataFrame, every: str) -> pd.DataFrame:
    """Drop the days that would stand in for a weekday which is yet to come."""
    if every not in _WEEKDAYS:
        return rows
    over = (
        rows["date"].dt.to_period(PERIODS[every]).dt.end_time.dt.normalize() <= rows["date"].max()
    )
    return rows[over] if over.any() else rows
