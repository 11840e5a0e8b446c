"""`sovjax.build_panel`: vendors' files, in one set of units and on one calendar."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data import oddities
from sovjax.data.checks import is_far_from_fx
from sovjax.data.columns import KEYS, columns_of
from sovjax.data.files.hints import hinting
from sovjax.data.files.hints import hints as hinted
from sovjax.data.joining import rates
from sovjax.data.joining.converting import Converted, converted, unanimous, with_units
from sovjax.data.joining.countries import country_named
from sovjax.data.joining.matching import Match, matches
from sovjax.data.joining.meanings import LOCAL, Doubt, Meaning, parse_meaning
from sovjax.data.read import Source
from sovjax.data.vendor import Export, exports_of, warn_of_mistyped, warn_of_oddities
from sovjax.errors import DataWarning, InputError, suggestion, warn

UNKNOWN = "not recognised"
_MATCHES = ["file", "column", "country", "series", "note", "unit", "sample", "why", "map"]
_CARRIED = {"us_cpi": pd.Timedelta(days=62)}
_USUALLY_CARRIED = pd.Timedelta(days=10)
_MOST_GAP = 0.1  # between two sources of one series
Key = tuple[str | None, str]  # a country, or None for all, and a column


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
    listed = [files] if isinstance(files, str) or not isinstance(files, Sequence) else files
    asked = [countries] if isinstance(countries, str) else countries or []
    wanted = [country_named(name) or name for name in asked]
    told = {key: parse_meaning(text) for key, text in (mapping or {}).items()}
    exports, found, rows, used = list[Export](), list[Converted](), [], set[str]()
    for file in listed:
        with hinting(**hints):
            sheets = exports_of(file, every=True)
            unasked = not hinted().chooses(sheets[0].sheet)
        held: dict[Key, list[tuple[str, pd.Index]]] = {}
        for export in sheets:
            own = list(_outcomes(export, told, used, wanted))
            taken = _ranked(export, [x for _, x in own if isinstance(x, Converted)])
            _refuse_rival_sheets(export, taken if unasked else [], held)
            found += taken
            rows += [{"file": export.source, "column": m.label} | _row(m, x) for m, x in own]
        exports += sheets
    for key in told.keys() - used:
        labels = {
            *(row["column"] for row in rows),
            *(c for each in exports for c in each.table.columns[1:]),
        }
        raise InputError(
            f"No file, column or series is called '{key}'. {suggestion(key, sorted(labels)[:500])}"
        )
    table = pd.DataFrame(rows, columns=_MATCHES, dtype=object).fillna("")
    return Joined(_panel(_merged(_as_zero_rates(found)), wanted, table), table)


def _outcomes(
    export: Export, told: Mapping[str, Meaning], used: set[str], wanted: list[str]
) -> Iterator[tuple[Match, Converted | Doubt | str]]:
    mistyped = warn_of_mistyped(export.source, export.table["date"].to_numpy(), "It is left out")
    own = list(matches(export._replace(table=export.table[~mistyped]), told, used))
    for match in with_units(export.source, own):
        likely = match.meaning.guess if isinstance(match.meaning, Doubt) else match.meaning
        if isinstance(match.meaning, Meaning) and match.series.isna().all():
            yield match, "empty"
        elif wanted and likely and likely.country not in (None, *wanted):
            yield match, "another country"
        elif isinstance(match.meaning, Doubt):
            yield match, match.meaning
        else:
            yield match, converted(export.source, match, match.meaning)


def _refuse_rival_sheets(
    export: Export, taken: list[Converted], held: dict[Key, list[tuple[str, pd.Index]]]
) -> None:
    """Sheets that complete each other are joined. Which of two prevails is the user's to say."""
    for (country, column, *_), series, *_ in (each for each in taken if len(each.series)):
        earlier, dates = held.setdefault((country, column), []), series.index
        for sheet, others in earlier:
            if (
                sheet != export.sheet
                and dates.min() <= others.max()
                and others.min() <= dates.max()
            ):
                raise InputError(
                    f"{export.source}: '{sheet}' and '{export.sheet}' both have {column}. "
                    "Choose with --sheet, which may be given more than once."
                )
        earlier.append((export.sheet, dates))


def _row(match: Match, outcome: Converted | Doubt | str) -> dict[str, str]:
    if isinstance(outcome, str):
        return {"note": outcome}
    if isinstance(outcome, Doubt):
        option = shlex.quote(f"{match.label}={outcome.guess or 'COUNTRY:COLUMN'}")
        return {"note": UNKNOWN, "why": outcome.why, "map": f"--map {option}"}
    meaning, given = outcome.meaning, match.series.dropna().sort_index(kind="stable").tail(1)
    return {
        "country": meaning.country or "all",
        "series": meaning.column,
        "note": "; ".join(outcome.notes),
        "unit": outcome.unit,
        "sample": f"{given.item():.6g} on {given.index[0]:%Y-%m-%d}",
    }


