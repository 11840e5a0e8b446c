"""Describe how each kind of series behaves, and find where one is stale."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from sovjax.data.columns import columns_of


class Series(NamedTuple):
    """A series describes one column of quotes. Sizes are in the column's units."""

    name: str = ""
    market: str = ""  # series of one market move together
    curve: str = ""  # series of one curve differ only in tenor
    tenor: float = 0.0
    floor: float = 1e-12  # below this size, a change counts in absolute terms and not as a ratio
    volatile: bool = False  # whether it can multiply in a crisis
    signed: bool = False  # whether it can pass through zero
    slope: float | None = 0.0  # of its log in the log of the tenor, if curves have a usual one
    stale_after: float = inf  # days without a change
    may_be_constant: bool = True  # whether a column that never moves can be a user's assumption


_SPREAD = Series(
    market="credit", floor=2.0, volatile=True, slope=0.45, stale_after=10, may_be_constant=False
)
_OPTION = Series(market="options", volatile=True)
_RATE = Series(floor=0.25, volatile=True, signed=True, slope=None)
_KINDS = {
    "cds": _SPREAD,
    "spread": _SPREAD._replace(floor=10.0, signed=True),
    "spread_bp": _SPREAD._replace(floor=10.0, signed=True),
    "atm": _OPTION._replace(stale_after=10),
    # Wings are quoted in coarse steps, and can rest on one for months.
    "rr": _OPTION._replace(floor=0.3, signed=True, stale_after=180),
    "bf": _OPTION._replace(floor=0.05, signed=True, stale_after=180),
    "usd": _RATE._replace(market="dollar rates"),
    "local": _RATE._replace(market="local rates"),
    "fx": Series(market="currency", curve="fwd"),
    "fwd": Series(market="currency"),
    "equity": Series(stale_after=10),
    "vix_pct": Series(volatile=True),
    "floating_share_pct": Series(floor=5.0, signed=True),
    "recovery_pct": Series(floor=5.0),
}
_FEWEST_REPEATS = 2  # two equal quotes in a row may be a coincidence
_SPOT = 2 / 365  # the tenor of a series that has none


def panel_series(names: Iterable[str]) -> list[Series]:
    """Describe each of these columns of a panel."""
    described = []
    for column in columns_of(names):
        usual = _KINDS.get(column.kind, Series())
        curve = usual.curve or column.kind + (f"{column.delta}" if column.delta else "")
        market = usual.market or column.kind
        tenor = column.tenor or _SPOT
        described.append(usual._replace(name=column.name, market=market, curve=curve, tenor=tenor))
    return described


def bond_series(names: Iterable[str]) -> list[Series]:
    """Describe the clean prices of these bonds."""
    return [Series(name, "bonds", "bonds", 1.0, stale_after=10) for name in names]


def stale_quotes(
    days: np.ndarray, quotes: np.ndarray, series: Series, *, past_only: bool
) -> np.ndarray:
    """Return which `quotes` repeat the first of a stale run. `days` numbers their dates.

    A vendor writes such a run when it fills a dead quote forward.
    With `past_only`, a repeat is stale only if the run has lasted long enough by its own date.
    """
    known = np.flatnonzero(~np.isnan(quotes))
    moved = np.diff(quotes[known], prepend=np.nan) != 0
    run = np.cumsum(moved) - 1
    firsts = np.flatnonzero(moved)
    first = firsts[run]
    last = np.arange(len(known)) if past_only else np.append(firsts[1:], len(known))[run] - 1
    too_long = days[known[last]] - days[known[first]] > series.stale_after
    repeats = ~moved & too_long & (last - first >= _FEWEST_REPEATS)
    if series.may_be_constant:
        has_moved = run > 0 if past_only else len(firsts) > 1
        repeats &= has_moved
    stale = np.zeros(len(quotes), bool)
    stale[known] = repeats
    return stale
