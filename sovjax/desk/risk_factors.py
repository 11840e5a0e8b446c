"""The series that move a book: their histories, and what their moves do to the marks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import CREDIT_KINDS, OPTION_KINDS, Column, columns_of, nearest
from sovjax.desk.historical_simulation import FEWEST_CHANGES, SHARED
from sovjax.desk.marks import BENCHMARK_TENOR
from sovjax.desk.pricing import BookValuer
from sovjax.desk.revaluation import MarketMoves
from sovjax.desk.snapshot import Snapshot
from sovjax.errors import InputError
from sovjax.fitting.rates import forward_rates
from sovjax.market.curves import Curve
from sovjax.notices import warn

_FITTED_CURVE = "spread_5y_bp"
_STEEPEST_SKEW = 1.5  # times the straddle. At 2, a wing would have no vol


def spread_history(snapshot: Snapshot) -> pd.DataFrame:
    """Return a country's log spreads by date, under the names of a panel's columns.

    They are its quotes. If it has none, or is marked to bonds, the fitted curve's five-year spread
    is among them.
    """
    spreads = log_spreads(snapshot.rows)
    has_bonds = snapshot.bonds is not None and len(snapshot.bonds) > 0
    if has_bonds or spreads.empty:
        curves = snapshot.tables["default_probabilities"].set_index("date")
        recovery: Any = float(snapshot.model.recovery)
        if snapshot.has_bond_curve:  # whose recovery may differ from date to date
            recovery = snapshot.tables["states"].set_index("date")["recovery"]
        lost = ((1 - recovery) * curves["default_5y"])[: snapshot.date]
        fitted = -1e4 * np.log1p(-lost.where(lost.between(0, 1, "neither"))) / BENCHMARK_TENOR
        spreads = spreads.reindex(spreads.index.union(fitted.index))
        spreads[_FITTED_CURVE] = np.log(fitted)
    return spreads


def log_spreads(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the logs of the credit quotes in a country's rows of a panel, by date."""
    quotes = _quoted(rows, *CREDIT_KINDS)
    return quotes.where(quotes > 0).apply(np.log)


def benchmark_of(spreads: pd.DataFrame) -> str:
    """Name the spread that stands for a country: the CDS nearest five years, or else a bond spread.

    One with under half as many quotes as another is passed over.
    """
    counts = spreads.count()
    columns = columns_of(counts.index[2 * counts >= counts.max()])
    with_tenor = [c for c in columns if c.kind == "cds"] or [c for c in columns if c.tenor]
    return (nearest(with_tenor, BENCHMARK_TENOR) if with_tenor else columns[0]).name


def currency_history(valuer: BookValuer) -> pd.DataFrame:
    """Return by date the currency's series that the book depends on, in the units that they move.

    The exchange rate and straddles are in logs, wings are shares of their straddle, a local rate
    is in decimals, and a forward is the rate of its premium over spot.
    """
    rows = valuer.snapshot.rows.set_index("date")
    if set(valuer.book.groups) <= {"cds", "bond"}:
        return rows[[]]
    levels = {"fx": np.log(rows["fx"])}
    for column in [*_local_columns(valuer), *columns_of(valuer.marks.quotes, *OPTION_KINDS)]:
        quotes = rows[column.name]
        if column.kind == "fwd":
            levels[column.name] = np.log(quotes / rows["fx"]) / column.tenor
        elif column.kind == "local":
            levels[column.name] = quotes * column.scale
        elif column.kind == "atm":
            levels[column.name] = np.log(quotes)
        else:
            levels[column.name] = quotes / rows[_straddle_of(column, valuer)]
    return pd.DataFrame(levels)


def dollar_history(snapshots: Iterable[Snapshot]) -> pd.DataFrame:
    """Return dollar zero rates by date, in decimals. All countries take the same moves in them."""
    rates = pd.DataFrame(index=pd.DatetimeIndex([]))
    for own in sorted((_quoted(x.rows, "usd") for x in snapshots), key=lambda x: -x.count().sum()):
        # Where two countries give different rates, a change from one to the other is no move.
        differs = (own - rates).abs().max() > 0.01
        rates = rates.combine_first(own.loc[:, ~differs[own.columns]])
    return rates / 100


