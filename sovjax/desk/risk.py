"""How marked positions respond to the market, and to a default."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.desk import hedges
from sovjax.desk.book import arrange_book, check_priceable
from sovjax.desk.day import marks_of, quoted_bonds, warn_of_misses
from sovjax.desk.marking import Marks
from sovjax.desk.pricing import bond_bases, labels, warn_of_gaps
from sovjax.desk.slopes import CHANCES, slopes_of
from sovjax.desk.snapshot import Snapshot
from sovjax.estimation.carrying.drivers import move_with_the_currency
from sovjax.estimation.registry import procedure_for
from sovjax.models.currency_credit import CurrencyCreditModel

_BP, _POINT = 1e-4, 1e-2


class Risk(NamedTuple):
    """What `Fit.risk` returns, in dollars. A table that the model cannot give is empty."""

    positions: pd.DataFrame  # value, cs01, rate01, fx_delta, vega, jump_to_default, fx_delta_linked
    quotes: pd.DataFrame  # each position's change for 1 bp or 1 vol point on each quote
    hedges: pd.DataFrame


def risk_of(snapshot: Snapshot, positions: pd.DataFrame) -> Risk:
    market, model = snapshot.market(), snapshot.model
    check_priceable(positions["kind"], snapshot, market)
    has_options = (
        isinstance(model, CurrencyCreditModel) and snapshot.settings.get("subset") != "cds"
    )
    marks = marks_of(snapshot, market, with_options=has_options)
    tools = hedges.instruments(snapshot, market, marks)
    both = pd.concat([positions, tools]) if len(tools) else positions
    book = arrange_book(both, snapshot, market)
    found = slopes_of(model, marks, market, book, procedure_for(snapshot.name).recovery_of)
    warn_of_misses(snapshot, marks, found.repriced)
    found = found.scaled(bond_bases(quoted_bonds(snapshot, both), book, found.quote))

    def of_kinds(*kinds: str) -> np.ndarray:
        return found.by_quote @ [column.kind in kinds for column in marks.columns]

    linked = found.by_fx * has_options + found.by_quote @ _moves_with_the_currency(
        snapshot, marks, found.spreads
    )
    figures = {
        "value": found.value,
        "cs01": _BP * of_kinds("cds", "spread_bp") / found.five_years,
        "rate01": _BP * found.by_rate,
        "fx_delta": _POINT * found.by_fx,
        "vega": _POINT * (found.by_vol if marks.layout is None else of_kinds("atm")),
        "jump_to_default": found.after_default @ CHANCES - found.value,
        "fx_delta_linked": _POINT * linked,
    }
    table = labels(snapshot, positions).assign(
        **{x: own[: len(positions)] + 0.0 for x, own in figures.items()}
    )
    warn_of_gaps(table)
    by_quote = {
        c.name: c.scale * own for c, own in zip(marks.columns, found.by_quote.T, strict=True)
    }
    each = table[["country", "name"]].join(pd.DataFrame(by_quote))
    each = each.melt(["country", "name"], var_name="quote", value_name="change", ignore_index=False)
    hedged = pd.DataFrame()
    if len(tools):
        hedged = hedges.best_hedges(
            snapshot.country, positions, tools, hedges.exposures(model, found)
        )
    return Risk(table, each.sort_index(kind="stable").reset_index(drop=True), hedged)


def _moves_with_the_currency(snapshot: Snapshot, marks: Marks, spreads: np.ndarray) -> np.ndarray:
    """Each quote's, in decimals, for a unit of log fx. `spreads` are the marked credit quotes."""
    rows = snapshot.rows.set_index("date")
    rows = rows.reindex(columns=rows.columns.union(list(marks.quotes)))
    levels = marks.quotes | {
        c.name: x / c.scale for c, x in zip(marks.credit, spreads, strict=True)
    }
    return np.array(
        [c.scale * move_with_the_currency(rows, c, levels[c.name]) for c in marks.columns]
    )
