"""Convert a matched series to the panel's unit, date it when it was known, and check it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.checks import POSITIVE, RANGES, is_too_small, least_level, unit_of
from sovjax.data.columns import columns_of
from sovjax.data.files.hints import remark
from sovjax.data.joining import rates
from sovjax.data.joining.countries import code_of, of_code
from sovjax.data.joining.matching import ColumnMatch
from sovjax.data.joining.meanings import INVERTED, NEGATED, PER_EURO, Meaning, Rejection
from sovjax.data.quality_checks import listed, without_holidays

# Each factor to basis points, and the widest that a file's spreads could typically be in its unit.
_WIDEST = {1: np.inf, 100: 25, 10_000: 1}
_CPI_LAG = pd.Timedelta(days=15)
_ABOVE_PARITY = {
    "BH",
    "GB",
    "KW",
    "OM",
    "CH",
    "EU",
    "JO",
    "KY",
}  # whose currencies are worth over a dollar
# "USD/EUR" is written both ways. Since 1999 these have crossed parity only in such years.
_NEAR_PAR = {"EU": (2000, 2001, 2002, 2022), "GB": (), "AU": (2010, 2011, 2012, 2013), "NZ": ()}
_UNITS: dict[float, str] = {1: "bp", 100: "percent", 10_000: "decimals"}
_FX_UNITS = {INVERTED: "dollars per unit", PER_EURO: "local currency per dollar, once crossed"}


class Converted(NamedTuple):
    meaning: Meaning
    series: pd.Series  # in date order, and named as in its file
    unit: str  # the source's
    notes: list[str]


def with_units(matches: list[ColumnMatch]) -> Iterator[ColumnMatch]:
    """Give each series its factor. A file's spreads share a unit, which their size may tell."""
    factors = _possible_factors(matches)
    for match in matches:
        meaning = match.meaning
        level = match.series.median()
        likely = meaning.guess
        if likely and (likely.factor is None or (match.percent and likely.factor == 1)):
            possible = [1]
            if likely.column == "recovery_pct" and not match.percent and level <= 1:
                possible = [100]
            elif likely.column.endswith("_bp"):
                # The user's word that it is in basis points stands, unless it cannot be.
                possible = (
                    [100] if match.percent else [1] if match.is_explicit and level >= 1 else factors
                )
            why = meaning.why if isinstance(meaning, Rejection) else ""
            if len(possible) > 1 and level > 0 and not why:
                readings = (f"{level * x:g} bp (in {_UNITS[x]}, *{x})" for x in possible)
                why = f"it could be {' or '.join(readings)}"
            likely = likely._replace(factor=possible[0])
            meaning = Rejection(why, likely) if why else likely
        yield match._replace(meaning=meaning)


def _possible_factors(matches: list[ColumnMatch]) -> list[int]:
    """Return the factors that make the spreads neither too tight nor too wide."""
    spreads = [
        (level, least_level(columns_of([meaning.column])[0], meaning.country))
        for _, meaning, series, percent, *_ in matches
        if isinstance(meaning, Meaning) and meaning.factor is None and not percent
        if meaning.column.endswith("_bp") and (level := series.median()) > 0
    ]
    if not spreads:
        return [1]
    levels, floors = np.transpose(spreads)
    typical = np.median(levels)
    ratio_to_floor = np.median(levels / floors)
    return [x for x, widest in _WIDEST.items() if ratio_to_floor * x >= 1 and typical < widest] or [
        1
    ]


def converted(match: ColumnMatch, meaning: Meaning) -> Converted | Rejection:
    series = match.series.rename(match.label).dropna().sort_index(kind="stable")
    if (series.groupby(level=0).nunique() > 1).mean() > 0.5:
        return Rejection("it has several values for a date, and nothing tells them apart")
    series = without_holidays(without_conflicts(series)).dropna()
    # A panel's own CPI is dated as it applies already.
    is_panel_column = match.is_explicit and match.label.lower().split()[-1] == meaning.column
    is_cpi = meaning.column.endswith("cpi") and not is_panel_column
    series, notes = _dated_when_known(series, is_cpi, match.week_start)
    factor = meaning.factor or 1
    (column,) = columns_of([meaning.column])
    series = series * (-factor if meaning.conversion == NEGATED else factor)
    series = 1 / series if meaning.conversion == INVERTED else series
    if rejection := _implausible(series, meaning):
        if not match.is_explicit:
            return rejection
        remark("doubtful_mapping", f"{match.label} is taken as you say, but {rejection.why}")
    if meaning.conversion:
        notes.insert(0, meaning.conversion)
    if factor != 1:
        notes.append(f"times {factor:g}")
    return Converted(
        meaning, rates.continuous(series, column, meaning.conversion), _unit(meaning), notes
    )


