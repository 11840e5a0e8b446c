"""How marked positions respond to the market, and to a default."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import CREDIT_KINDS
from sovjax.desk.book import build_book, check_priceable, position_labels
from sovjax.desk.hedges import exposures_of, hedge_instruments, hedge_table
from sovjax.desk.marks import Marks, bond_price_ratios, marks_of, quoted_bonds, warn_of_unrepriced
from sovjax.desk.pricing import warn_of_undefined
from sovjax.desk.ranges import DEVALUATION, range_columns, rests_on
from sovjax.desk.sensitivities import JUMP_PROBABILITIES, Sensitivities, sensitivities_of
from sovjax.desk.snapshot import Snapshot
from sovjax.fitting.nowcast import move_with_the_currency
from sovjax.runner.programs import Effort

_FEW_MODELS = 3  # whose risks take longer to compile than to compute
_BP = 1e-4
_POINT = 1e-2


class Risk(NamedTuple):
    """What `Fit.risk` and `Posterior.risk` return, in dollars.

    Attributes:
        positions: Each one's value, cs01, rate01, fx_delta, vega, jump_to_default and
            fx_delta_linked.
        quotes: Each position's change for 1 bp or 1 vol point on each quote.
        hedges: What to add to the book. It is empty unless the model prices both markets.
    """

    positions: pd.DataFrame
    quotes: pd.DataFrame
    hedges: pd.DataFrame


def concatenated(risks: Sequence[Risk]) -> Risk:
    """Return several countries' risks as one."""
    return Risk(*(pd.concat(tables, ignore_index=True) for tables in zip(*risks, strict=True)))


def risk_of(snapshot: Snapshot, positions: pd.DataFrame) -> Risk:
    """Return one country's part of `Fit.risk`, with the range that the devaluation leaves."""
    devalued = snapshot.spec.devaluation_scenarios(snapshot.model, snapshot.tables, snapshot.values)
    risk, *ends = risks_under(snapshot, positions, [snapshot.model, *devalued])
    warn_of_undefined(risk.positions)
    if not ends:
        return risk
    figures = dict(risk.positions.loc[:, "value":].items())
    scenarios = {DEVALUATION: [dict(end.positions.items()) for end in ends]}
    table = risk.positions.assign(
        **range_columns(figures, scenarios),
        rests_on=rests_on({x: figures[x] for x in ("value", "jump_to_default")}, scenarios),
    )
    hedges = risk.hedges
    if len(hedges):
        scenarios = {DEVALUATION: [dict(end.hedges.items()) for end in ends]}
        hedges = hedges.assign(**range_columns({"notional": hedges["notional"]}, scenarios))
    return Risk(table, risk.quotes, hedges)


def risks_under(snapshot: Snapshot, positions: pd.DataFrame, models: Sequence[Any]) -> list[Risk]:
    """Return the risks under models like the snapshot's, all with the same hedging instruments."""
    market = snapshot.market()
    check_priceable(positions["kind"], snapshot, market)
    marks = marks_of(snapshot, market, with_options=snapshot.prices_currency)
    instruments = hedge_instruments(snapshot, market, marks)
    everything = pd.concat([positions, instruments]) if len(instruments) else positions
    book = build_book(everything, snapshot, market)
    bonds = quoted_bonds(snapshot, everything)
    effort = Effort.QUICK if len(models) <= _FEW_MODELS else Effort.FULL
    by_model = [sensitivities_of(snapshot.spec, x, marks, market, book, effort) for x in models]
    warn_of_unrepriced(snapshot, marks, np.all([x.is_repriced for x in by_model], axis=0))
    fx_betas = _fx_betas(snapshot, marks, by_model[0].spreads)
    labels = position_labels(snapshot, positions)
    risks = []
    for model, on_curve in zip(models, by_model, strict=True):
        sensitivities = on_curve.scaled(bond_price_ratios(bonds, book, on_curve.quote))
        hedges = pd.DataFrame()
        if len(instruments):
            exposures = exposures_of(model, sensitivities)
            hedges = hedge_table(snapshot.country, positions, instruments, exposures)
        linked = sensitivities.by_quote @ fx_betas
        # Any other model's own response to fx is through spreads, which the betas already count.
        if snapshot.prices_currency:
            linked = linked + sensitivities.by_fx
        figures = _figures(sensitivities, marks) | {"fx_delta_linked": _POINT * linked}
        # Adding zero turns -0.0 into 0.0.
        table = labels.assign(**{name: x[: len(positions)] + 0.0 for name, x in figures.items()})
        risks.append(Risk(table, _quote_table(labels, marks, sensitivities), hedges))
    return risks


def _figures(sensitivities: Sensitivities, marks: Marks) -> dict[str, np.ndarray]:
    def to_every(*kinds: str) -> np.ndarray:
        return sensitivities.by_quote @ [column.kind in kinds for column in marks.columns]

    return {
        "value": sensitivities.value,
        "cs01": _BP * to_every(*CREDIT_KINDS) / sensitivities.benchmark_beta,
        "rate01": _BP * sensitivities.by_rate,
        "fx_delta": _POINT * sensitivities.by_fx,
        "vega": _POINT * (sensitivities.by_vol if marks.options is None else to_every("atm")),
        "jump_to_default": sensitivities.after_default @ JUMP_PROBABILITIES - sensitivities.value,
    }


def _quote_table(labels: pd.DataFrame, marks: Marks, sensitivities: Sensitivities) -> pd.DataFrame:
    columns = marks.columns
    changes = sensitivities.by_quote[: len(labels)] * [column.scale for column in columns]
    rows = labels[["country", "name"]].iloc[np.repeat(np.arange(len(labels)), len(columns))]
    quotes = [column.name for column in columns] * len(labels)
    return rows.assign(quote=quotes, change=changes.ravel()).reset_index(drop=True)


def _fx_betas(snapshot: Snapshot, marks: Marks, spreads: np.ndarray) -> np.ndarray:
    """Return each quote's move, in decimals, for a unit of log fx, at the marked `spreads`."""
    rows = snapshot.rows.set_index("date")
    rows = rows.reindex(columns=rows.columns.union(list(marks.quotes)))
    credit = zip(marks.credit_columns, spreads, strict=True)
    levels = marks.quotes | {column.name: spread / column.scale for column, spread in credit}
    return np.array(
        [c.scale * move_with_the_currency(rows, c, levels[c.name]) for c in marks.columns]
    )