def market_moves(valuer: BookValuer, spreads: np.ndarray, moves: pd.DataFrame) -> MarketMoves:
    """Return a country's scenarios, from its marked `spreads` and the `moves` of its histories.

    A series with too short a history has no moves.
    """
    country = valuer.snapshot.country
    own = pd.DataFrame(moves[country])
    rates = pd.DataFrame(moves.get(SHARED, own[[]]))
    marks = valuer.marks
    still = []

    def move_of(name: str) -> np.ndarray:
        if name not in own:
            still.append(name)
        return own[name].to_numpy() if name in own else np.zeros(len(own))

    bumps = {}
    for column, spread in zip(marks.credit_columns, spreads, strict=True):
        is_fitted = np.isnan(marks.quotes[column.name]) and _FITTED_CURVE in own
        name = _FITTED_CURVE if is_fitted else _stand_in(column, own, country, *CREDIT_KINDS)
        bumps[column.name] = spread * np.expm1(own[name].to_numpy())
    for column in columns_of(marks.quotes, "atm"):
        move = own[_stand_in(column, own, country, "atm")].to_numpy()
        bumps[column.name] = marks.quotes[column.name] * column.scale * np.expm1(move)
    for column in columns_of(marks.quotes, "rr", "bf"):
        straddle = _straddle_of(column, valuer)
        vol = marks.quotes[straddle] * column.scale
        quote = marks.quotes[column.name] * column.scale
        least = -_STEEPEST_SKEW if column.kind == "rr" else min(quote / vol, 0)
        share = np.clip(quote / vol + move_of(column.name), least, _STEEPEST_SKEW)
        bumps[column.name] = share * (vol + bumps[straddle]) - quote

    _, log_fx, _, local = (x.repeat(len(own), axis=0) for x in MarketMoves.none(valuer))
    if not set(valuer.book.groups) <= {"cds", "bond"}:
        log_fx = own[_stand_in(columns_of(["fx"])[0], own, country, "fx")].to_numpy()
        columns = _local_columns(valuer)
        tenors = np.array([column.tenor for column in columns])
        is_premium = np.array([column.kind == "fwd" for column in columns])
        zero_rates = np.column_stack([move_of(column.name) for column in columns])
        local = forward_rates(tenors, zero_rates + is_premium * _dollar_moves(rates, tenors))
    if rates.columns.empty:
        still += list(_quoted(valuer.snapshot.rows, "usd").columns)
    if still:
        message = (
            f"{', '.join(still)} has too few quotes to move in the scenarios. Add its history."
        )
        warn("held_still", message, country=country)
    times = np.asarray(valuer.market.usd.times)
    usd = forward_rates(times, _dollar_moves(rates, times))
    return MarketMoves(np.column_stack([bumps[c.name] for c in marks.columns]), log_fx, usd, local)


def _quoted(rows: pd.DataFrame, *kinds: str) -> pd.DataFrame:
    names = [column.name for column in columns_of(rows.columns, *kinds)]
    return rows.set_index("date")[names].dropna(axis="columns", how="all")


def _straddle_of(wing: Column, valuer: BookValuer) -> str:
    return nearest(columns_of(valuer.marks.quotes, "atm"), wing.tenor).name


def _local_columns(valuer: BookValuer) -> list[Column]:
    """Return the column behind each knot of the local curve, where a forward comes first."""
    assert isinstance(valuer.market.local, Curve)
    quoted = columns_of(_quoted(valuer.snapshot.rows, "fwd", "local").columns)
    return [nearest(quoted, tenor) for tenor in np.asarray(valuer.market.local.times)]


def _stand_in(column: Column, moves: pd.DataFrame, country: str, *kinds: str) -> str:
    """Name the series whose moves a quote takes: its own, or else the nearest of these kinds."""
    if column.name in moves:
        return column.name
    if not (known := columns_of(moves.columns, *kinds)):
        raise InputError(
            f"{country}: {column.name} needs over {FEWEST_CHANGES} quotes to give its volatility. "
            "Fit a longer history of it."
        )
    with_tenor = [other for other in known if other.tenor]
    name = (nearest(with_tenor, column.tenor or BENCHMARK_TENOR) if with_tenor else known[0]).name
    message = f"{column.name} has too few quotes, so in the scenarios it moves as {name} does."
    warn("moves_with_another", message, country=country, series=column.name)
    return name


def _dollar_moves(rates: pd.DataFrame, tenors: np.ndarray) -> np.ndarray:
    """Return scenarios x `tenors` of moves in zero rates, linear between the known tenors."""
    if not (known := columns_of(rates.columns)):
        return np.zeros((len(rates), len(tenors)))
    knots = [column.tenor for column in known]
    weights = np.array([np.interp(tenors, knots, unit) for unit in np.eye(len(known))])
    return rates[[column.name for column in known]].to_numpy() @ weights
