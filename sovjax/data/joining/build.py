"""`sovjax.build_panel` joins vendors' files, in one set of units and on one calendar."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.checks import is_far_from_fx
from sovjax.data.columns import KEYS, columns_of
from sovjax.data.files.hints import hinting, naming, remark
from sovjax.data.files.hints import hints as hinted
from sovjax.data.joining import rates
from sovjax.data.joining.converting import Converted, converted, with_units, without_conflicts
from sovjax.data.joining.countries import country_named
from sovjax.data.joining.matching import ColumnMatch, matches
from sovjax.data.joining.meanings import LOCAL, Meaning, Rejection, parse_meaning
from sovjax.data.quality_checks import listed, warn_of_mistyped, warn_of_odd_series
from sovjax.data.read import Source, source_name
from sovjax.data.vendor import Export, exports_of
from sovjax.errors import InputError, suggestion

UNKNOWN = "not recognised"
_MATCHES = ["file", "column", "country", "series", "note", "unit", "sample", "why", "map"]
_SIX_WEEK_BILL = "1.5 Month"  # in treasury.gov's file. Its neighbours make it needless
_MOST_GAP = 0.1  # between two sources of one series
Key = tuple[str | None, str]  # a country, or None for all, and a column
_SheetSpans = dict[Key, list[tuple[str, pd.Interval]]]  # each series' sheets, and its span in each


class Joined(NamedTuple):
    panel: pd.DataFrame
    matches: pd.DataFrame  # each series of each file, and what became of it


def build_panel(
    files: Source | Sequence[Source],
    *,
    countries: str | Sequence[str] | None = None,
    mapping: Mapping[str, str] | None = None,
    **hints: Any,
) -> Joined:
    """Recognise the columns of `files`, and join them into a panel.

    Args:
        files: Where two have the same series, the first prevails and the second fills its gaps.
        countries: Which to keep. All by default.
        mapping: From a column, a file or "file:column" to its meaning, as "Brazil:spread_bp*100".
        hints: Those of `sovjax.read`. `sheet` may be a list.
    """
    sources = [files] if isinstance(files, str) or not isinstance(files, Sequence) else files
    asked = [countries] if isinstance(countries, str) else countries or []
    wanted = [country_named(name) or name for name in asked]
    user_mapping = {key: parse_meaning(text) for key, text in (mapping or {}).items()}
    all_series, table = _recognised(sources, wanted, user_mapping, hints)
    return Joined(_panel(_merged(_as_zero_rates(all_series)), wanted, table), table)


def dollar_rates_in(files: Sequence[Source]) -> pd.DataFrame:
    """Return by date the dollar zero rates of vendors' files, or raise if a file has none."""
    all_series, table = _recognised(files, [], {}, {})
    is_rate = table["series"].str.startswith("usd_")
    for name in map(source_name, files):
        others = table[(table["file"] == name) & ~is_rate & (table["note"] != "empty")]
        if not is_rate[table["file"] == name].any():
            reasons = list(
                (" " + others["column"] + ": " + others["why"] + ".")[others["why"] != ""]
            )[:1]
            raise InputError(
                f"{name}: it has neither a panel's columns, such as cds_5y_bp, nor Treasury yields."
                f"{''.join(reasons)} Rename its columns, or use sovjax panel."
            )
        if ignored := [label for label in others["column"] if label != _SIX_WEEK_BILL]:
            with naming(name):
                remark("unknown_columns", f"ignored the columns {', '.join(ignored)}")
    rates = [entry for entry in all_series if entry.meaning.column.startswith("usd_")]
    return pd.concat(_merged(_as_zero_rates(rates)).values(), axis="columns", sort=True)


