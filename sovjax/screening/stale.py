"""Find runs of one value, which a vendor writes when it fills a dead quote forward."""

import numpy as np

from sovjax.screening.series import Series

_FEWEST_REPEATS = 2  # two equal quotes in a row may be a coincidence


def stale_quotes(
    days: np.ndarray, quotes: np.ndarray, series: Series, *, past_only: bool
) -> np.ndarray:
    """Return which `quotes` repeat the first of a stale run. `days` numbers their dates.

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
