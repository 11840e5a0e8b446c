"""Prices, risks and hedges over a posterior's draws, as medians with 90% credible intervals."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sovjax.desk.batching import CaseTable
from sovjax.desk.holdings import Holding
from sovjax.desk.pricing import (
    fair_prices,
    is_extrapolated,
    marked_prices,
    valuers_of,
    warn_of_undefined,
)
from sovjax.desk.risk import CaseRisk, Risk, concatenated, risks_under
from sovjax.desk.snapshot import Snapshot, has_currency
from sovjax.numerics.arrays import stack
from sovjax.runner.programs import Effort

BOOK = "book"  # the `kind` of the row that adds up a country's positions
ENDS = {"q05": 0.05, "q95": 0.95}
_IN_DOLLARS = ("value", "shocked_value", "change", "marked_value")
_ROUNDING = 1e-6  # relative

Draws = dict[str, np.ndarray]  # by column, draws x rows


def price_intervals(
    holdings: Sequence[Holding],
    shocks: Mapping[str, float],
    overrides: Mapping[str, float],
    *,
    total: bool,
) -> pd.DataFrame:
    """Return the table of `Posterior.price`, with each country's `total` if it is asked for."""
    valuers = valuers_of(holdings)
    fair = fair_prices(valuers, shocks, overrides)
    marked = marked_prices(valuers, [list(map(x.marked_case, x.snapshot.draws)) for x in valuers])
    tables = []
    for valuer, fair_draws, on_marks in zip(valuers, fair, marked, strict=True):
        snapshot = valuer.snapshot
        table = valuer.labels
        draws = fair_draws | valuer.marked_columns(*on_marks)
        warn_of_undefined(CaseTable(table, draws), len(snapshot.draws))
        quoted = snapshot.rows.dropna(axis="columns", how="all").columns
        extrapolated = is_extrapolated(table, quoted, snapshot.values["extrapolated_after"])
        if total and len(table) > 1:
            table, draws = _with_total(table, draws, _IN_DOLLARS)
            extrapolated = np.append(extrapolated, extrapolated.any())
        shares = _devaluation_shares(snapshot, draws, "value", "marked_value")
        tables.append(table.assign(**_quantiles(draws), **shares, extrapolated=extrapolated))
    return pd.concat(tables, ignore_index=True)


def risk_intervals(holdings: Sequence[Holding]) -> Risk:
    """Return the tables of `Posterior.risk`."""
    snapshots = [holding.snapshot for holding in holdings]
    risks = risks_under(holdings, [snapshot.draws for snapshot in snapshots], Effort.FULL)
    return concatenated(map(_risk_quantiles, snapshots, risks))


def _risk_quantiles(snapshot: Snapshot, risk: CaseRisk) -> Risk:
    (table, draws), (quotes, changes), (hedges, sizes) = risk
    if len(table) > 1:
        table, draws = _with_total(table, draws, list(draws))
    shares = _devaluation_shares(snapshot, draws, "value", "jump_to_default")
    if len(hedges):
        hedges = hedges.assign(
            **_quantiles(sizes), **_devaluation_shares(snapshot, sizes, "notional")
        )
    return Risk(
        table.assign(**_quantiles(draws), **shares), quotes.assign(**_quantiles(changes)), hedges
    )


def _with_total(
    table: pd.DataFrame, draws: Draws, summed: Sequence[str]
) -> tuple[pd.DataFrame, Draws]:
    """Add a row that sums each draw, since a sum's interval is not the sum of the intervals."""
    total = table.iloc[:1][["date", "country"]].assign(name="The whole book", kind=BOOK)
    return pd.concat([table, total], ignore_index=True), {
        name: np.column_stack([x, x.sum(axis=1) if name in summed else np.full(len(x), np.nan)])
        for name, x in draws.items()
    }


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
