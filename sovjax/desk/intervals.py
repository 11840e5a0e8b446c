"""Prices, risks and hedges over a posterior's draws, as medians with 90% credible intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.desk.day import warn_of_misses
from sovjax.desk.pricing import Valuer, extrapolated, warn_of_gaps
from sovjax.desk.risk import Risk, risks_of
from sovjax.desk.snapshot import Snapshot

BOOK = "book"  # the `kind` of the row that adds up a country's positions
ENDS = {"q05": 0.05, "q95": 0.95}
_IN_DOLLARS = ("value", "shocked_value", "change", "marked_value")
_TERMS = ["country", "hedge_of", "kind", "maturity", "strike", "coupon_bp"]
_ROUNDING = 1e-6  # relative


def price_intervals(
    snapshot: Snapshot,
    positions: pd.DataFrame,
    models: Sequence[Any],
    shocks: Mapping[str, float],
    overrides: Mapping[str, float],
    *,
    total: bool,
) -> pd.DataFrame:
    valuer = Valuer(snapshot, positions)
    marked, found = zip(*map(valuer.marked, models), strict=True)
    warn_of_misses(snapshot, valuer.marks, np.all(found, axis=0))
    rows = [valuer.fair(m, shocks, overrides) | own for m, own in zip(models, marked, strict=True)]
    draws, table = _stacked(rows, list(rows[0])), valuer.labels
    warn_of_gaps(table.assign(**{name: each.sum(axis=0) for name, each in draws.items()}))
    quoted = snapshot.rows.dropna(axis="columns", how="all").columns
    beyond = extrapolated(table, quoted, snapshot.values["extrapolated_after"])
    if total and len(table) > 1:
        table, draws = _with_the_book(table, draws, _IN_DOLLARS)
        beyond = np.append(beyond, beyond.any())
    shares = _from_devaluation(models, draws, "value", "marked_value")
    return table.assign(**_intervals(draws), **shares, extrapolated=beyond)


def risk_intervals(snapshot: Snapshot, positions: pd.DataFrame, models: Sequence[Any]) -> Risk:
    tables, quotes, hedges = zip(*risks_of(snapshot, positions, models), strict=True)
    figures = list(tables[0].loc[:, "value":])
    table, draws = tables[0].drop(columns=figures), _stacked(tables, figures)
    warn_of_gaps(table.assign(**{name: each.sum(axis=0) for name, each in draws.items()}))
    if len(table) > 1:
        table, draws = _with_the_book(table, draws, figures)
    shares = _from_devaluation(models, draws, "value", "jump_to_default")
    hedged = hedges[0]
    if len(hedged):
        sizes = _stacked(hedges, list(hedged.drop(columns=_TERMS)))
        hedged = hedged[_TERMS].assign(
            **_intervals(sizes), **_from_devaluation(models, sizes, "notional")
        )
    by_quote = quotes[0].assign(**_intervals(_stacked(quotes, ["change"])))
    return Risk(table.assign(**_intervals(draws), **shares), by_quote, hedged)


def _stacked(tables: Sequence[Any], names: Sequence[str]) -> dict[str, np.ndarray]:
    """By column, draws x rows."""
    return {name: np.array([table[name] for table in tables], float) for name in names}


def _with_the_book(
    table: pd.DataFrame, draws: dict[str, np.ndarray], summed: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The intervals of a sum are not the sums of the intervals."""
    book = table.iloc[:1][["date", "country"]].assign(name="The whole book", kind=BOOK)
    return pd.concat([table, book], ignore_index=True), {
        name: np.column_stack([each, each.sum(axis=1) * (1 if name in summed else np.nan)])
        for name, each in draws.items()
    }


def _intervals(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name + suffix: np.quantile(each, share, axis=0)
        for name, each in draws.items()
        for suffix, share in {"": 0.5, **{f"_{end}": x for end, x in ENDS.items()}}.items()
    }


def _from_devaluation(
    models: Sequence[Any], draws: Mapping[str, np.ndarray], *names: str
) -> dict[str, np.ndarray]:
    """The share of each figure's variance that a cubic in the devaluation on default explains."""
    if not hasattr(models[0], "devaluation_on_default"):
        return {}
    falls = pd.Series([float(model.devaluation_on_default()) for model in models])
    # In ranks, as a few draws may lie far out.
    terms, shares = np.vander(falls.rank(pct=True).to_numpy() - 0.5, 4), {}
    for name in names:
        figures = draws[name]
        explained, whole = (
            (terms @ np.linalg.pinv(terms) @ figures).var(axis=0),
            figures.var(axis=0),
        )
        varies = whole > (_ROUNDING * np.abs(figures).max()) ** 2
        shares[f"{name}_from_devaluation"] = varies * explained / np.where(varies, whole, 1)
    return shares
