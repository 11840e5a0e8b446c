"""Find quotes that are out by a power of ten, and tell them from the moves of a real crisis.

A crisis lasts, and a slip does not. So a quote is compared with the median of those around it, as
in Hampel's filter. The first and last quotes have neighbours on one side only, and must be further
out. Everything is measured in logs, which turn linear below each series' floor.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from sovjax.screening.series import Series

_LONGEST_RUN = 3  # of bad quotes in a row. After that, the new level is believed
_FROM_MEDIAN = log(3.2)
_FROM_NEIGHBOUR = log(4)
_FROM_CURVE = log(3.5)
_GROWTH = {True: 1.0, False: 0.3}  # of a limit with the root of the years, if volatile or not
_CONFIRMED = log(2)  # is added to the limit once a second quote or the currency bears a move out
_MOST_SHARED = log(1.5)  # of a move, that the rest of its market can account for
_CURRENCY_CRISIS = log(1.15)
_NEAR_ZERO = 40  # a series that can cross zero must fall by this factor to be flagged
_NOISE = 9  # times the lower quartile of the changes, which is four deviations of white noise
_SMALLEST_JUMP = log(2)  # a series that never moves by this much needs no closer look


class _CountryQuotes(NamedTuple):
    years: np.ndarray  # of each date
    logs: np.ndarray  # dates x series, with NaN where there is no quote
    quotes: np.ndarray  # the same, as they were given
    series: Sequence[Series]


def expected_of_outliers(
    days: np.ndarray, quotes: np.ndarray, series: Sequence[Series], *, past_only: bool
) -> np.ndarray:
    """Return the size that was expected of each outlier, and NaN for every other quote.

    `quotes` are dates x `series`, and `days` numbers the dates. With `past_only`, each quote is
    judged as it would have been on its own date.
    """
    floors = np.array([spec.floor for spec in series])
    signed = np.array([spec.signed for spec in series])
    # A price of zero or less is no outlier but an error, which the checks name.
    sizes = np.where(signed | (quotes > 0), np.abs(quotes), np.nan)
    market = _CountryQuotes(days / 365, np.arcsinh(sizes / floors), quotes, series)
    expected = np.full(quotes.shape, np.nan)
    for column in range(len(series)):
        judge = _expected_past_only if past_only else _expected_two_sided
        expected[:, column] = floors[column] * np.sinh(judge(market, column))
    crossing_zero = signed & (sizes < expected) & (expected < _NEAR_ZERO * sizes)
    return np.where(crossing_zero, np.nan, expected)


def _expected_past_only(market: _CountryQuotes, column: int) -> np.ndarray:
    known, moves, run = _moves(market, column)
    jumps = np.flatnonzero(np.abs(np.diff(market.logs[moves, column])) > _SMALLEST_JUMP) + 1
    suspects = np.isin(run, jumps[:, None] + np.arange(_LONGEST_RUN)) | (np.arange(len(run)) < 2)
    expected = np.full(len(market.years), np.nan)
    for row in known[suspects]:
        past = _CountryQuotes._make([*(field[: row + 1] for field in market[:3]), market.series])
        expected[row] = _expected_two_sided(past, column)[row]
    return expected


def _expected_two_sided(market: _CountryQuotes, column: int) -> np.ndarray:
    """Return the log that was expected of each of one series' outliers, by date."""
    logs = market.logs[:, column]
    known, moves, run = _moves(market, column)
    expected = np.full(len(logs), np.nan)
    if len(known) < 3:
        expected[moves] = [_from_curve(market, column, row) for row in moves]
    while (plausible := known[np.isnan(expected[moves[run]])]).size:
        if not np.any(np.abs(np.diff(logs[plausible])) > _SMALLEST_JUMP):
            break
        rows = moves[np.isnan(expected[moves])]
        # A run of repeats counts as one quote, which lasts until the last of them.
        before = plausible[np.maximum(np.searchsorted(plausible, rows) - 1, 0)]
        levels = _from_median(market, column, rows, before)
        if np.isnan(levels).all():
            levels = _at_the_ends(market, column, rows, before)
        if np.isnan(levels).all():
            break
        expected[rows] = levels
    if market.series[column].signed and len(known) > 2:
        # Around zero, plain noise makes large ratios.
        usual = np.quantile(np.abs(np.diff(market.quotes[known, column])), 0.25, method="lower")
        residuals = np.abs(market.quotes[moves, column]) - market.series[column].floor * np.sinh(
            expected[moves]
        )
        expected[moves[np.abs(residuals) < _NOISE * usual]] = np.nan
    expected[known] = expected[moves[run]]
    return expected