def _unit(meaning: Meaning) -> str:
    if meaning.column.endswith(("_bp", "_pct")):
        return _UNITS.get((meaning.factor or 1) * (100 if "_pct" in meaning.column else 1), "")
    if meaning.column.startswith(("fx", "fwd")):
        return _FX_UNITS.get(meaning.conversion, "local currency per dollar")
    if meaning.column == "equity":
        return "local currency" if meaning.conversion else "dollars"
    return "its own base" if meaning.column.endswith("cpi") else "its own unit"


def without_conflicts(series: pd.Series) -> pd.Series:
    """Return one value for each date, and drop any date that has two different values."""
    clashes = series.groupby(level=0).nunique() > 1
    if clashes.any():
        days = listed(clashes.index[clashes])
        remark(
            "conflicting_values",
            f"{series.name} has two values on {days}, and is left empty there. Remove one",
        )
    return series[~series.index.duplicated() & ~series.index.isin(clashes.index[clashes])]


def _dated_when_known(
    series: pd.Series, is_cpi: bool, week_start: str
) -> tuple[pd.Series, list[str]]:
    dates = pd.DatetimeIndex(series.index)
    notes = []
    # The last of a history of prices may be dated on the day of the download.
    whole = dates[:-1] if week_start and len(dates) > 3 else dates
    steps = np.diff(12 * whole.year + whole.month)
    periodic = len(dates) > (0 if is_cpi else 2) or steps.tolist() in ([1], [3], [12])
    if periodic and whole.is_month_start.all():
        ends = dates + pd.offsets.MonthEnd(int(steps.min()) if len(steps) else 1)
        dates = dates.where(~dates.is_month_start, ends)
        notes = ["dated at period ends"]
    elif len(dates) > 1 and (whole.day_name() == week_start).all():
        fridays = dates + pd.offsets.Week(weekday=4)
        dates = dates.where(dates.day_name() != week_start, fridays)
        notes = ["dated on Fridays"]
    if is_cpi and len(dates) and steps.all() and (dates.days_in_month - dates.day < 4).all():
        dates = dates + pd.offsets.MonthEnd(0) + _CPI_LAG
        notes = ["dated 15 days after each period"]
    weekend = dates.day_of_week > 4
    if not (notes or dates.is_month_end.all()) and 0 < weekend.mean() < 0.1:
        return series[~weekend], [f"{weekend.sum()} weekend rows left out"]
    # That last row supersedes its unfinished period.
    superseded = dates >= np.roll(dates, -1)
    superseded[-1:] = False
    return series.set_axis(dates.as_unit("s"))[~superseded], notes


def _implausible(series: pd.Series, meaning: Meaning) -> Rejection | None:
    """Return a rejection if the values, which are in the panel's unit, do not fit the meaning."""
    (column,) = columns_of([meaning.column])
    typical = series.abs().median()
    kind = column.kind
    factor = meaning.factor or 1
    if kind in POSITIVE and (series <= 0).mean() > 0.02:
        return Rejection(f"it goes down to {series.min():.4g}, and {kind} is positive", meaning)
    if limits := RANGES.get(kind):
        small = is_too_small(series, column, meaning.country)
        if small or typical > limits.greatest_median:
            why = f"it is typically {typical:.4g}, and should be in {unit_of(column.name)}"
            return Rejection(why, meaning._replace(factor=factor * (100 if small else 0.01)))
    steps = np.diff(np.log(series[series > 0]))
    monthly = len(series) > 2 and pd.DatetimeIndex(series.index).is_month_end.all()
    if kind == "spread_bp" and monthly and typical > 3000:
        return Rejection(f"it is typically {typical:,.0f} a month, like a sum of days", meaning)
    falls = np.sum(steps < -0.05)
    if kind.endswith("cpi") and (series.max() < 25 or falls > max(len(steps) / 10, 1)):
        return Rejection("it looks like a rate of inflation, and not a price level", meaning)
    jumpy = len(steps) > 3 and np.median(abs(steps)) > 0.7
    if kind in ("fx", "fwd", "equity", "reserves") and jumpy:
        return Rejection("it jumps about like a change, and not a level", meaning)
    if kind in ("fx", "fwd") and _is_inverted(series, meaning.country):
        turned = meaning._replace(conversion="" if meaning.conversion == INVERTED else INVERTED)
        return Rejection(
            f"it would make a dollar worth {typical:.4g}, and looks upside down", turned
        )
    return None


def _is_inverted(per_dollar: pd.Series, country: str | None) -> bool:
    code = "EU" if country == of_code("EU") else code_of(country or "")
    if code in _NEAR_PAR:
        years = pd.DatetimeIndex(per_dollar.index).year
        side = -1 if code in _ABOVE_PARITY else 1
        off_parity = per_dollar[(years >= 1999) & ~years.isin(_NEAR_PAR[code])]
        if len(off_parity) and side * (off_parity.median() - 1) < 0:
            return True
    return per_dollar.max() < (0.2 if code in _ABOVE_PARITY else 0.6)
