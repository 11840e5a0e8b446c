"""Warn of values that are possible, but are more often a vendor's error, and name their dates."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from sovjax.data.dated import iso_dates
from sovjax.data.files.hints import remark
from sovjax.data.files.words import and_more
from sovjax.notices import warn

_STALE_RUN = 10
_LARGE_JUMP = 0.2  # in log10
_SHOWN = 3
_MOST_FINDINGS = 12
_NOT_FX = re.compile(r"%|_pct|_bp|yield|interest|policy|libor|sofr|effr|^d(?:ff|gs|tb)", re.I)

_Finding = tuple[str, str, pd.Index]  # a code, a text, and the dates that it concerns


def listed(dates: pd.Index | pd.Series) -> str:
    days = [f"{day:%Y-%m-%d}" for day in list(dates)[:_SHOWN]]
    return ", ".join(days) + and_more(len(dates) - _SHOWN)


def warn_of_mistyped(name: str, dates: np.ndarray, remedy: str) -> np.ndarray:
    """Return the rows that alone break an order which almost all the others keep."""
    days = dates.astype("M8[D]").astype(int)
    mistyped = np.zeros(len(dates), bool)
    # A file that stacks several series goes back in time at each.
    if len(days) > 4 and len(pd.unique(days)) > 0.9 * len(days):
        days = days * (1 if np.median(np.diff(days)) >= 0 else -1)
        before = days[:-2]
        middle = days[1:-1]
        after = days[2:]
        beyond = np.maximum(before - middle, middle - after)
        mistyped[1:-1] = (before <= after) & (beyond > after - before)
    mistyped &= np.sum(np.diff(days) < 0) <= mistyped.sum() <= max(2, len(days) / 100)
    for n in np.flatnonzero(mistyped):
        finding = "{1} stands between {0} and {2}".format(*dates[n - 1 : n + 2].astype("M8[D]"))
        message = f"{finding}, and may be mistyped. {remedy}."
        warn("date_out_of_order", message, country=name)
    return mistyped


def without_holidays(series: pd.Series) -> pd.Series:
    """Empty the zeros between values that are many usual moves away from zero."""
    others = series.where(series != 0)
    moves = others.dropna().diff().abs()
    nearest = np.fmin(others.ffill(), others.bfill())
    far = (series == 0) & (nearest > 20 * moves[moves > 0].median())
    if not 0 < far.mean() < 0.35:
        return series
    days = listed(series.index[far])
    remark(
        "zero_on_holidays",
        f"{series.name} is zero on {days}. Those are taken for holidays, and left empty",
    )
    return series.mask(far)


def warn_of_odd_series(name: str, columns: Iterable[pd.Series]) -> None:
    """Warn of series whose unit, jumps or repeats look wrong. `name` is their country or file."""
    findings = [
        (code, str(series.name), text, dates)
        for series in columns
        for code, text, dates in _findings(series.dropna())
    ]
    # Stale runs are the commonest and the least harmful.
    findings.sort(key=lambda finding: finding[0] == "repeated_quotes")
    for code, label, text, dates in findings[:_MOST_FINDINGS]:
        warn(code, f"{label} {text}.", country=name, series=label, dates=iso_dates(dates))
    if others := dict.fromkeys(label for _, label, *_ in findings[_MOST_FINDINGS:]):
        message = f"there are more such findings in {', '.join(others)}."
        warn("more_odd_series", message, country=name)


def _findings(series: pd.Series) -> Iterator[_Finding]:
    if re.search("embi|cds|spread", str(series.name), re.I) and series.median() > 3000:
        finding = f"is typically {series.median():,.0f} {_span(series.index)}"
        yield (
            "very_wide_spreads",
            f"{finding}. Check that its unit is basis points, not a sum",
            series.index[:0],
        )
    if len(series) < 8:
        return
    values = series.to_numpy()
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)  # of each run of one value
    lengths = np.diff(firsts, append=len(values))
    if (stale := np.sum(lengths >= _STALE_RUN)) and np.mean(lengths == 1) > 0.8:
        longest = series.index[firsts[lengths.argmax()] :][: lengths.max()]
        others = f", the longest of {stale} such runs" if stale > 1 else ""
        finding = f"does not change {_span(longest)}{others}"
        yield "repeated_quotes", f"{finding}. If those quotes are stale, empty them", longest
    if (values > 0).all() and abs(np.diff(np.log10(values))).max() > _LARGE_JUMP:
        yield from _breaks(pd.Series(np.log10(series)))


def _breaks(logs: pd.Series) -> Iterator[_Finding]:
    jumps = logs.diff()
    calm = jumps.abs().rolling(11, center=True, min_periods=5).quantile(0.7) < 0.05
    large = calm & (jumps.abs() > _LARGE_JUMP)
    inverted = large & ((logs + logs.shift()).abs() < 0.02)
    inverted &= not _NOT_FX.search(str(logs.name))  # an interest rate may well double
    if inverted.any():
        finding = f"turns into its inverse on {listed(logs.index[inverted])}"
        yield "inverted_quotes", f"{finding}. Quote it one way", logs.index[inverted]
    if (scaled := large & ~inverted & (jumps.abs() > 0.9)).any():
        factor = 10 ** abs(jumps[scaled].iloc[0])
        finding = f"moves {factor:,.0f}-fold on {listed(logs.index[scaled])}"
        remedy = "If that is a redenomination or a change of unit, restate one side"
        yield "rescaled_quotes", f"{finding}. {remedy}", logs.index[scaled]


def _span(dates: pd.Index) -> str:
    first, last = (f"{dates[n]:%Y-%m-%d}" for n in (0, -1))
    return f"on {first}" if first == last else f"from {first} to {last}"
