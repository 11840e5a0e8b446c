"""What the proposed hedges would have gained and lost, rebalanced about once a month."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import OPTION_KINDS, columns_of
from sovjax.desk import hedges
from sovjax.desk.book import Book, build_book
from sovjax.desk.marks import Marks, marks_of
from sovjax.desk.sensitivities import Sensitivities, sensitivities_of
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.fitting.backtest.folds import Fold
from sovjax.fitting.spec import ModelSpec
from sovjax.notices import capture_notices
from sovjax.runner.programs import Effort

_SHORTEST_HOLD = pd.Timedelta(days=25)
_LONGEST_HOLD = pd.Timedelta(days=45)
_HEDGED = {"credit": hedges.CDS, "currency": hedges.ATM_CALL}


class _Rebalancing(NamedTuple):
    date: pd.Timestamp
    origin: pd.Timestamp  # of the estimates
    instruments: pd.DataFrame  # those bought on the date
    closes_last: bool  # whether the last date's hedges were held until this one
    case: tuple[Any, Marks, Market, Book]  # its book has the new instruments, and then the last


def hedge_record(
    spec: ModelSpec, country: str, rows: pd.DataFrame, folds: Sequence[Fold], options: Any
) -> Iterator[pd.DataFrame]:
    """Yield the gains of a CDS that is hedged with options, and of a call hedged with the CDS.

    They are in bp of notional, with every instrument valued on each date's marks. Nothing is
    yielded unless the model is fitted to both markets.
    """
    if not (options.fits_cds and options.fits_long_options):
        return
    dates = list(_rebalancings(spec, country, rows, folds, options))
    by_date = sensitivities_of(spec, [[x.case] for x in dates], Effort.FULL)
    records = []
    for (opened, at_opening), (closed, at_closing) in pairwise(zip(dates, by_date, strict=True)):
        if not closed.closes_last:
            continue
        count = len(opened.instruments)
        coupons = np.nan_to_num(opened.instruments["coupon_bp"] / 1e4)
        premia = coupons * (closed.date - opened.date).days / 360
        costs = _clean_values(opened, at_opening)[:count]
        gains = 1e4 * (_clean_values(closed, at_closing)[count:] - costs - premia)
        (exposures,) = hedges.exposures_of(at_opening)
        columns = hedges.hedging_quotes(opened.case[1].quotes)
        for (side, hedged), column in zip(_HEDGED.items(), columns, strict=True):
            used = hedges.HEDGED_WITH[side]
            notionals = hedges.minimum_variance(exposures[:, used], exposures[:, hedged])[0]
            with_hedge = gains[hedged] + notionals @ gains[used]
            records.append((closed.date, closed.origin, column.name, with_hedge, gains[hedged]))
    table = pd.DataFrame(records, columns=["date", "origin", "series", "predicted", "no_hedge"])
    yield table.assign(test="hedge", market=0.0)


def _rebalancings(
    spec: ModelSpec, country: str, rows: pd.DataFrame, folds: Sequence[Fold], options: Any
) -> Iterator[_Rebalancing]:
    last = None
    for origin, snapshot in _rebalancing_dates(spec, country, rows, folds, options):
        with capture_notices():  # reading the quotes has warned of any gap in the rates
            market = snapshot.market()
        marks = marks_of(snapshot, market, with_options=snapshot.prices_currency)
        instruments = hedges.hedge_instruments(snapshot, market, marks)
        if instruments.empty:
            continue
        held = last.instruments if last and snapshot.date - last.date <= _LONGEST_HOLD else None
        # With nothing held the new instruments stand in, so the book keeps its compiled shape.
        positions = pd.concat([instruments, instruments if held is None else held])
        case = snapshot.model, marks, market, build_book(positions, snapshot, market)
        last = _Rebalancing(snapshot.date, origin, instruments, held is not None, case)
        yield last


def _clean_values(rebalancing: _Rebalancing, sensitivities: Sensitivities) -> np.ndarray:
    cds = rebalancing.case[-1].groups["cds"]
    values = sensitivities.value[0].copy()
    values[cds.rows] += cds.strikes * np.asarray(cds.terms.accrued)
    return values


def _rebalancing_dates(
    spec: ModelSpec, country: str, rows: pd.DataFrame, folds: Sequence[Fold], options: Any
) -> Iterator[tuple[pd.Timestamp, Snapshot]]:
    """Yield snapshots of dates that quote both markets and fx, each with its estimates' origin."""
    kinds = [[c.name for c in columns_of(rows.columns, kind)] for kind in ("atm", "cds", "fx")]
    is_quoted = np.all([rows[names].notna().any(axis="columns") for names in kinds], axis=0)
    date = None
    for fold in folds:
        dates = fold.values["date"]
        is_usable = fold.holds(dates) & dates.isin(rows["date"][is_quoted])
        by_date: list[Any] = fold.values[is_usable].to_dict("records")
        for values in by_date:
            if date is None or values["date"] - date >= _SHORTEST_HOLD:
                date = values["date"]
                model = spec.pricer(values, options)
                row = _hedging_row(rows[rows["date"] <= date])
                snapshot = Snapshot(spec, options, country, date, values, model, row, {})
                yield fold.origin or date, snapshot


def _hedging_row(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the last row, less other tenors' quotes, so that most dates share a program."""
    usd = [column.name for column in columns_of(rows.columns, "usd")]
    row = rows.assign(**{name: rows[name].ffill() for name in usd}).tail(1).dropna(axis="columns")
    cds, straddle = hedges.hedging_quotes(list(row.columns))
    unused = [c for c in columns_of(row.columns, "cds") if c != cds]
    unused += [c for c in columns_of(row.columns, *OPTION_KINDS) if c.tenor != straddle.tenor]
    return row.drop(columns=[column.name for column in unused])
