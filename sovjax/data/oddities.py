"""What is possible in a series, but more often a vendor's slip. Each finding names its dates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

_STALE_RUN = 10
_LARGE_JUMP = 0.2  # in log10
_SHOWN = 3


def listed(dates: pd.Index | pd.Series) -> str:
    days = [f"{day:%Y-%m-%d}" for day in list(dates)[:_SHOWN]]
    return ", ".join(days) + f" and {len(dates) - _SHOWN} more" * (len(dates) > _SHOWN)


def mistyped_dates(dates: np.ndarray) -> np.ndarray:
    """Rows that alone break an order which almost all the others keep."""
    days, found = dates.astype("M8[D]").astype(int), np.zeros(len(dates), bool)
    if len(days) > 4:
        days = days * (1 if np.median(np.diff(days)) >= 0 else -1)
        before, own, after = days[:-2], days[1:-1], days[2:]
        beyond = np.maximum(before - own, own - after)
        found[1:-1] = (before <= after) & (beyond > after - before)
    return found & (np.sum(np.diff(days) < 0) <= found.sum() <= max(2, len(days) / 100))


def holiday_zeros(series: pd.Series) -> np.ndarray:
    """Zeros between values that are many usual moves away from zero."""
    others = series.where(series != 0)
    moves = others.dropna().diff().abs()
    nearest = np.fmin(others.ffill(), others.bfill())
    far = (series == 0) & (nearest > 20 * moves[moves > 0].median())
    return (far & (far.mean() < 0.35)).to_numpy(bool)


def oddities(series: pd.Series) -> Iterator[tuple[str, str]]:
    """Pairs of a finding and its remedy, for a series in date order."""
    series = series.dropna()
    if len(series) < 8:
        return
    values = series.to_numpy()
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)  # of each run of one value
    lengths = np.diff(firsts, append=len(values))
    if (stale := np.sum(lengths >= _STALE_RUN)) and np.mean(lengths == 1) > 0.8:
        longest = series.index[firsts[lengths.argmax()] :][: lengths.max()]
        others = f", the longest of {stale} such runs" * int(stale > 1)
        span = f"from {longest[0]:%Y-%m-%d} to {longest[-1]:%Y-%m-%d}{others}"
        yield f"does not change {span}", "If those quotes are stale, empty them"
    if (values > 0).all() and abs(np.diff(np.log10(values))).max() > _LARGE_JUMP:
        yield from _breaks(pd.Series(np.log10(series)))


def _breaks(logs: pd.Series) -> Iterator[tuple[str, str]]:
    jumps = logs.diff()
    calm = jumps.abs().rolling(11, center=True, min_periods=5).quantile(0.7) < 0.05
    large = calm & (jumps.abs() > _LARGE_JUMP)
    inverted = large & ((logs + logs.shift()).abs() < 0.02)
    if inverted.any():
        yield (
            f"turns into its inverse on {listed(logs.index[inverted])}",
            "Quote it one way throughout",
        )
    scaled = large & ~inverted & (jumps.abs() > 0.9)
    if scaled.any():
        factor = 10 ** abs(jumps[scaled].iloc[0])
        yield (
            f"moves {factor:,.0f}-fold on {listed(logs.index[scaled])}",
            "If that is a redenomination or a change of unit, restate one side",
        )


def doubtful_unit(spreads_bp: pd.Series) -> Iterator[tuple[str, str]]:
    if (typical := spreads_bp.median()) > 3000:
        first, last = (f"{spreads_bp.index[n]:%Y-%m-%d}" for n in (0, -1))
        span = f"on {first}" if first == last else f"from {first} to {last}"
        yield (
            f"is typically {typical:,.0f} {span}",
            "Check that its unit is basis points, not a sum",
        )
