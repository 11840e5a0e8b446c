"""Prices, risks and hedges over a posterior's draws, as medians with 90% credible intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sovjax.desk.batching import CaseTable
from sovjax.desk.holdings import Holding
from sovjax.desk.pricing import (
    is_extrapolated,
    marked_prices,
    price_columns,
    valuers_of,
    warn_of_undefined,
)
from sovjax.desk.risk import Risk, risks_under
from sovjax.desk.shocks import Scenario
from sovjax.desk.snapshot import Snapshot, has_currency
from sovjax.desk.totals import BOOK, IN_DOLLARS, TOTAL, total_labels
from sovjax.numerics.arrays import stack
from sovjax.runner.programs import Effort

ENDS = {"q05": 0.05, "q95": 0.95}
_SUBTOTAL = "The whole book"  # the `name` of one country's sum, among several
_PAIRINGS = 20_000  # of independent countries' draws
_ROUNDING = 1e-6  # relative

Draws = dict[str, np.ndarray]  # by column, draws x rows


def price_intervals(
    holdings: Sequence[Holding], scenario: Scenario | None, *, total: bool, pooled: bool
) -> pd.DataFrame:
    """Return the table of `Posterior.price`, with totals if they are asked for."""
    valuers = valuers_of(holdings)
    on_marks = marked_prices(valuers, [list(map(x.marked_case, x.snapshot.draws)) for x in valuers])
    marked = [x.marked_columns(*y) for x, y in zip(valuers, on_marks, strict=True)]
    fair, moved = price_columns(valuers, marked, scenario)
    tables = []
    for valuer, fair_draws, marked_draws in zip(valuers, fair, marked, strict=True):
        snapshot = valuer.snapshot
        draws = fair_draws | marked_draws
        warn_of_undefined(CaseTable(valuer.labels, draws), len(snapshot.draws))
        quoted = snapshot.rows.dropna(axis="columns", how="all").columns
        extrapolated = is_extrapolated(valuer.labels, quoted, snapshot.values["extrapolated_after"])
        tables.append(CaseTable(valuer.labels.assign(extrapolated=extrapolated), draws))
    snapshots = [valuer.snapshot for valuer in valuers]
    summed = IN_DOLLARS if total else ()
    table = _positions(snapshots, tables, summed, ("value", "marked_value"), pooled)
    table["extrapolated"] = table.pop("extrapolated")  # after the figures
    if scenario:
        by_country = dict(zip((x.country for x in snapshots), moved, strict=True))
        table["moved"] = table["country"].map(by_country).where(table["kind"] != BOOK, "")
    return table


def risk_intervals(holdings: Sequence[Holding], *, pooled: bool) -> Risk:
    """Return the tables of `Posterior.risk`."""
    snapshots = [holding.snapshot for holding in holdings]
    risks = list(risks_under(holdings, [snapshot.draws for snapshot in snapshots], Effort.FULL))
    tables = [risk.positions for risk in risks]
    explained = "value", "jump_to_default"
    quotes = [labels.assign(**_quantiles(changes)) for _, (labels, changes), _ in risks]
    hedges = [
        _with_quantiles(snapshot, risk.hedges, ["notional"])
        if len(risk.hedges.labels)
        else risk.hedges.labels
        for snapshot, risk in zip(snapshots, risks, strict=True)
    ]
    return Risk(
        _positions(snapshots, tables, list(tables[0].figures), explained, pooled),
        pd.concat(quotes, ignore_index=True),
        pd.concat(hedges, ignore_index=True),
    )


def _positions(
    snapshots: Sequence[Snapshot],
    tables: Sequence[CaseTable],
    summed: Sequence[str],
    explained: Sequence[str],
    pooled: bool,
) -> pd.DataFrame:
    """Return the positions' intervals, and those of their totals if any figures are `summed`.

    Each draw is added up, since a sum's interval is not the sum of the intervals.
    """
    are_several = len(tables) > 1
    parts = []
    for snapshot, table in zip(snapshots, tables, strict=True):
        if summed and (len(table.labels) > 1 or not are_several):
            table = _with_sum(table, summed, _SUBTOTAL if are_several else TOTAL)
        parts.append(_with_quantiles(snapshot, table, explained))
    if summed and are_several:
        labels = total_labels(pd.concat([table.labels for table in tables]))
        parts.append(labels.assign(**_quantiles(_joint_sums(tables, summed, pooled))))
    return pd.concat(parts, ignore_index=True)


def _with_sum(table: CaseTable, summed: Sequence[str], name: str) -> CaseTable:
    labels = pd.concat([table.labels, total_labels(table.labels, name)], ignore_index=True)
    draws = {
        figure: np.column_stack([x, x.sum(axis=1) if figure in summed else np.full(len(x), np.nan)])
        for figure, x in table.figures.items()
    }
    return CaseTable(labels, draws)


def _joint_sums(tables: Sequence[CaseTable], summed: Sequence[str], pooled: bool) -> Draws:
    """Return draws of the sums over all countries.

    A pooled posterior's draws are joint. Other countries' are independent, but may come from the
    same random numbers and differ in count, so they are paired at random.
    """
    counts = [len(table.figures["value"]) for table in tables]
    rng = np.random.default_rng(0)
    rows = [
        slice(None) if pooled else rng.permutation(np.arange(_PAIRINGS) % count) for count in counts
    ]
    return {
        name: np.sum(
            [x.figures[name].sum(axis=1)[n] for x, n in zip(tables, rows, strict=True)], axis=0
        )[:, None]
        for name in summed
        if name in tables[0].figures
    }


def _with_quantiles(snapshot: Snapshot, table: CaseTable, explained: Sequence[str]) -> pd.DataFrame:
    shares = _devaluation_shares(snapshot, table.figures, *explained)
    return table.labels.assign(**_quantiles(table.figures), **shares)


def _quantiles(draws: Draws) -> dict[str, np.ndarray]:
    levels = {"": 0.5} | {f"_{end}": level for end, level in ENDS.items()}
    return {
        name + suffix: np.quantile(figures, level, axis=0)
        for name, figures in draws.items()
        for suffix, level in levels.items()
    }


def _devaluation_shares(snapshot: Snapshot, draws: Draws, *names: str) -> dict[str, np.ndarray]:
    """Return the share of each figure's variance that a cubic in the devaluation explains."""
    if not has_currency(snapshot.model):
        return {}
    devaluations = pd.Series(np.asarray(stack(snapshot.draws).devaluation_on_default()))
    # The cubic is in ranks, as a few draws may lie far out.
    regressors = np.vander(devaluations.rank(pct=True).to_numpy() - 0.5, 4)
    shares = {}
    for name in names:
        figures = draws[name]
        explained = (regressors @ np.linalg.pinv(regressors) @ figures).var(axis=0)
        variance = figures.var(axis=0)
        varies = variance > (_ROUNDING * np.abs(figures).max()) ** 2
        # A figure that is undefined keeps an undefined share.
        shares[f"{name}_from_devaluation"] = explained / np.where(varies, variance, np.inf)
    return shares