def _ranked(export: Export, own: list[Converted]) -> list[Converted]:
    """A file's series, the better source first. Where its rows are series, equals have to agree."""
    own = sorted(own, key=lambda each: each.meaning.rank)
    if not (export.across or export.table["date"].duplicated().any()):
        return own
    equals: dict[Any, list[Converted]] = {}
    for each in own:
        equals.setdefault((*each.meaning[:2], each.meaning.rank), []).append(each)
    return [
        first._replace(
            series=unanimous(
                export.source,
                pd.concat(x.series for x in (first, *rest))
                .rename(first.meaning.column)
                .sort_index(),
            )
        )
        if rest
        else first
        for first, *rest in equals.values()
    ]


def _as_zero_rates(found: list[Converted]) -> list[Converted]:
    """With each par yield bootstrapped on the shorter rates, from whichever file."""
    zeros: dict[float, pd.Series] = {}
    found, columns = list(found), [columns_of([each.meaning.column])[0] for each in found]
    for column, n in sorted((c, n) for n, c in enumerate(columns) if c.kind == "usd"):
        series = found[n].series
        if rates.needs_bootstrap(column, found[n].meaning.how):
            series = rates.bootstrapped(series, column.tenor, zeros)
            found[n] = found[n]._replace(series=series)
        zeros[column.tenor] = zeros.get(column.tenor, series).combine_first(series)
    return found


def _carried(series: pd.Series, dates: pd.Index, column: str) -> pd.Series:
    return series.reindex(dates, method="ffill", tolerance=_CARRIED.get(column, _USUALLY_CARRIED))


def _looks_like_points(name: str, series: pd.Series, fx: pd.Series | None) -> bool:
    if fx is None or not (forwards := columns_of([name], "fwd")):
        return False
    return is_far_from_fx(series, _carried(fx, series.index, "fx"), forwards[0].tenor).mean() > 0.5


def _merged(found: list[Converted]) -> dict[Key, pd.Series]:
    merged: dict[Key, pd.Series] = {}
    # Exchange rates come first, as local stock indices need them.
    for (country, column, how, *_), series, *_ in sorted(found, key=lambda x: x[0].column != "fx"):
        label = series.name
        if how == LOCAL:
            fx = merged.get((country, "fx"))
            series = series / (np.nan if fx is None else _carried(fx, series.index, "fx"))
            if series.isna().any():
                days = oddities.listed(series.index[series.isna()])
                warn(
                    f"{country}: equity is left out on {days}, with no fx to put it into dollars.",
                    DataWarning,
                )
            series = series.dropna()
        if _looks_like_points(column, series, merged.get((country, "fx"))):
            warn(
                f"{country}: {label} is left out, as it is far from fx and may be in points. "
                "Give the outright forward.",
                DataWarning,
            )
            continue
        if (earlier := merged.get((country, column))) is not None:
            gaps = (series - earlier).abs().dropna()
            if len(gaps) and (gap := gaps.sum() / earlier[gaps.index].abs().sum()) > _MOST_GAP:
                warn(
                    f"{country or 'All'}: {label} is left out, as it differs by {gap:.0%} from "
                    f"an earlier source of {column}. Check its unit, or give its file first.",
                    DataWarning,
                )
                continue
            series = earlier.combine_first(series)
        if len(series):
            merged[country, column] = series.rename(column)
    return merged


def _panel(merged: dict[Key, pd.Series], wanted: list[str], table: pd.DataFrame) -> pd.DataFrame:
    present = list(dict.fromkeys(country for country, _ in merged if country))
    if lacking := [name for name in wanted if name not in present] or ["a country"] * (not present):
        unknown = table[table["note"] == UNKNOWN].head(8)
        lines = (
            "\n  " + unknown["column"] + ": " + unknown["why"] + ". To take it: " + unknown["map"]
        )
        names = ", ".join(unknown["column"])
        raise InputError(
            f"No column was recognised for {lacking[0]}. Say what one is, as in --map "
            "'Price=Brazil:cds_5y_bp'."
            + f" These were {UNKNOWN}: {names}.{''.join(lines)}"
            * bool(names)
        )
    parts = []
    for country in present:
        own = [series for (name, _), series in merged.items() if name == country]
        warn_of_oddities(country, own)
        rows = pd.concat(own, axis="columns", sort=True)
        for (name, column), series in merged.items():
            if name is None and column not in rows:
                rows[column] = _carried(series, rows.index, column)
        parts.append(rows.rename_axis("date").reset_index().assign(country=country))
    panel = pd.concat(parts, ignore_index=True)
    return panel[KEYS + [column.name for column in columns_of(panel.columns)]]
