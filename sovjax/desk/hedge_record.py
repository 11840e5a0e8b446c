"""What the proposed hedges would have gained and lost, rebalanced about once a month."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.desk import hedges
from sovjax.desk.book import arrange_book
from sovjax.desk.day import marks_of
from sovjax.desk.slopes import slopes_of
from sovjax.desk.snapshot import Snapshot
from sovjax.errors import holding
from sovjax.estimation.backtest.folds import Fold
from sovjax.estimation.cdfx.subsets import OPTION_KINDS
from sovjax.estimation.registry import procedure_for

_SOONEST, _LATEST = pd.Timedelta(days=25), pd.Timedelta(days=45)
# By plan: which of the instruments is the position that it hedges.
_HEDGED = {"credit": 3, "currency": 1}


class _Holding(NamedTuple):
    date: pd.Timestamp
    tools: pd.DataFrame
    values: np.ndarray  # clean
    books: dict[str, tuple[np.ndarray, int]]  # by series: the hedged notionals, and the position


def hedge_record(
    model: str, country: str, rows: pd.DataFrame, folds: Sequence[Fold], settings: Mapping[str, Any]
) -> Iterator[pd.DataFrame]:
    """Gains in bp of notional: of a CDS hedged with options, and of a call hedged with the CDS.

    Every instrument is valued on each date's marks.
    """
    held, found = None, []
    for origin, snapshot in _snapshots(model, country, rows, folds, settings):
        with holding():
            market = snapshot.market()
        marks = marks_of(snapshot, market, with_options=True)
        if not len(tools := hedges.instruments(snapshot, market, marks)):
            continue
        held = held if held and snapshot.date - held.date <= _LATEST else None
        book = arrange_book(pd.concat([tools, held.tools if held else tools]), snapshot, market)
        slopes = slopes_of(snapshot.model, marks, market, book, "face", once=False)
        swaps, clean = book.groups["cds"], slopes.value.copy()
        clean[swaps.rows] += swaps.level * np.asarray(swaps.terms.accrued)
        values, later = np.split(clean, 2)
        if held:
            premia = (
                np.nan_to_num(held.tools["coupon_bp"] / 1e4)
                * (snapshot.date - held.date).days
                / 360
            )
            gains = 1e4 * (later - held.values - premia)
            found += [
                (snapshot.date, origin, series, notionals @ gains, gains[position])
                for series, (notionals, position) in held.books.items()
            ]
        risks, books = hedges.exposures(snapshot.model, slopes)[:, : len(tools)], {}
        names = hedges.hedging_quotes(marks.quotes)
        for (side, position), column in zip(_HEDGED.items(), names, strict=True):
            notionals, chosen = np.eye(len(tools))[position], hedges.PLANS[side]
            notionals[chosen] = hedges.least_variance(risks[:, chosen], risks[:, position])[0]
            books[column.name] = notionals, position
        held = _Holding(snapshot.date, tools, values, books)
    table = pd.DataFrame(found, columns=["date", "origin", "series", "predicted", "no_hedge"])
    yield table.assign(test="hedge", market=0.0)


def _snapshots(
    model: str, country: str, rows: pd.DataFrame, folds: Sequence[Fold], settings: Mapping[str, Any]
) -> Iterator[tuple[pd.Timestamp, Snapshot]]:
    """Of the dates that quote both markets and the currency, each with its estimates' origin."""
    procedure, last = procedure_for(model), None
    kinds = [[c.name for c in columns_of(rows.columns, kind)] for kind in ("atm", "cds", "fx")]
    usable = rows["date"][
        np.all([rows[names].notna().any(axis="columns") for names in kinds], axis=0)
    ]
    for fold in folds if "convention" in procedure.options and not settings["subset"] else ():
        values = fold.replay.values
        for row in values[fold.holds(values["date"]) & values["date"].isin(usable)].to_dict(
            "records"
        ):
            own: Any = row
            if last is None or own["date"] - last >= _SOONEST:
                last, pricer = own["date"], procedure.pricer(own, settings)
                known = _needed(rows[rows["date"] <= last])
                yield (
                    fold.origin or last,
                    Snapshot(model, country, last, own, settings, pricer, known, {}),
                )


def _needed(rows: pd.DataFrame) -> pd.DataFrame:
    """The last row, less other tenors' quotes, so that most dates share a compiled program."""
    usd = [column.name for column in columns_of(rows.columns, "usd")]
    row = rows.assign(**rows[usd].ffill().to_dict("series")).tail(1).dropna(axis="columns")  # type: ignore[arg-type]
    swap, straddle = hedges.hedging_quotes(list(row.columns))
    others = [c for c in columns_of(row.columns, "cds") if c != swap]
    others += [c for c in columns_of(row.columns, *OPTION_KINDS) if c.tenor != straddle.tenor]
    return row.drop(columns=[column.name for column in others])
