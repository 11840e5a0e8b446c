"""How marked positions respond to the market, and to a default."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import CREDIT_KINDS
from sovjax.desk.batching import CaseTable
from sovjax.desk.book import (
    Book,
    build_book,
    check_priceable,
    position_labels,
    warn_of_low_prices,
    with_common_shapes,
)
from sovjax.desk.hedges import exposures_of, hedge_instruments, hedges_of
from sovjax.desk.holdings import Holding, by_curve
from sovjax.desk.marks import Marks, marks_of, warn_of_unrepriced
from sovjax.desk.pricing import warn_of_undefined
from sovjax.desk.ranges import DEVALUATION, Figures, Scenarios, range_columns, rests_on
from sovjax.desk.sensitivities import JUMP_PROBABILITIES, Sensitivities, sensitivities_of
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.desk.totals import total_ranges, with_total
from sovjax.fitting.nowcast import move_with_the_currency
from sovjax.runner.programs import Effort

_BP = 1e-4
_POINT = 1e-2


class Risk(NamedTuple):
    """What `Fit.risk` and `Posterior.risk` return, in dollars.

    Attributes:
        positions: Each one's value, cs01, rate01, fx_delta, vega, jump_to_default and
            fx_delta_linked. The last row is their total.
        quotes: Each position's change for 1 bp or 1 vol point on each quote.
        hedges: What to add to the book. It is empty unless the model prices both markets.
    """

    positions: pd.DataFrame
    quotes: pd.DataFrame
    hedges: pd.DataFrame


class CaseRisk(NamedTuple):
    """The tables of one country's `Risk`, under each of several models."""

    positions: CaseTable
    quotes: CaseTable
    hedges: CaseTable


def concatenated(risks: Iterable[Risk]) -> Risk:
    """Return several countries' risks as one."""
    return Risk(*(pd.concat(tables, ignore_index=True) for tables in zip(*risks, strict=True)))


def risk_of(holdings: Sequence[Holding]) -> Risk:
    """Return the tables of `Fit.risk`, with the ranges that the devaluation leaves."""
    holdings, order = by_curve(holdings)
    models = [
        [x.model, *x.spec.devaluation_scenarios(x.model, x.tables, x.values)] for x, _ in holdings
    ]
    # So few models' risks take longer to compile than to compute.
    risks = list(risks_under(holdings, models, Effort.QUICK))
    risk = concatenated(map(_with_ranges, risks))
    summed = list(risks[0].positions.figures)
    ranged = summed if "value_q05" in risk.positions else []
    ranges = total_ranges([_figures_at_the_ends(x.positions) for x in risks], ranged)
    return risk._replace(positions=with_total(risk.positions.iloc[order], summed, ranges))


def risks_under(
    holdings: Sequence[Holding], models: Sequence[Sequence[Any]], effort: Effort
) -> Iterator[CaseRisk]:
    """Yield each country's risks under its `models`, which share their hedging instruments."""
    hedged = [_HedgedBook.of(*holding) for holding in holdings]
    books = with_common_shapes([build_book(x.everything, x.snapshot, x.market) for x in hedged])
    cases = [
        [(model, x.marks, x.market, book) for model in country_models]
        for x, book, country_models in zip(hedged, books, models, strict=True)
    ]
    by_country = sensitivities_of(holdings[0].snapshot.spec, cases, effort)
    return map(_HedgedBook.risk, hedged, books, by_country)