def _moves(market: _CountryQuotes, column: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the quoted rows, those that are news, and which of these each quote repeats.

    A series that cannot go stale confirms its level with every repeat.
    """
    known = np.flatnonzero(~np.isnan(market.logs[:, column]))
    moved = np.diff(market.logs[known, column], prepend=np.nan) != 0
    moved |= np.isinf(market.series[column].stale_after)
    return known, known[moved], np.cumsum(moved) - 1


def _from_median(
    market: _CountryQuotes, column: int, rows: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """Judge the `rows` that have neighbours on both sides. Each follows the quote in `before`."""
    logs = market.logs[rows, column]
    places = np.arange(len(rows))[:, None]
    offsets = np.arange(-_LONGEST_RUN, _LONGEST_RUN + 1)
    # A centred window follows a lasting move exactly, so it narrows on both sides near an end.
    reach = np.minimum(places, len(rows) - 1 - places)
    beyond = np.where(offsets < 0, -np.inf, np.inf)
    windows = np.where(abs(offsets) <= reach, logs[(places + offsets) % len(rows)], beyond)
    medians = rows[places[:, 0] + offsets[np.argsort(windows, axis=1)[:, _LONGEST_RUN]]]
    spacing = (market.years[np.append(rows[1:], rows[-1])] - market.years[before]) / 2
    limits = _FROM_MEDIAN + _GROWTH[market.series[column].volatile] * np.sqrt(spacing)
    expected = np.full(len(rows), np.nan)
    for place in np.flatnonzero(np.abs(logs - market.logs[medians, column]) > limits):
        if _unexplained_move(market, column, medians[place], rows[place]) > limits[place]:
            expected[place] = market.logs[medians[place], column]
    return expected


def _at_the_ends(
    market: _CountryQuotes, column: int, rows: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """Judge the few quotes that a jump parts from all the others."""
    logs = market.logs[rows, column]
    quoted = ~np.isnan(market.logs[:, column])
    expected = np.full(len(rows), np.nan)
    for count in range(1, min(_LONGEST_RUN, len(rows) // 2) + 1):
        margin = _CONFIRMED if count > 1 else 0
        # Of two halves, the one with fewer quotes is suspect.
        outnumbered = 2 * count < len(rows) or 2 * quoted[rows[-count] :].sum() <= quoted.sum()
        if outnumbered and _excess_move(market, column, before[-count], rows[-count]) > margin:
            expected[-count:] = logs[-count - 1]
            break
        if _excess_move(market, column, rows[count - 1], rows[count]) > margin:
            expected[:count] = logs[count]
            break
    return expected


def _excess_move(market: _CountryQuotes, column: int, earlier: int, later: int) -> float:
    """Return by how much the move between two neighbours passes its limit."""
    years = market.years[later] - market.years[earlier]
    # Within a year, a calm market can turn into a crisis.
    limit = _FROM_NEIGHBOUR + _GROWTH[market.series[column].volatile] * (years**0.5 + years**2)
    return _unexplained_move(market, column, earlier, later) - limit


def _unexplained_move(market: _CountryQuotes, column: int, start: int, end: int) -> float:
    """Return the size of a move between two rows, net of what the other series bear out."""
    series = market.series[column]
    moves = market.logs[end] - market.logs[start]
    quoted = {
        other: move
        for other, move in zip(market.series, moves, strict=True)
        if other is not series and not np.isnan(move)
    }
    peers = [move for other, move in quoted.items() if other.market == series.market]
    shared = np.clip(np.median(peers), -_MOST_SHARED, _MOST_SHARED) if peers else 0
    in_crisis = any(x.name == "fx" and move > _CURRENCY_CRISIS for x, move in quoted.items())
    if in_crisis and series.volatile and moves[column] > 0:
        shared = _CONFIRMED
    return abs(moves[column] - shared)


def _from_curve(market: _CountryQuotes, column: int, row: int) -> float:
    """Judge a quote that has no history by the two nearest tenors of its date."""
    series = market.series[column]
    others = [
        (log(series.tenor / other.tenor), level)
        for other, level in zip(market.series, market.logs[row], strict=True)
        if other is not series and other.curve == series.curve and not np.isnan(level)
    ]
    if len(others) < 2 or series.slope is None:
        return np.nan
    nearest = sorted(others, key=lambda other: abs(other[0]))[:2]
    levels = np.array([level + series.slope * distance for distance, level in nearest])
    gaps = market.logs[row, column] - levels
    return levels[0] if gaps.min() > _FROM_CURVE or gaps.max() < -_FROM_CURVE else np.nan