def _recognised(
    sources: Sequence[Source],
    wanted: list[str],
    user_mapping: Mapping[str, Meaning],
    hints: Mapping[str, Any],
) -> tuple[list[Converted], pd.DataFrame]:
    """Return the series that were accepted, and a table of what became of each."""
    all_series = list[Converted]()
    rows = []
    used = set[str]()
    for file in sources:
        with hinting(**hints):
            sheets = exports_of(file, every=True)
            no_sheet_chosen = not hinted().chooses(sheets[0].sheet)
        spans: _SheetSpans = {}
        for export in sheets:
            dates = export.table["date"].to_numpy()
            dated = export.table[~warn_of_mistyped(export.source, dates, "It is left out")]
            with naming(export.source):
                matched = with_units(
                    list(matches(export._replace(table=dated), user_mapping, used))
                )
                outcomes = [(match, _outcome(match, wanted)) for match in matched]
                accepted = _ranked(export, [x for _, x in outcomes if isinstance(x, Converted)])
                _refuse_overlapping_sheets(export.sheet, accepted if no_sheet_chosen else [], spans)
            all_series += accepted
            rows += [{"file": export.source, "column": m.label} | _row(m, x) for m, x in outcomes]
    for key in user_mapping.keys() - used:
        hint = suggestion(key, sorted({row["column"] for row in rows})[:500])
        raise InputError(f"No file, column or series is called '{key}'. {hint}")
    return all_series, pd.DataFrame(rows, columns=_MATCHES, dtype=object).fillna("")


def _outcome(match: ColumnMatch, wanted: list[str]) -> Converted | Rejection | str:
    meaning = match.meaning
    if isinstance(meaning, Meaning) and match.series.isna().all():
        return "empty"
    if wanted and meaning.guess and meaning.guess.country not in (None, *wanted):
        return "another country"
    return meaning if isinstance(meaning, Rejection) else converted(match, meaning)


def _refuse_overlapping_sheets(sheet: str, accepted: list[Converted], spans: _SheetSpans) -> None:
    """Raise if two sheets have one series on overlapping dates, since the user must choose."""
    for meaning, series, *_ in (entry for entry in accepted if len(entry.series)):
        span = pd.Interval(series.index.min(), series.index.max(), "both")
        for rival, other in spans.setdefault(meaning[:2], []):
            if rival != sheet and span.overlaps(other):
                raise InputError(
                    f"'{rival}' and '{sheet}' both have {meaning.column}. "
                    "Choose with --sheet, which may be given more than once."
                )
        spans[meaning[:2]].append((sheet, span))


def _row(match: ColumnMatch, outcome: Converted | Rejection | str) -> dict[str, str]:
    if isinstance(outcome, str):
        return {"note": outcome}
    if isinstance(outcome, Rejection):
        option = shlex.quote(f"{match.label}={outcome.guess or 'COUNTRY:COLUMN'}")
        return {"note": UNKNOWN, "why": outcome.why, "map": f"--map {option}"}
    meaning = outcome.meaning
    given = match.series.dropna().sort_index(kind="stable").tail(1)
    return {
        "country": meaning.country or "all",
        "series": meaning.column,
        "note": "; ".join(outcome.notes),
        "unit": outcome.unit,
        "sample": f"{given.item():.6g} on {given.index[0]:%Y-%m-%d}",
    }


def _ranked(export: Export, entries: list[Converted]) -> list[Converted]:
    """Return a file's series, the best source first. Stacked series of one rank are merged."""
    entries = sorted(entries, key=lambda entry: entry.meaning.rank)
    if not (export.across or export.table["date"].duplicated().any()):
        return entries
    equals: dict[Any, Converted] = {}
    for entry in entries:
        first = equals.setdefault(key := (*entry.meaning[:2], entry.meaning.rank), entry)
        if first is not entry:
            both = pd.concat([first.series, entry.series]).rename(entry.meaning.column)
            equals[key] = first._replace(series=both.sort_index())
    return [entry._replace(series=without_conflicts(entry.series)) for entry in equals.values()]


