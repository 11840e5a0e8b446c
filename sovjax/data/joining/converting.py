"""A matched series in the panel's unit, dated when it was known, and checked for sense."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data import oddities
from sovjax.data.checks import POSITIVE, RANGES
from sovjax.data.columns import columns_of
from sovjax.data.joining import rates
from sovjax.data.joining.countries import code_of, of_code
from sovjax.data.joining.matching import Match
from sovjax.data.joining.meanings import INVERTED, NEGATED, PER_EURO, Doubt, Meaning
from sovjax.data.vendor import without_holidays
from sovjax.errors import DataWarning, warn

_DECIMALS, _PERCENT = 0.12, 25  # spreads that are typically below these are in those units
_CLOSE_CALLS = (0.06, 0.25), (8, 25)
_CPI_LAG = pd.Timedelta(days=15)
_DEAR = {"BH", "GB", "KW", "OM", "CH", "EU", "JO", "KY"}  # whose currencies are worth over a dollar
# "USD/EUR" is written both ways. Since 1999 these have crossed parity only in such years.
_NEAR_PAR = {"EU": (2000, 2001, 2002, 2022), "GB": (), "AU": (2010, 2011, 2012, 2013), "NZ": ()}
_UNITS: dict[float, str] = {1: "bp", 100: "percent", 10_000: "decimals"}
_WAYS = {INVERTED: "dollars per unit", PER_EURO: "local currency per dollar, once crossed"}


class Converted(NamedTuple):
    meaning: Meaning
    series: pd.Series  # in date order, and named as in its file
    unit: str  # the source's
    notes: list[str]


def with_units(source: str, own: list[Match]) -> list[Match]:
    """A file's spreads share one unit, so a distressed country does not mislead."""
    meanings = [m.meaning if isinstance(m.meaning, Meaning) else m.meaning.guess for m in own]
    open_ = [
        m
        for m, x in zip(own, meanings, strict=True)
        if x and x.factor is None and x.column.endswith("_bp")
    ]
    typical = pd.concat([m.series for m in open_]).median() if open_ else np.nan
    usual = 10_000 if typical < _DECIMALS else 100 if typical < _PERCENT else 1
    inferred = [m for m in open_ if isinstance(m.meaning, Meaning) and not (m.percent or m.told)]
    if inferred and any(low < typical < high for low, high in _CLOSE_CALLS):
        warn(
            f"{source}: its spreads are typically {typical:.3g}, and are taken to be in "
            f"{_UNITS[usual]}. If they are not, give the factor to basis points, as in --map "
            f"'{inferred[0].label}={inferred[0].meaning}*1'.",
            DataWarning,
        )

    def completed(match: Match, meaning: Meaning) -> Match:
        factor = 1
        if meaning.column.endswith("_bp"):
            # The user's word that it is in basis points stands, unless it cannot be.
            factor = 100 if match.percent else 1 if match.told and not typical < 1 else usual
        elif meaning.column == "recovery_pct" and not match.percent and match.series.max() <= 1:
            factor = 100
        meaning = meaning._replace(factor=factor)
        is_doubt = isinstance(match.meaning, Doubt)
        return match._replace(
            meaning=Doubt(match.meaning[0] or "", meaning) if is_doubt else meaning
        )

    return [
        completed(m, x) if x and x.factor is None else m for m, x in zip(own, meanings, strict=True)
    ]


def converted(source: str, match: Match, meaning: Meaning) -> Converted | Doubt:
    series = match.series.rename(match.label).dropna().sort_index(kind="stable")
    clashes = series.groupby(level=0).nunique() > 1
    if clashes.mean() > 0.5:
        return Doubt("it has several values for a date, and nothing tells them apart", None)
    series = without_holidays(source, unanimous(source, series)).dropna()
    series, notes = _when_known(
        series, meaning.column.endswith("cpi") and not _is_own(match, meaning)
    )
    factor, (column,) = meaning.factor or 1, columns_of([meaning.column])
    series = series * factor
    series = (
        1 / series if meaning.how == INVERTED else -series if meaning.how == NEGATED else series
    )
    if doubt := _implausible(series, meaning):
        if not match.told:
            return doubt
        warn(f"{source}: {match.label} is taken as you say, but {doubt.why}.", DataWarning)
    notes = [meaning.how] * bool(meaning.how) + notes + [f"times {factor:g}"] * (factor != 1)
    return Converted(meaning, rates.continuous(series, column, meaning.how), _unit(meaning), notes)


