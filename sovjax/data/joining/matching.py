"""Which of a file's columns go into the panel, and as what."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sovjax.data.columns import is_panel_name, parse_column
from sovjax.data.files.words import words
from sovjax.data.joining import meanings
from sovjax.data.joining.countries import country_named, issuer_of
from sovjax.data.joining.meanings import Meaning
from sovjax.data.vendor import Export
from sovjax.errors import InputError

_PRICES = (
    "close",
    "cierre",
    "fechamento",
    "price",
    "ultimo",
    "last",
    "px last",
    "valor",
    "value",
    "curs",
)
_SHARED = ("usd", "vix_pct", "us_cpi")
_SPECIAL = {"fx_inverse": ("fx", meanings.INVERTED), "equity_local": ("equity", meanings.LOCAL)}


class Match(NamedTuple):
    label: str
    meaning: Meaning | None
    series: pd.Series  # by date, in the file's order


def parse_meaning(text: str) -> Meaning:
    """[COUNTRY:]COLUMN[*FACTOR]"""
    found = re.fullmatch(r"(?:(.+):)?\s*(\w+)\s*(?:\*\s*(\d*\.?\d+(?:e-?\d+)?))?", text.strip())
    column, how = _SPECIAL.get(found[2], (found[2], "")) if found else ("", "")
    if not found or not parse_column(column):
        raise InputError(f"'{text}' names no panel column. Write it like Brazil:spread_bp*100.")
    country = found[1] and (country_named(found[1]) or found[1].strip())
    return Meaning(country, column, how, float(found[3] or 1))


def matches(export: Export, told: Mapping[str, Meaning], used: set[str]) -> Iterator[Match]:
    """`told` is by column, by file, or by file:column. Those that apply are added to `used`."""
    table, file = export.table.set_index("date"), Path(export.source).name
    numeric = table.select_dtypes("float")
    if stacked := [label for label in table.columns if words(label) == "country"]:
        for name, rows in table.groupby(stacked[0], sort=False):
            for label in numeric.columns:
                known = is_panel_name(label.lower()) and parse_column(label.lower())
                own = Meaning(country_named(str(name)) or str(name), label.lower(), factor=1)
                yield Match(label, own if known else None, rows[label])
        return
    context = f"{export.context} {Path(file).stem}"
    by_words = {words(label): label for label in numeric.columns}
    price = next((by_words[name] for name in _PRICES if name in by_words), None)
    price = price or (numeric.columns[0] if numeric.shape[1] == 1 else None)
    for label in numeric.columns:
        series, country = numeric[label], country_named(label)
        keys = [f"{file}:{label}", label] + [file, export.source] * bool(country or label == price)
        if key := next((key for key in keys if key in told), None):
            used.add(key)
            meaning: Meaning | None = _completed(told[key], country, key)
        elif country:
            meaning = meanings.of_country_column(country, context)
        elif re.fullmatch("[A-Z]{3}", label) and (issuer := issuer_of(label)):
            crossed = "USD" in numeric and "EUR" not in numeric
            meaning = Meaning(issuer, "fx", meanings.PER_EURO * crossed, 1)
            series = series / numeric["USD"].to_numpy() if crossed else series
        elif is_panel_name(label.lower()) and _is_shared(label.lower()):
            meaning = Meaning(None, label.lower(), factor=1)
        else:
            meaning = meanings.of_ticker(label)
            if label == price and not meaning:
                meaning = meanings.of_lone_series(f"{label} {context}")
        yield Match(label, meaning, series)


def _is_shared(column: str) -> bool:
    return column.startswith(_SHARED)


def _completed(meaning: Meaning, country: str | None, key: str) -> Meaning:
    if not (meaning.country or country or _is_shared(meaning.column)):
        raise InputError(f"{key} needs its country. Write it like {key}=Brazil:{meaning.column}.")
    return meaning._replace(country=meaning.country or country)
