"""Read a composite CDS file, which has a curve for every entity, currency, tier and clause."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sovjax.data.files.words import words
from sovjax.data.joining.countries import country_named
from sovjax.data.joining.meanings import Meaning, Rejection
from sovjax.data.joining.stacked import Candidate

_COLUMNS = {
    "entity": r"short ?name|(?:reference )?entity(?: name)?|name|issuer",
    "currency": r"ccy|currency",
    "tier": r"tier|seniority",
    "clause": r"doc ?clause|restructuring(?: type)?",
    "country": r"country",
    "tenor": r"tenor|term",  # where each has a row
}
_SPREAD = re.compile(r"(?:(?:cds|par|conv|conventional|quoted|mid) ?)*spread(?: mid)? ?(\d\d?[my])")
_SENIOR = ("snrfor", "senior", "sr", "snr")
_CLAUSES = ("cr14", "cr")  # full restructuring, on which sovereigns trade


def composite_candidates(table: pd.DataFrame) -> Iterator[Candidate] | None:
    """Return the series of a composite CDS file, or None for any other kind of file."""
    labels = table.select_dtypes(exclude=["float", "datetime"]).columns[::-1]
    keys = {part: x for part in _COLUMNS for x in labels if re.fullmatch(_COLUMNS[part], words(x))}
    # A bond has a tenor, a currency and a spread too.
    by_row = "tenor" in keys and keys.keys() & {"tier", "clause"}
    has_spreads = by_row and any(_SPREAD.fullmatch(f"{words(label)} 5y") for label in table)
    if not has_spreads:
        keys.pop("tenor", None)
        has_spreads = any(_SPREAD.fullmatch(words(label)) for label in table)
    if not (has_spreads and "entity" in keys and keys.keys() & {"currency", "tier", "clause"}):
        return None
    return _curves(table, keys)


def meaning_of(candidate: Candidate, title: list[str]) -> Meaning | Rejection:
    column = words(candidate.column)
    reason = candidate.rejection_reason
    if match := _SPREAD.fullmatch(column) or _SPREAD.fullmatch(
        f"{column} {words(candidate.names[-1])}"
    ):
        name = f"cds_{match[1]}_bp"
        if re.search("conv|quoted", column) or "conventional" in title:
            reason = reason or "it is conventional, and needs its coupon. Give the par spread"
    elif column in ("recovery", "recovery rate"):
        name = "recovery_pct"
    else:
        return Rejection(reason or "it is no spread")
    meaning = Meaning(candidate.country, name, factor=None)
    return Rejection(reason, meaning) if reason else meaning


def _curves(table: pd.DataFrame, keys: dict[str, str]) -> Iterator[Candidate]:
    numeric = table.select_dtypes("float")
    groups: dict[Any, Any] = table.reset_index().groupby(list(keys.values()), sort=False).indices
    curves = [(dict(zip(keys, values, strict=True)), rows) for values, rows in groups.items()]
    dates_covered: dict[tuple[str | None, str | None], set[pd.Timestamp]] = {}
    # On each date, only the best clause that an entity has.
    for terms, rows in sorted(curves, key=lambda curve: _clause_rank(curve[0])):
        reason = _rejection_reason(terms)
        names = tuple(value for part, value in terms.items() if part != "country")
        quotes = numeric.iloc[rows]
        country = None if reason else country_named(terms["entity"])
        quote = country, terms.get("tenor")
        if country and _clause_rank(terms) < len(_CLAUSES):
            covered = dates_covered.setdefault(quote, set())
            quotes = quotes[~quotes.index.isin(covered)]
            covered.update(quotes.index)
        elif quote in dates_covered:
            quotes = quotes[:0]
        reason = reason or ("another clause is the usual one" if quotes.empty else "")
        for column, series in (numeric.iloc[rows] if reason else quotes).items():
            yield Candidate(str(column), names, country, series, reason)


def _clause_rank(terms: dict[str, str]) -> int:
    clause = words(terms.get("clause", ""))
    return _CLAUSES.index(clause) if clause in _CLAUSES else len(_CLAUSES)


def _rejection_reason(terms: dict[str, str]) -> str:
    country = country_named(terms["entity"])
    listed = country_named(terms.get("country", ""))
    if not country or listed not in (None, country):
        return "it is not a sovereign"
    if words(terms.get("currency", "usd")) != "usd":
        return "it is not in dollars"
    return "" if words(terms.get("tier", "sr")) in _SENIOR else "it is not senior debt"
