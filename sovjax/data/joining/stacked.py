"""Separate a file's series. A long file stacks several in a column, and labels their rows."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import pandas as pd

from sovjax.data.cells import country_key
from sovjax.data.files.words import words
from sovjax.data.joining.countries import country_named
from sovjax.data.joining.tickers import PRICE, of_ticker

_COUNTRY = re.compile(r"country(?: name)?|pais|iso ?3?|ref area")
_NAMING = re.compile(
    r"(?:ticker|security|symbol|series|instrument|indicator|variable|field|tenor|term|expiry|pair"
    r"|currency|ccy|delta|quote|(?:rate )?type|units?|entity|name)(?: name| id)?"
)


class Candidate(NamedTuple):
    column: str
    names: tuple[str, ...]  # what its rows' text says of it
    country: str | None  # from a column of them
    series: pd.Series  # by date, in the file's order
    rejection_reason: str = ""

    @property
    def label(self) -> str:
        return " ".join([*self.names, self.column])


def candidates(table: pd.DataFrame) -> Iterator[Candidate]:
    """Yield each series of a `table` that is indexed by date."""
    numeric = table.select_dtypes("float")
    text = table.select_dtypes(exclude=["float", "datetime"])
    countries = [label for label in text.columns if _COUNTRY.fullmatch(words(label))][:1]
    for label in countries:
        same = text[label].map(cache(country_key)).to_numpy()
        text[label] = text[label].groupby(same).transform("first")
    keys = _keys(text, countries)
    groups = text.reset_index().groupby(keys, sort=False).indices if keys else {(): slice(None)}
    for values, rows in groups.items():
        named = dict(zip(keys, values if isinstance(values, tuple) else (values,), strict=True))
        country = next((country_named(named[c]) or named[c] for c in countries), None)
        names = tuple(value for key, value in named.items() if value and key not in countries)
        # A grid may give the ticker of "ATM Mid" in a column "ATM".
        beside = {words(label): set(cells) for label, cells in text.iloc[rows].items()}
        for column, series in _without_repeats(numeric.iloc[rows]).items():
            ticker, *others = beside.get(PRICE.sub("", words(column)).strip(), [""])
            if of_ticker(ticker) and not others:
                yield Candidate(ticker, (), country, series)
            else:
                yield Candidate(column, names, country, series)


def _keys(text: pd.DataFrame, countries: list[str]) -> list[str]:
    """Return the columns that are named as keys, and any others that a date's rows differ in."""
    keys = countries + [label for label in text.columns if _NAMING.fullmatch(words(label))]
    table = text.reset_index()
    for label in text.columns.difference(keys, sort=False):
        if (repeats := table.duplicated(["date", *keys]).sum()) < len(table) / 10:
            break
        if table.duplicated(["date", *keys, label]).sum() < repeats:
            keys.append(label)
    return keys


def _without_repeats(numeric: pd.DataFrame) -> dict[str, pd.Series]:
    """Join columns that share a name into one series, so that their order does not matter."""
    parts: dict[str, list[pd.Series]] = {}
    for label, series in numeric.items():
        name = re.sub(r" \(\d+\)$", "", str(label))
        parts.setdefault(name if name in parts else str(label), []).append(series)
    return {name: pd.concat(columns) for name, columns in parts.items()}
