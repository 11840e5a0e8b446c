"""Which of a file's series go into the panel, and as what."""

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
from sovjax.data.joining.header_tokens import OPTIONS, Clues, clues_in
from sovjax.data.joining.meanings import INVERTED, PER_EURO, Doubt, Meaning
from sovjax.data.joining.recognising import recognised
from sovjax.data.joining.stacked import Candidate, candidates
from sovjax.data.joining.tickers import INVESTING_PRICES, PRICE, PRICES, QUOTED_IN_DOLLARS
from sovjax.data.vendor import Export
from sovjax.errors import InputError


class Match(NamedTuple):
    label: str
    meaning: Meaning | Doubt
    series: pd.Series  # by date, in the file's order
    percent: bool  # whether its cells have that sign
    told: bool  # by the user, or by a panel's own name
    week_start: str  # the day by which a web site would date Friday's close, if it is from one


def matches(export: Export, told: Mapping[str, Meaning], used: set[str]) -> Iterator[Match]:
    """`told` is by label, by column, by file, or by file:column. Those that apply are `used`."""
    table, file = export.table.set_index("date"), Path(export.source).name
    for label in export.table.select_dtypes(exclude="float").columns:
        if label in told or f"{file}:{label}" in told:
            raise InputError(f"{label} holds no numbers. Map numbers, or a name in its rows.")
    curves = composite.composite_candidates(table)
    found, numeric = list(curves or candidates(table)), table.select_dtypes("float")
    context, price = _context(export, found), _price_column(numeric)
    week_start = "Monday" if words(price) in ("close", "adj close") else ""  # at Yahoo
    # In any language, Investing.com has four prices, perhaps a volume, and a change in percent.
    if words(price) in INVESTING_PRICES or (table.shape[1] in (5, 6) and "%" in table.columns[-1]):
        week_start = "Sunday"
    bonds = {"maturity", "coupon"} <= {word for label in table for word in words(label).split()}
    for each in found:
        named, series = _by_panel_name(each), each.series
        if curves:
            own = composite.meaning_of(each, context.rest)
        elif bonds:
            own = Doubt("this is a list of bonds, which is for fit --bonds")
        elif not (each.names or each.country) and each.column.isupper() and issuer_of(each.column):
            own, series = _of_a_currency(each, context, numeric)
        else:
            own = named or _by_its_words(each, context, price)
        country = each.country or country_named(each.column)
        if own.guess and each.names:
            country = country or own.guess.country
        label = each.label
        exact = [f"{file}:{label}", label, " ".join(each.names)] * bool(each.names)
        general = [f"{file}:{each.column}", each.column]
        general += [file, export.source] * bool(each.column == price or country_named(each.column))
        keys = [key for key in exact + general if key in told]
        used.update(keys)
        percent = each.column in export.percent
        if keys and (keys[0] in exact or _applies(told[keys[0]], each, country)):
            own = _completed(told[keys[0]], country, keys[0])
            yield Match(label, own, each.series, percent, True, week_start)
        else:
            yield Match(label, own, series, percent, own is named, week_start)


def _context(export: Export, found: list[Candidate]) -> Clues:
    stem = re.sub(r"(?:\.(?:csv|tsv|txt|xlsx?|gz|zip|parquet|dta))+$", "", Path(export.source).name)
    context = clues_in(f"{export.context} . {stem}")
    of_options = "vol" in context.kinds or OPTIONS in context.qualifiers.values()
    if of_options and any(clues_in(each.label).kinds & {"vol", "atm"} for each in found[:50]):
        # Headers that name their own vols leave a bare pair to be its rate.
        return replace(context, kinds=context.kinds - {"vol", "atm", "fx"}, qualifiers={})
    return context


def _price_column(numeric: pd.DataFrame) -> str | None:
    by_words = {words(label): label for label in numeric.columns}
    price = next((by_words[name] for name in PRICES if name in by_words), None)
    return price or (numeric.columns[0] if numeric.shape[1] == 1 else None)


def _by_panel_name(each: Candidate) -> Meaning | None:
    names = [*each.names, each.column] if not PRICE.fullmatch(words(each.column)) else each.names
    if len(names) == 1 and is_panel_name(name := names[0].lower()) and parse_column(name):
        own = Meaning(each.country, name)
        return own if each.country or own.is_shared else None
    return None


def _by_its_words(each: Candidate, context: Clues, price: str | None) -> Meaning | Doubt:
    is_field = PRICE.fullmatch(words(each.column)) or each.column == "Vol."  # which is the volume
    if is_field and price not in (None, each.column):
        return Doubt(f"the price is in '{price}'")
    names = [country_named(name) or name for name in (*each.names, each.column)]
    found = recognised(" ".join([each.country or "", *names]), context)
    if isinstance(found, Doubt):
        return found
    fields = [PRICES.index(field) for field in PRICE.findall(words(each.label))]
    return found._replace(rank=len(PRICES) * found.rank + max(fields, default=0))


def _of_a_currency(
    each: Candidate, context: Clues, numeric: pd.DataFrame
) -> tuple[Meaning | Doubt, pd.Series]:
    """In a table with a column for each, which does not say what they are quoted against."""
    found, series = recognised(f"USD{each.column}", context), each.series
    if isinstance(found, Doubt) or found.column != "fx":
        return found, series
    dollar = numeric.get("USD")
    if dollar is not None and not (dollar.dropna() == 1).all():
        if "EUR" in numeric or not 0.8 < dollar.median() < 1.7:
            return Doubt("the table is against neither the dollar nor the euro", found), series
        return found._replace(how=PER_EURO), numeric[each.column] / dollar.to_numpy()
    if each.column == "EUR":
        return Doubt("it may be either way up", found._replace(how=INVERTED)), series
    # A pound is worth more than a dollar, and the other two are mostly worth less.
    in_dollars = (series.median() > 1) == (each.column == "GBP")
    inverted = in_dollars and each.column.lower() in QUOTED_IN_DOLLARS
    return found._replace(how=INVERTED * inverted), series


def _applies(meaning: Meaning, each: Candidate, country: str | None) -> bool:
    """A mapping of a column that stacks several series takes no other country's."""
    stacked = each.names or each.country
    return not each.why_not and not (stacked and country and meaning.country not in (None, country))


def _completed(meaning: Meaning, country: str | None, key: str) -> Meaning:
    if not (meaning.country or country or meaning.is_shared):
        raise InputError(f"{key} needs its country. Write it like {key}=Brazil:{meaning.column}.")
    return meaning._replace(country=meaning.country or country)
