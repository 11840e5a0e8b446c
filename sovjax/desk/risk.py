"""How positions respond to the market, and to a default."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.calibration.cdfx.variants import VARIANTS
from sovjax.calibration.problem import Problem
from sovjax.desk import hedges
from sovjax.desk.book import Book, arrange_book, book_values, values_after_default
from sovjax.desk.marking import Marks, mark, model_at
from sovjax.desk.pricing import labels, warn_of_gaps
from sovjax.desk.shocks import BENCHMARK_TENOR, lever_of, moved
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.estimation.registry import procedure_for
from sovjax.market.cds import cds_spread
from sovjax.models.domains import replaced

_BP, _POINT = 1e-4, 1e-2


class Risk(NamedTuple):
    """What `Fit.risk` returns, in dollars. A table that the model cannot give is empty."""

    positions: pd.DataFrame  # value, cs01, rate01, fx_delta, vega, jump_to_default
    quotes: pd.DataFrame  # each position's change for 1 bp or 1 vol point on each quote
    hedges: pd.DataFrame


def risk_of(snapshot: Snapshot, positions: pd.DataFrame) -> Risk:
    market = snapshot.market()
    book = arrange_book(positions, snapshot, market)
    if marks := mark(snapshot):
        risk = _through_the_calibration(snapshot, marks, market, positions)
    else:
        recovery_of = procedure_for(snapshot.name).recovery_of
        columns = jax.tree.map(np.asarray, _direct(snapshot.model, market, book, recovery_of))
        risk = Risk(_table(snapshot, positions, *columns), pd.DataFrame(), pd.DataFrame())
    warn_of_gaps(risk.positions)
    return risk


def _table(snapshot: Snapshot, positions: pd.DataFrame, *columns: np.ndarray) -> pd.DataFrame:
    sizes = {
        "value": 1,
        "cs01": _BP,
        "rate01": _BP,
        "fx_delta": _POINT,
        "vega": _POINT,
        "jump_to_default": 1,
    }
    figures = zip(sizes.items(), columns, strict=True)
    return labels(snapshot, positions).assign(
        **{name: size * column[: len(positions)] + 0.0 for (name, size), column in figures}
    )


@partial(jax.jit, static_argnames="recovery_of")
def _direct(model: Any, market: Market, book: Book, recovery_of: str) -> tuple[Array, ...]:
    """Each input moves alone. For CS01 the model's lever follows the five-year spread."""
    lever = lever_of(model)

    def values(moves: Array) -> tuple[Array, Array]:
        pull, rate, fx, vol = moves
        own = replaced(moved(model, fx, rate, vol), **{lever: getattr(model, lever) + pull})
        spread = cds_spread(own, BENCHMARK_TENOR, market.usd)
        return (
            jnp.append(book_values(own, market.moved(fx, rate), book, recovery_of)[0], spread),
        ) * 2

    slopes, value = jax.jacfwd(values, has_aux=True)(jnp.zeros(4))
    by_lever, *others = slopes[:-1].T
    after = values_after_default(model, market, book, jnp.zeros(1), recovery_of)[0]
    return value[:-1], by_lever / slopes[-1, 0], *others, after - value[:-1]


def quote_sensitivities(marks: Marks, market: Market, book: Book) -> tuple[np.ndarray, ...]:
    """Values; positions x quotes, with the dollar curve last; and slopes in log fx."""
    slopes, value = map(np.asarray, _value_slopes(marks.problem, marks.values, market, book))
    by_quote = slopes[:, :-2] @ marks.slopes
    by_quote[:, -1] += slopes[:, -1]
    return value, by_quote, slopes[:, -2]


@jax.jit
def _value_slopes(
    problem: Problem, marked: Array, market: Market, book: Book
) -> tuple[Array, Array]:
    def values(inputs: Array) -> tuple[Array, Array]:
        model = model_at(problem, inputs[:-2])
        return (book_values(model, market.moved(*inputs[-2:]), book, "face")[0],) * 2

    return jax.jacfwd(values, has_aux=True)(jnp.append(marked, jnp.zeros(2)))


def _through_the_calibration(
    snapshot: Snapshot, marks: Marks, market: Market, positions: pd.DataFrame
) -> Risk:
    model, tools = (
        model_at(marks.problem, marks.values),
        hedges.instruments(snapshot, market, marks),
    )
    book = arrange_book(
        pd.concat([positions, tools]) if len(tools) else positions, snapshot, market
    )
    value, by_quote, by_fx = quote_sensitivities(marks, market, book)
    jumps, chances = hedges.jump_sizes(model)
    on_default = np.asarray(values_after_default(model, market, book, jumps, "face")) - value

    quoted = pd.DataFrame(by_quote[:, :-1], columns=[column.name for column in marks.columns])
    cds, vol = (
        by_quote[:, :-1] @ [c.kind == kind for c in marks.columns] for kind in ("cds", "atm")
    )
    table = _table(
        snapshot, positions, value, cds, by_quote[:, -1], by_fx, vol, chances @ on_default
    )
    each = table[["country", "name"]].join(quoted * [column.scale for column in marks.columns])
    each = each.melt(["country", "name"], var_name="quote", value_name="change", ignore_index=False)
    hedged = pd.DataFrame()
    if len(tools):
        factors = VARIANTS[snapshot.name].factors
        by_factor = by_quote[:, :-1] @ marks.quote_moves(len(factors))
        exposures = hedges.exposures(model, factors, by_fx, by_factor, on_default, chances)
        hedged = hedges.best_hedges(snapshot.country, positions, tools, exposures)
    return Risk(table, each.sort_index(kind="stable").reset_index(drop=True), hedged)
