"""A book's sensitivities to every quote: through the calibration, against bump-and-refit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.results import Row, hand_over
from benchmarks.timing import compile_seconds, median_seconds, on_one_core
from sovjax.desk.book import Book, arrange_book, book_values
from sovjax.desk.marking import Marks, calibration_slopes, mark, model_at, with_moves
from sovjax.desk.risk import quote_sensitivities
from sovjax.desk.snapshot import Market
from sovjax.estimation.solving import solve
from sovjax.papers.simulate import simulate_country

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


def bump_and_refit(marks: Marks, market: Market, book: Book, step: float = 3e-4) -> np.ndarray:
    """Central differences. Each refit is compiled, and starts from the unbumped solution.

    A smaller step is lost in the refit's tolerance, and a larger one in the curvature.
    """

    def values(bump: np.ndarray) -> np.ndarray:
        problem = replace(with_moves(marks.problem, bump), _starts=marks.values[None, None])
        model = model_at(marks.problem, solve(problem).found.values[0])
        return np.asarray(book_values(model, market.moved(0, bump[-1]), book, "face")[0])

    bumps = step * np.eye(len(marks.columns) + 1)
    return np.column_stack([(values(bump) - values(-bump)) / (2 * step) for bump in bumps])


def measure() -> Iterator[Row]:
    day = simulate_country("Brazil", seed=0)[0].head(1).assign(fx=3.0, local_1y_pct=12.0)
    ((snapshot, positions),) = sj.fit("cdfx", day)._books(POSITIONS, None)
    market = snapshot.market()
    marks, book = mark(snapshot), arrange_book(positions, snapshot, market)
    found = solve(marks.problem).found

    def through_the_calibration() -> np.ndarray:
        slopes = np.asarray(calibration_slopes(marks.problem, found, jax.default_backend()))
        return quote_sensitivities(marks._replace(slopes=slopes), market, book)[1]

    jobs = {
        "sovjax": through_the_calibration,
        "bump and refit": partial(bump_and_refit, marks, market, book),
    }
    compiling = compile_seconds(jobs["sovjax"])
    ours, theirs = (job() for job in jobs.values())
    gap = np.max(np.abs(ours - theirs) / np.abs(theirs).max(axis=1, keepdims=True))
    seconds = median_seconds(jobs, rounds=5)
    yield Row(
        *("{} x {} sensitivities".format(*ours.shape), 1e3 * seconds["sovjax"], "ms"),
        *("Bump and refit", 1e3 * seconds["bump and refit"]),
        at_least=20,
        our_accuracy=f"{gap:.0e} of the largest apart",
        compile_seconds=compiling,
    )


if __name__ == "__main__":
    on_one_core()
    hand_over(measure())