class _HedgedBook(NamedTuple):
    """One country's positions, with the instruments that could hedge them."""

    snapshot: Snapshot
    market: Market
    marks: Marks
    positions: pd.DataFrame
    instruments: pd.DataFrame

    @classmethod
    def of(cls, snapshot: Snapshot, positions: pd.DataFrame) -> "_HedgedBook":
        market = snapshot.market()
        check_priceable(positions["kind"], snapshot, market)
        marks = marks_of(snapshot, market, with_options=snapshot.prices_currency)
        return cls(snapshot, market, marks, positions, hedge_instruments(snapshot, market, marks))

    @property
    def everything(self) -> pd.DataFrame:
        if self.instruments.empty:
            return self.positions
        return pd.concat([self.positions, self.instruments])

    def risk(self, book: Book, sensitivities: Sensitivities) -> CaseRisk:
        snapshot, _, marks, positions, instruments = self
        warn_of_unrepriced(snapshot, marks, sensitivities.is_repriced.all(axis=0))
        warn_of_low_prices(snapshot.country, positions["name"], book, sensitivities.bond_shifts)
        hedges = CaseTable(pd.DataFrame(), {})
        if len(instruments):
            hedges = hedges_of(
                snapshot.country, positions, instruments, exposures_of(sensitivities)
            )
        linked = sensitivities.by_quote @ _fx_betas(snapshot, marks, sensitivities.spreads[0])
        # Any other model's own response to fx is through spreads, which the betas already count.
        if snapshot.prices_currency:
            linked = linked + sensitivities.by_fx
        figures = _figures(sensitivities, marks) | {"fx_delta_linked": _POINT * linked}
        # Adding zero turns -0.0 into 0.0.
        figures = {name: x[:, : len(positions)] + 0.0 for name, x in figures.items()}
        table = CaseTable(position_labels(snapshot, positions), figures)
        # A posterior's figures need every draw, and a fit's only its own model.
        warn_of_undefined(table, len(snapshot.models))
        return CaseRisk(table, _quote_table(table.labels, marks, sensitivities), hedges)


def _figures_at_the_ends(table: CaseTable) -> tuple[Figures, Scenarios]:
    figures, *ends = map(table.figures_of, range(len(table.figures["value"])))
    return figures, {DEVALUATION: ends} if ends else {}


def _with_ranges(risk: CaseRisk) -> Risk:
    """Return the first case, with the ranges that the others give, if there are any."""
    table, quotes, hedges = (part.of(0) for part in risk)
    figures, scenarios = _figures_at_the_ends(risk.positions)
    if not scenarios:
        return Risk(table, quotes, hedges)
    table = table.assign(
        **range_columns(figures, scenarios),
        rests_on=rests_on({x: figures[x] for x in ("value", "jump_to_default")}, scenarios),
    )
    if len(hedges):
        sizes, *ends = map(risk.hedges.figures_of, range(3))
        hedges = hedges.assign(
            **range_columns({"notional": sizes["notional"]}, {DEVALUATION: ends})
        )
    return Risk(table, quotes, hedges)


def _figures(sensitivities: Sensitivities, marks: Marks) -> dict[str, np.ndarray]:
    def to_every(*kinds: str) -> np.ndarray:
        return sensitivities.by_quote @ [column.kind in kinds for column in marks.columns]

    return {
        "value": sensitivities.value,
        "cs01": _BP * to_every(*CREDIT_KINDS) / sensitivities.benchmark_beta[:, None],
        "rate01": _BP * sensitivities.by_rate,
        "fx_delta": _POINT * sensitivities.by_fx,
        "vega": _POINT * (sensitivities.by_vol if marks.options is None else to_every("atm")),
        "jump_to_default": sensitivities.after_default @ JUMP_PROBABILITIES - sensitivities.value,
    }


def _quote_table(labels: pd.DataFrame, marks: Marks, sensitivities: Sensitivities) -> CaseTable:
    columns = marks.columns
    changes = sensitivities.by_quote[:, : len(labels)] * [column.scale for column in columns]
    rows = labels[["country", "name"]].iloc[np.repeat(np.arange(len(labels)), len(columns))]
    rows = rows.assign(quote=[column.name for column in columns] * len(labels))
    return CaseTable(rows.reset_index(drop=True), {"change": changes.reshape(len(changes), -1)})


def _fx_betas(snapshot: Snapshot, marks: Marks, spreads: np.ndarray) -> np.ndarray:
    """Return each quote's move, in decimals, for a unit of log fx, at the marked `spreads`."""
    rows = snapshot.rows.set_index("date")
    rows = rows.reindex(columns=rows.columns.union(list(marks.quotes)))
    credit = zip(marks.credit_columns, spreads, strict=True)
    levels = marks.quotes | {column.name: spread / column.scale for column, spread in credit}
    return np.array(
        [c.scale * move_with_the_currency(rows, c, levels[c.name]) for c in marks.columns]
    )
