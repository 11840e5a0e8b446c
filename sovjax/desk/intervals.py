"""Prices, risks and hedges over a posterior's draws, as medians with 90% credible intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.desk.marks import warn_of_unrepriced
from sovjax.desk.pricing import BookValuer, is_extrapolated, warn_of_undefined
from sovjax.desk.risk import Risk, risks_under
from sovjax.desk.snapshot import Snapshot, has_currency

BOOK = "book"  # the `kind` of the row that adds up a country's positions
ENDS = {"q05": 0.05, "q95": 0.95}
_IN_DOLLARS = ("value", "shocked_value", "change", "marked_value")
_HEDGE_TERMS = ["country", "hedge_of", "kind", "maturity", "strike", "coupon_bp"]
_ROUNDING = 1e-6  # relative

Draws = dict[str, np.ndarray]  # by column, draws x rows


def price_intervals(
    snapshot: Snapshot,
    positions: pd.DataFrame,
    shocks: Mapping[str, float],
    overrides: Mapping[str, float],
    *,
    total: bool,
) -> pd.DataFrame:
    """Return one country's rows of `Posterior.price`, and their `total` if it is asked for."""
    valuer = BookValuer(snapshot, positions)
    marked, is_repriced = zip(*map(valuer.marked, snapshot.draws), strict=True)
    warn_of_unrepriced(snapshot, valuer.marks, np.all(is_repriced, axis=0))
    fair = [valuer.fair(model, shocks, overrides) for model in snapshot.draws]
    draws = _stacked(fair, list(fair[0])) | _stacked(marked, list(marked[0]))
    table = valuer.labels
    _warn_of_undefined_draws(table, draws)
    quoted = snapshot.rows.dropna(axis="columns", how="all").columns
    extrapolated = is_extrapolated(table, quoted, snapshot.values["extrapolated_after"])
    if total and len(table) > 1:
        table, draws = _with_total(table, draws, _IN_DOLLARS)
        extrapolated = np.append(extrapolated, extrapolated.any())
    shares = _devaluation_shares(snapshot, draws, "value", "marked_value")
    return table.assign(**_quantiles(draws), **shares, extrapolated=extrapolated)


def risk_intervals(snapshot: Snapshot, positions: pd.DataFrame) -> Risk:
    """Return one country's part of `Posterior.risk`."""
    tables, quotes, hedges = zip(*risks_under(snapshot, positions, snapshot.draws), strict=True)
    figures = list(tables[0].loc[:, "value":])
    table = tables[0].drop(columns=figures)
    draws = _stacked(tables, figures)
    _warn_of_undefined_draws(table, draws)
    if len(table) > 1:
        table, draws = _with_total(table, draws, figures)
    shares = _devaluation_shares(snapshot, draws, "value", "jump_to_default")
    hedge_table = hedges[0]
    if len(hedge_table):
        sizes = _stacked(hedges, list(hedge_table.drop(columns=_HEDGE_TERMS)))
        hedge_table = hedge_table[_HEDGE_TERMS].assign(
            **_quantiles(sizes), **_devaluation_shares(snapshot, sizes, "notional")
        )
    by_quote = quotes[0].assign(**_quantiles(_stacked(quotes, ["change"])))
    return Risk(table.assign(**_quantiles(draws), **shares), by_quote, hedge_table)


def _stacked(tables: Sequence[Any], names: Sequence[str]) -> Draws:
    return {name: np.array([table[name] for table in tables], float) for name in names}


def _warn_of_undefined_draws(table: pd.DataFrame, draws: Draws) -> None:
    # A sum is finite only if every draw is.
    warn_of_undefined(table.assign(**{name: x.sum(axis=0) for name, x in draws.items()}))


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
    devaluations = pd.Series([float(model.devaluation_on_default()) for model in snapshot.draws])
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
