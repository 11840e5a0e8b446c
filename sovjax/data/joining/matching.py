"""Decide which of a file's series go into the panel, and as which columns."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sovjax.data.columns import is_panel_name, parse_column
from sovjax.data.files.words import words
from sovjax.data.joining import composite
from sovjax.data.joining.countries import country_named, issuer_of
from sovjax.data.joining.header_tokens import OPTIONS, RATES, HeaderTokens, parse_header
from sovjax.data.joining.meanings import INVERTED, PER_EURO, Meaning, Rejection
from sovjax.data.joining.recognising import recognised
from sovjax.data.joining.stacked import Candidate, candidates
from sovjax.data.joining.tickers import INVESTING_PRICES, PRICE, PRICES, QUOTED_IN_DOLLARS
from sovjax.data.vendor import Export
from sovjax.errors import InputError

# The header of treasury.gov's par yields, whose files are named in several ways.
_TREASURY_TENORS = {"3 mo", "6 mo", "1 yr", "2 yr", "3 yr", "5 yr", "7 yr", "10 yr"}
# Its real yields come under the same file name.
_REAL_YIELDS = ["5 YR", "7 YR", "10 YR", "20 YR", "30 YR"]


class ColumnMatch(NamedTuple):
    label: str
    meaning: Meaning | Rejection
    series: pd.Series  # by date, in the file's order
    percent: bool  # whether its cells have that sign
    is_explicit: bool  # whether the user mapped it, or it has a panel column's name
    week_start: str  # the day by which a web site would date Friday's close, if it is from one


def matches(
    export: Export, user_mapping: Mapping[str, Meaning], used: set[str]
) -> Iterator[ColumnMatch]:
    """Yield each series with its meaning, and add the mapping's keys that apply to `used`.

    A key of `user_mapping` is a label, a column, a file, or file:column.
    """
    table = export.table.set_index("date")
    file = Path(export.source).name
    for label in export.table.select_dtypes(exclude="float").columns:
        if label in user_mapping or f"{file}:{label}" in user_mapping:
            raise InputError(f"{label} holds no numbers. Map numbers, or a name in its rows.")
    curves = composite.composite_candidates(table)
    all_candidates = list(curves or candidates(table))
    numeric = table.select_dtypes("float")
    context = _context(export, all_candidates)
    price = _price_column(numeric)
    week_start = "Monday" if words(price) in ("close", "adj close") else ""  # at Yahoo
    # In any language, Investing.com has four prices, perhaps a volume, and a change in percent.
    if words(price) in INVESTING_PRICES or (table.shape[1] in (5, 6) and "%" in table.columns[-1]):
        week_start = "Sunday"
    bonds = {"maturity", "coupon"} <= {word for label in table for word in words(label).split()}
    for candidate in all_candidates:
        named = _by_panel_name(candidate)
        series = candidate.series
        if curves:
            meaning = composite.meaning_of(candidate, context.rest)
        elif bonds:
            meaning = Rejection("this is a list of bonds, which is for fit --bonds")
        elif list(table.columns) == _REAL_YIELDS:
            meaning = Rejection("these are the Treasury's real yields, and not its par yields")
        elif (
            not (candidate.names or candidate.country)
            and candidate.column.isupper()
            and issuer_of(candidate.column)
        ):
            meaning, series = _of_a_currency(candidate, context, numeric)
        else:
            meaning = named or _by_header(candidate, context, price)
        country = candidate.country or country_named(candidate.column)
        if meaning.guess and candidate.names:
            country = country or meaning.guess.country
        label = candidate.label
        exact = [f"{file}:{label}", label, " ".join(candidate.names)] if candidate.names else []
        general = [f"{file}:{candidate.column}", candidate.column]
        if candidate.column == price or country_named(candidate.column):
            general += [file, export.source]
        keys = [key for key in exact + general if key in user_mapping]
        used.update(keys)
        percent = candidate.column in export.percent
        if keys and (keys[0] in exact or _applies(user_mapping[keys[0]], candidate, country)):
            meaning = _completed(user_mapping[keys[0]], country, keys[0])
            yield ColumnMatch(label, meaning, candidate.series, percent, True, week_start)
        else:
            yield ColumnMatch(label, meaning, series, percent, meaning is named, week_start)


def _context(export: Export, all_candidates: list[Candidate]) -> HeaderTokens:
    stem = re.sub(r"(?:\.(?:csv|tsv|txt|xlsx?|gz|zip|parquet|dta))+$", "", Path(export.source).name)
    context = parse_header(f"{export.context} . {stem}")
    is_treasurys = set(map(str.lower, export.table.columns)) >= _TREASURY_TENORS
    if is_treasurys and not context.countries and context.kinds <= set(RATES):
        return parse_header("treasury")
    of_options = "vol" in context.kinds or OPTIONS in context.qualifiers.values()
    if of_options and any(
        parse_header(candidate.label).kinds & {"vol", "atm"} for candidate in all_candidates[:50]
    ):
        # Headers that name their own vols leave a bare pair to be its rate.
        return replace(context, kinds=context.kinds - {"vol", "atm", "fx"}, qualifiers={})
    return context


def _price_column(numeric: pd.DataFrame) -> str | None:
    by_words = {words(label): label for label in numeric.columns}
    price = next((by_words[name] for name in PRICES if name in by_words), None)
    return price or (numeric.columns[0] if numeric.shape[1] == 1 else None)


def _by_panel_name(candidate: Candidate) -> Meaning | None:
    names = (
        [*candidate.names, candidate.column]
        if not PRICE.fullmatch(words(candidate.column))
        else candidate.names
    )
    if len(names) == 1 and is_panel_name(name := names[0].lower()) and parse_column(name):
        meaning = Meaning(candidate.country, name)
        return meaning if candidate.country or meaning.is_shared else None
    return None


def _by_header(
    candidate: Candidate, context: HeaderTokens, price: str | None
) -> Meaning | Rejection:
    # "Vol." is the volume.
    is_field = PRICE.fullmatch(words(candidate.column)) or candidate.column == "Vol."
    if is_field and price not in (None, candidate.column):
        return Rejection(f"the price is in '{price}'")
    names = [country_named(name) or name for name in (*candidate.names, candidate.column)]
    meaning = recognised(" ".join([candidate.country or "", *names]), context)
    if isinstance(meaning, Rejection):
        return meaning
    fields = [PRICES.index(field) for field in PRICE.findall(words(candidate.label))]
    return meaning._replace(rank=len(PRICES) * meaning.rank + max(fields, default=0))


def _of_a_currency(
    candidate: Candidate, context: HeaderTokens, numeric: pd.DataFrame
) -> tuple[Meaning | Rejection, pd.Series]:
    """Interpret a column that is named after a currency, and does not name the base currency."""
    meaning = recognised(f"USD{candidate.column}", context)
    series = candidate.series
    if isinstance(meaning, Rejection) or meaning.column != "fx":
        return meaning, series
    dollar = numeric.get("USD")
    if dollar is not None and not (dollar.dropna() == 1).all():
        if "EUR" in numeric or not 0.8 < dollar.median() < 1.7:
            return Rejection(
                "the table is against neither the dollar nor the euro", meaning
            ), series
        return meaning._replace(conversion=PER_EURO), numeric[candidate.column] / dollar.to_numpy()
    if candidate.column == "EUR":
        return Rejection("it may be either way up", meaning._replace(conversion=INVERTED)), series
    # A pound is worth more than a dollar, and the other two are mostly worth less.
    in_dollars = (series.median() > 1) == (candidate.column == "GBP")
    inverted = in_dollars and candidate.column.lower() in QUOTED_IN_DOLLARS
    return meaning._replace(conversion=INVERTED if inverted else ""), series


def _applies(meaning: Meaning, candidate: Candidate, country: str | None) -> bool:
    """Return whether a mapping applies. In a stacked column it takes no other country's series."""
    stacked = candidate.names or candidate.country
    return not candidate.rejection_reason and not (
        stacked and country and meaning.country not in (None, country)
    )


def _completed(meaning: Meaning, country: str | None, key: str) -> Meaning:
    if not (meaning.country or country or meaning.is_shared):
        raise InputError(f"{key} needs its country. Write it like {key}=Brazil:{meaning.column}.")
    return meaning._replace(country=meaning.country or country)
