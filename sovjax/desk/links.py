"""How a shock carries over to a country's other quotes and to its peers, by the panel's slopes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import CREDIT_KINDS, columns_of
from sovjax.data.labels import series_kind
from sovjax.desk.spread_history import spread_history
from sovjax.errors import InputError
from sovjax.fitting.batch import Tables
from sovjax.fitting.nowcast import SCALES, move_with_the_currency
from sovjax.notices import warn

_FEWEST_CHANGES = 12  # for each slope of a regression


class PastQuotes(NamedTuple):
    """A country's quotes by date, up to the date that is priced."""

    country: str
    rows: pd.DataFrame
    spreads: pd.Series  # its benchmark, in bp. It is empty if there is none
    benchmark: str  # the column that stands for them
    last_spread: float  # the last of them or, as in the marks, any later nowcast

    @classmethod
    def of(cls, country: str, tables: Tables, date: pd.Timestamp) -> "PastQuotes":
        """The `tables` are the country's, with its `panel`."""
        past: Tables = {
            x: tables[x][tables[x]["date"] <= date] for x in ("panel", "fitted") if x in tables
        }
        rows = past["panel"].set_index("date")
        if (history := spread_history(past)) is None:
            return cls(country, rows, pd.Series([], rows.index[:0], float), "cds_5y_bp", np.nan)
        name = history.series[0] if series_kind(history.series[0]) != "bond" else "cds_5y_bp"
        spreads = history.spreads
        last = spreads.iloc[-1]
        if (nowcast := tables.get("nowcast")) is not None:
            is_later = nowcast["date"].between(spreads.index[-1], date, inclusive="right")
            last = np.append(last, nowcast["expected"][is_later & (nowcast["series"] == name)])[-1]
        return cls(country, rows, spreads[spreads > 0], name, last)

    @property
    def straddles(self) -> pd.Series | None:
        """The at-the-money vol that is most often quoted, in points."""
        vols = self.rows[[column.name for column in columns_of(self.rows.columns, "atm")]]
        return vols[vols.count().idxmax()].dropna() if vols.count().any() else None


class Leader(NamedTuple):
    """A series that is shocked, and that others follow."""

    name: str
    history: pd.Series
    log_move: float


def leader_of(past: PastQuotes, shock: Mapping[str, float]) -> Leader | None:
    """Return what a country's other quotes follow: its fx, or else its spread, or else its vol."""
    if "fx" in shock:
        return Leader("fx", pd.Series([], dtype=float), np.log1p(shock["fx"]))
    if "spread" in shock and len(past.spreads):
        log_move = _log_move(past, past.last_spread, 1e4 * shock["spread"])
        return Leader("spread", past.spreads, log_move)
    if "vol" in shock and (vols := past.straddles) is not None:
        return Leader("vol", vols, _log_move(past, vols.iloc[-1], 100 * shock["vol"]))
    return None


def following(past: PastQuotes, leader: Leader, quotes: Mapping[str, float]) -> dict[str, float]:
    """Return how far these `quotes` move with the leader, each in its column's units.

    Moves are linear in the nowcast's scale, which is like a log but lets a risk reversal cross 0.
    """
    rows = past.rows.reindex(columns=past.rows.columns.union(list(quotes)))
    moves = {}
    for column in columns_of(quotes):
        quote = quotes[column.name]
        scale = SCALES[column.kind]
        if leader.name == "fx":
            slope = move_with_the_currency(rows, column, quote) / np.hypot(quote, scale)
        else:
            series = rows[column.name]
            if column.kind in CREDIT_KINDS and series.isna().all():
                series = past.spreads  # as when only bonds are quoted
            slope = _slope(past, column.name, np.arcsinh(series / scale), leader)
        level = np.arcsinh(quote / scale) + slope * leader.log_move
        moves[column.name] = scale * np.sinh(level) - quote
    return moves


def following_fx(past: PastQuotes, leader: Leader) -> float:
    """Return the share by which fx moves with the leader, or 0 if the panel has no fx."""
    if "fx" not in past.rows or past.rows["fx"].isna().all():
        return 0.0
    return np.expm1(_slope(past, "fx", np.log(past.rows["fx"]), leader) * leader.log_move)


def spread_leader(past: PastQuotes, shock: Mapping[str, float]) -> Leader | None:
    """Return the move of a shocked country's benchmark spread, which its peers follow."""
    leader = leader_of(past, shock)
    if leader is None or past.spreads.empty:
        message = "the panel links this shock to none of its spreads, so no peer follows it."
        warn("no_link", message, country=past.country)
        return None
    last = past.last_spread
    if "spread" in shock:
        move = 1e4 * shock["spread"]
    else:
        move = following(past, leader, {past.benchmark: last})[past.benchmark]
    return Leader(past.country, past.spreads, _log_move(past, last, move))


def peer_log_move(past: PastQuotes, leaders: list[Leader]) -> float:
    """Return the move in a peer's log spread, from one regression on all the shocked countries."""
    names = ", ".join(leader.name for leader in leaders)
    slopes = change_slopes(np.log(past.spreads), [np.log(x.history) for x in leaders])
    if slopes is None:
        _warn_of_no_link(past, "its spread", names)
        return 0.0
    return float(slopes @ [leader.log_move for leader in leaders])


def change_slopes(follower: pd.Series, leaders: list[pd.Series]) -> np.ndarray | None:
    """Return the least-squares slopes of changes between common dates, or None if they are few."""
    levels = pd.concat([follower, *leaders], axis="columns", join="inner").dropna().sort_index()
    changes = np.diff(levels.to_numpy(float), axis=0)
    if len(changes) < _FEWEST_CHANGES * len(leaders):
        return None
    changes -= changes.mean(axis=0)
    return np.linalg.lstsq(changes[:, 1:], changes[:, 0])[0]


def _slope(past: PastQuotes, name: str, levels: pd.Series, leader: Leader) -> float:
    if (slopes := change_slopes(levels, [np.log(leader.history)])) is None:
        _warn_of_no_link(past, name, f"its {leader.name}")
        return 0.0
    return slopes.item()


def _log_move(past: PastQuotes, quote: float, move: float) -> float:
    if quote + move <= 0:
        raise InputError(
            f"The shock takes {past.country}'s quote of {quote:.4g} to {quote + move:.4g}. Give a "
            "smaller one."
        )
    return np.log1p(move / quote)


def _warn_of_no_link(past: PastQuotes, follower: str, leader: str) -> None:
    message = f"{follower} has too few dates in common with {leader} for a link, so it stays."
    warn("no_link", message, country=past.country)
