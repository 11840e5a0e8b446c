"""`sovjax.build_panel`: vendors' files, in one set of units and on one calendar."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data import oddities
from sovjax.data.columns import KEYS, columns_of
from sovjax.data.files.hints import hinting
from sovjax.data.joining import meanings
from sovjax.data.joining.countries import country_named
from sovjax.data.joining.matching import Match, matches, parse_meaning
from sovjax.data.joining.meanings import Meaning
from sovjax.data.read import Source
from sovjax.data.vendor import exports_of, warn_of_mistyped, warn_of_oddities, without_holidays
from sovjax.errors import DataWarning, InputError, suggestion, warn

_CARRIED = {"us_cpi": pd.Timedelta(days=62)}
_USUALLY_CARRIED = pd.Timedelta(days=10)
_PERCENT = 25  # spreads that are typically below this are not in basis points
_MOST_GAP = 0.1  # between two sources of one series
Key = tuple[str | None, str]  # a country, or None for all, and a column


class Joined(NamedTuple):
    panel: pd.DataFrame
    matches: pd.DataFrame  # each numeric column of each file, and what became of it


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
    with hinting(**hints):
        exports = [export for file in listed for export in exports_of(file)]
    found: list[tuple[Meaning, pd.Series]] = []
    rows, used = [], set[str]()
    for export in exports:
        dates = export.table["date"].to_numpy()
        mistyped = warn_of_mistyped(export.source, dates, "It is left out")
        own = list(matches(export._replace(table=export.table[~mistyped]), told, used))
        for match in _with_units(own):
            meaning, row = match.meaning, {"file": export.source, "column": match.label}
            if meaning is None or match.series.isna().all():
                rows.append(row | {"note": "not recognised" if meaning is None else "empty"})
            elif wanted and meaning.country not in (None, *wanted):
                rows.append(row | {"note": "another country"})
            else:
                series, notes = _converted(export.source, match.series.rename(match.label), meaning)
                found.append((meaning, series))
                row |= {"country": meaning.country or "all", "series": meaning.column}
                rows.append(row | {"note": "; ".join(notes)})
    for key in told.keys() - used:
        labels = [row["column"] for row in rows]
        raise InputError(
            f"No file or column of numbers is called '{key}'. {suggestion(key, labels)}"
        )
    table = pd.DataFrame(
        rows, columns=["file", "column", "country", "series", "note"], dtype=object
    ).fillna("")
    return Joined(_panel(_merged(found), wanted, table), table)


def _with_units(own: list[Match]) -> list[Match]:
    """A file's spreads share one unit, so a distressed country does not mislead."""
    open_ = [m.series for m in own if m.meaning and m.meaning.factor is None]
    factor = 100 if open_ and pd.concat(open_).median() < _PERCENT else 1
    return [
        m._replace(meaning=m.meaning._replace(factor=m.meaning.factor or factor))
        if m.meaning
        else m
        for m in own
    ]


def _converted(source: str, series: pd.Series, meaning: Meaning) -> tuple[pd.Series, list[str]]:
    series, notes = series.dropna().sort_index(kind="stable"), [meaning.how] * bool(meaning.how)
    if (clashes := series.groupby(level=0).nunique() > 1).any():
        days = oddities.listed(clashes.index[clashes])
        warn(
            f"{source}: {series.name} has two values on {days}. The later row is kept.", DataWarning
        )
    series = without_holidays(source, series[~series.index.duplicated("last")]).dropna()
    dates = pd.DatetimeIndex(series.index)
    if len(dates) > 2 and dates.is_month_start.all():
        # A period's figure is not known before its end.
        months = int(np.diff(12 * dates.year + dates.month).min())
        series, notes = (
            series.set_axis(dates + pd.offsets.MonthEnd(months)),
            [*notes, "dated at period ends"],
        )
    elif not dates.is_month_end.all() and 0 < (weekend := dates.day_of_week > 4).mean() < 0.1:
        series, notes = series[~weekend], [*notes, f"{weekend.sum()} weekend rows left out"]
    if meaning.factor != 1:
        series, notes = series * (meaning.factor or 1), [*notes, f"times {meaning.factor:g}"]
    if meaning.how == meanings.PAR:
        series = 200 * (series / 200).apply(np.log1p)
    elif meaning.how in (meanings.INVERTED, meanings.NEGATED):
        series = 1 / series if meaning.how == meanings.INVERTED else -series
    return series, notes


def _carried(series: pd.Series, dates: pd.Index, column: str) -> pd.Series:
    return series.reindex(dates, method="ffill", tolerance=_CARRIED.get(column, _USUALLY_CARRIED))


def _merged(found: list[tuple[Meaning, pd.Series]]) -> dict[Key, pd.Series]:
    merged: dict[Key, pd.Series] = {}
    # Exchange rates come first, as local stock indices need them.
    for (country, column, how, _), series in sorted(found, key=lambda each: each[0].column != "fx"):
        label = series.name
        if how == meanings.LOCAL:
            fx = merged.get((country, "fx"))
            series = series / (np.nan if fx is None else _carried(fx, series.index, "fx"))
            if series.isna().any():
                days = oddities.listed(series.index[series.isna()])
                warn(
                    f"{country}: equity is left out on {days}, with no fx to put it into dollars.",
                    DataWarning,
                )
            series = series.dropna()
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
        unknown = ", ".join(table["column"][table["note"] == "not recognised"].head(8))
        raise InputError(
            f"No column was recognised for {lacking[0]}. Say what one is, as in --map "
            "'Price=Brazil:cds_5y_bp'." + f" These were not recognised: {unknown}." * bool(unknown)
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