def _unit(meaning: Meaning) -> str:
    if meaning.column.endswith("_bp"):
        return _UNITS.get(meaning.factor or 1, "")
    if meaning.column.endswith("_pct"):
        return {1.0: "percent", 100.0: "decimals"}.get(meaning.factor or 1, "")
    if meaning.column.startswith(("fx", "fwd")):
        return _WAYS.get(meaning.how, "local currency per dollar")
    if meaning.column == "equity":
        return "local currency" if meaning.how else "dollars"
    return "its own base" if meaning.column.endswith("cpi") else "its own unit"


def _is_own(match: Match, meaning: Meaning) -> bool:
    """A panel's own column is dated as it applies already."""
    return match.told and match.label.lower().split()[-1] == meaning.column


def unanimous(source: str, series: pd.Series) -> pd.Series:
    """One value for each date. A date that has two different ones is left with none."""
    clashes = series.groupby(level=0).nunique() > 1
    if clashes.any():
        warn(
            f"{source}: {series.name} has two values on {oddities.listed(clashes.index[clashes])}, "
            "and is left empty there. Remove the wrong one.",
            DataWarning,
        )
    return series[~series.index.duplicated() & ~series.index.isin(clashes.index[clashes])]


def _when_known(series: pd.Series, is_cpi: bool) -> tuple[pd.Series, list[str]]:
    dates, notes = pd.DatetimeIndex(series.index), []
    steps = np.diff(12 * dates.year + dates.month)
    periodic = len(dates) > 2 * (not is_cpi) or steps.tolist() in ([1], [3], [12])
    if periodic and dates.is_month_start.all():
        months = int(steps.min()) if len(steps) else 1
        dates = (dates + pd.offsets.MonthEnd(months)).as_unit("s")
        notes = ["dated at period ends"]
    if is_cpi and len(dates) and steps.all() and (dates.days_in_month - dates.day < 4).all():
        return series.set_axis((dates + pd.offsets.MonthEnd(0) + _CPI_LAG).as_unit("s")), [
            "dated 15 days after each period"
        ]
    if (
        not notes
        and not dates.is_month_end.all()
        and 0 < (weekend := dates.day_of_week > 4).mean() < 0.1
    ):
        return series[~weekend], [f"{weekend.sum()} weekend rows left out"]
    return series.set_axis(dates), notes


def _implausible(series: pd.Series, meaning: Meaning) -> Doubt | None:
    """Of values in the panel's unit."""
    (column,), typical = columns_of([meaning.column]), series.abs().median()
    kind, factor = column.kind, meaning.factor or 1
    if kind in POSITIVE and (series <= 0).mean() > 0.02:
        return Doubt(f"it goes down to {series.min():.4g}, and {kind} is positive", meaning)
    if limits := RANGES.get(kind):
        least = 0.1 if kind == "usd" and column.tenor >= 2 else limits.least_median
        if (
            not least
            <= (series.max() if kind == "usd" and typical < least else typical)
            <= limits.greatest_median
        ):
            rescaled = meaning._replace(factor=factor * (100 if typical < least else 0.01))
            return Doubt(
                f"it is typically {typical:.4g}, and should be in {limits.expected}", rescaled
            )
    steps = np.diff(np.log(series[series > 0]))
    monthly = len(series) > 2 and pd.DatetimeIndex(series.index).is_month_end.all()
    if kind == "spread_bp" and monthly and typical > 3000:
        return Doubt(
            f"it is typically {typical:,.0f} a month, which looks like a sum of days", meaning
        )
    if kind.endswith("cpi") and (
        series.max() < 25 or np.sum(steps < -0.05) > max(len(steps) / 10, 1)
    ):
        return Doubt("it looks like a rate of inflation, and not a price level", meaning)
    if (
        kind in ("fx", "fwd", "equity", "reserves")
        and len(steps) > 3
        and np.median(abs(steps)) > 0.7
    ):
        return Doubt("it jumps about like a change, and not a level", meaning)
    if kind in ("fx", "fwd") and _is_upside_down(series, meaning.country):
        turned = meaning._replace(how=INVERTED * (meaning.how != INVERTED))
        return Doubt(f"it would make a dollar worth {typical:.4g}, and looks upside down", turned)
    return None


def _is_upside_down(per_dollar: pd.Series, country: str | None) -> bool:
    code = "EU" if country == of_code("EU") else code_of(country or "")
    if code in _NEAR_PAR:
        years, side = pd.DatetimeIndex(per_dollar.index).year, -1 if code in _DEAR else 1
        telling = per_dollar[(years >= 1999) & ~years.isin(_NEAR_PAR[code])]
        if len(telling) and side * (telling.median() - 1) < 0:
            return True
    return per_dollar.max() < (0.2 if code in _DEAR else 0.6)
