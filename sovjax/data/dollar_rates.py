"""Tell files of dollar rates from panels, and give their rates to every country."""

from collections.abc import Sequence

import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.dated import as_of
from sovjax.data.joining.build import dollar_rates_in
from sovjax.data.panel import Panel, joined_tables
from sovjax.data.read import UNNAMED_COUNTRY, Source, read_table
from sovjax.errors import InputError
from sovjax.notices import capture_notices, emit

_WHICH_FILE = (
    "Download the Daily Treasury Par Yield Curve Rates as CSV from home.treasury.gov, or FRED's "
    "series such as DGS2, DGS5, DGS10 and DGS30. Give the files as they are, in place of a panel "
    "or beside it: treasury.csv --bonds bonds.csv. A table of date and usd_5y_pct will also do."
)


def panels_and_rates(sources: Sequence[Source]) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """Return the tables of the panels, and by date the dollar rates that name no country."""
    panels: list[pd.DataFrame] = []
    rates: list[pd.DataFrame] = []
    downloads = []
    for source in sources:
        with capture_notices() as notices:
            table = read_table(source)
        kinds = {column.kind for column in columns_of(table.columns)}
        is_unnamed = (table["country"] == UNNAMED_COUNTRY).all()
        if is_unnamed and not kinds:
            downloads.append(source)
            continue
        emit(notices)
        (rates if is_unnamed and kinds == {"usd"} else panels).append(table)
    shared = [rates_by_date(joined_tables(rates))] if rates else []
    return panels, [*shared, dollar_rates_in(downloads)] if downloads else shared


def rates_by_date(table: pd.DataFrame) -> pd.DataFrame:
    """Return the first of each date's dollar rates, in date order."""
    names = [column.name for column in columns_of(table.columns, "usd")]
    return table.groupby("date")[names].first()


def with_rates(rows: pd.DataFrame, rates: pd.DataFrame, *, whole: bool = False) -> pd.DataFrame:
    """Fill the empty dollar rates of `rows` with the latest `rates`, up to ten days old.

    With `whole`, only the rows that have no rate at all are filled.
    """
    given = columns_of(rows.columns, "usd")
    spelling = {column.tenor: column.name for column in given}
    is_open = rows[list(spelling.values())].isna().all(axis="columns").to_numpy() | (not whole)
    dates = pd.DatetimeIndex(rows["date"])
    filled = {}
    for column in columns_of(rates.columns):
        name = spelling.get(column.tenor, column.name)
        latest = as_of(rates[column.name], dates).where(is_open).set_axis(rows.index)
        filled[name] = (
            rows[name].mask(rows[name].isna(), latest.to_numpy()) if name in rows else latest
        )
    return rows.assign(**filled)


def check_dollar_curve(panel: Panel, name: str) -> None:
    """Raise unless some date of the bonds, which are in the file `name`, has a dollar rate."""
    quoted = [
        panel.countries[country][panel.countries[country]["date"].isin(bonds["date"])]
        for country, bonds in panel.bonds.items()
    ]
    if not any(map(len, quoted)):
        return
    rows = pd.concat(quoted)
    if rates_by_date(rows).isna().all(axis=None):
        first, last = (f"{date:%Y-%m-%d}" for date in (rows["date"].min(), rows["date"].max()))
        when = f"on {first}" if first == last else f"from {first} to {last}"
        raise InputError(f"{name}: there is no dollar curve for its bonds {when}. {_WHICH_FILE}")
