"""A book's sensitivities to every quote: through the marks, against bumping and marking again."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds, median_seconds, on_one_core
from sovjax.desk.book import Book, build_book
from sovjax.desk.holdings import holdings_by_country
from sovjax.desk.marking import marked_values
from sovjax.desk.marks import Marks, marks_of
from sovjax.desk.sensitivities import sensitivities_of
from sovjax.desk.snapshot import Market, snapshot_of_fit
from sovjax.papers.simulate import simulate_country
from sovjax.runner.rows import cached_jit

POSITIONS = pd.DataFrame(
    {
        "kind": ["cds", "local_cds", "bond", "call", "put"],
        "maturity": ["5y", "3y", "7y", "6m", "1y"],
        "notional": [1e7, -2e7, 5e6, -3e6, 4e6],
        "coupon_bp": [100, 500, None, None, None],
        "coupon_pct": [None, None, 6, None, None],
        "strike": [None, None, None, 3.3, 3.0],
    }
)


def marked_book(fit: sj.Fit) -> tuple[Any, Marks, Market, Book]:
    ((snapshot, positions),) = holdings_by_country(fit, POSITIONS, None, snapshot_of_fit)
    market = snapshot.market()
    marks = marks_of(snapshot, market, with_options=True)
    return snapshot.model, marks, market, build_book(positions, snapshot, market)


def bump_and_mark(model: Any, marks: Marks, market: Market, book: Book) -> np.ndarray:
    """Return central differences of the compiled marking in each quote, and in the dollar curve."""
    mark = cached_jit(partial(marked_values, "face"))

    def values(bump: np.ndarray) -> np.ndarray:
        return mark(model, marks, bump[:-1], market.shocked(0, bump[-1]), book)[0]

    bumps = 1e-5 * np.eye(len(marks.columns) + 1)
    return np.column_stack([(values(bump) - values(-bump)) / 2e-5 for bump in bumps])


def measure() -> Iterator[Row]:
    day = simulate_country("Brazil", seed=0)[0].head(1).assign(fx=3.0, local_1y_pct=12.0)
    fit = sj.fit("cdfx", day)
    inputs = marked_book(fit)

    def through_the_marks() -> np.ndarray:
        (derivatives,) = sensitivities_of(fit._spec, [[inputs]])
        return np.column_stack([derivatives.by_quote[0], derivatives.by_rate[0]])

    jobs: dict[str, Callable[[], np.ndarray]] = {
        "sovjax": through_the_marks,
        "bumps": partial(bump_and_mark, *inputs),
    }
    compiling = compile_seconds(jobs["sovjax"])
    ours, theirs = (job() for job in jobs.values())
    gap = np.max(np.abs(ours - theirs) / np.abs(theirs).max(axis=1, keepdims=True))
    seconds = median_seconds(jobs, rounds=5)
    yield Row(
        *("{} x {} sensitivities".format(*ours.shape), 1e3 * seconds["sovjax"], "ms"),
        *("Bump and mark again", 1e3 * seconds["bumps"]),
        our_accuracy=f"{gap:.0e} of the largest apart",
        compile_seconds=compiling,
    )


if __name__ == "__main__":
    on_one_core()
    print_rows(measure())