def _as_zero_rates(entries: list[Converted]) -> list[Converted]:
    """Return the series with each par yield bootstrapped on the shorter rates of any file."""
    zeros: dict[float, pd.Series] = {}
    columns = [columns_of([entry.meaning.column])[0] for entry in entries]
    for column, n in sorted((c, n) for n, c in enumerate(columns) if c.kind == "usd"):
        series = entries[n].series
        if rates.needs_bootstrap(column, entries[n].meaning.conversion):
            series = rates.bootstrapped(series, column.tenor, zeros)
            entries[n] = entries[n]._replace(series=series)
        zeros[column.tenor] = zeros.get(column.tenor, series).combine_first(series)
    return entries


def _forward_filled(series: pd.Series, dates: pd.Index) -> pd.Series:
    days = 62 if series.name == "us_cpi" else 10
    return series.reindex(dates, method="ffill", tolerance=pd.Timedelta(days=days))


def _merged(entries: list[Converted]) -> dict[Key, pd.Series]:
    merged: dict[Key, pd.Series] = {}
    # Exchange rates come first, as local stock indices need them.
    for meaning, series, *_ in sorted(entries, key=lambda entry: entry.meaning.column != "fx"):
        fx = merged.get((meaning.country, "fx"))
        fx = np.nan * series if fx is None else _forward_filled(fx, series.index)
        with naming(meaning.country or "All"):
            series = _reconciled(series, meaning, fx, merged.get(meaning[:2]))
        if len(series):
            merged[meaning[:2]] = series.rename(meaning.column)
    return merged


def _reconciled(
    series: pd.Series, meaning: Meaning, fx: pd.Series, earlier: pd.Series | None
) -> pd.Series:
    """Return the series joined to an earlier source, or nothing if it contradicts the others."""
    label = series.name
    (column,) = columns_of([meaning.column])
    if meaning.conversion == LOCAL:
        if len(days := fx.index[fx.isna()]):
            remark(
                "equity_without_fx",
                f"equity is left out on {listed(days)}, with no fx to put it into dollars",
            )
        series = (series / fx).dropna()
    if column.kind == "fwd" and is_far_from_fx(series, fx, column.tenor).mean() > 0.5:
        remark(
            "forward_points",
            f"{label} is left out, as it is far from fx. Give the outright forward, not points",
        )
        return series[:0]
    if earlier is None:
        return series
    gaps = (series - earlier).abs().dropna()
    if len(gaps) and (gap := gaps.sum() / earlier[gaps.index].abs().sum()) > _MOST_GAP:
        remark(
            "conflicting_sources",
            f"{label} is left out, as it differs by {gap:.0%} from an earlier source of "
            f"{column.name}. Check its unit, or give its file first",
        )
        return earlier
    return earlier.combine_first(series)


def _panel(merged: dict[Key, pd.Series], wanted: list[str], table: pd.DataFrame) -> pd.DataFrame:
    present = list(dict.fromkeys(country for country, _ in merged if country))
    missing = [name for name in wanted if name not in present]
    if missing or not present:
        subject = missing[0] if missing else "a country"
        unknown = table[table["note"] == UNKNOWN].head(8)
        lines = (f"\n  {x.column}: {x.why}. To take it: {x.map}" for x in unknown.itertuples())
        names = ", ".join(unknown["column"])
        listing = f" These were {UNKNOWN}: {names}.{''.join(lines)}" if names else ""
        raise InputError(
            f"No column was recognised for {subject}. Say what one is, as in --map "
            f"'Price=Brazil:cds_5y_bp'.{listing}"
        )
    parts = []
    for country in present:
        country_series = [series for (name, _), series in merged.items() if name == country]
        warn_of_odd_series(country, country_series)
        rows = pd.concat(country_series, axis="columns", sort=True)
        for (name, column), series in merged.items():
            if name is None and column not in rows:
                rows[column] = _forward_filled(series, rows.index)
        parts.append(rows.rename_axis("date").reset_index().assign(country=country))
    panel = pd.concat(parts, ignore_index=True)
    return panel[KEYS + [column.name for column in columns_of(panel.columns)]]
