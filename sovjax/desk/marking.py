"""A model calibrated to one day's quotes, and how that calibration moves with each of them."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.calibration.implicit import following_the_quotes
from sovjax.calibration.likelihood import Estimate, LeastSquares
from sovjax.calibration.problem import Problem, only_lane
from sovjax.data.columns import Column, columns_of
from sovjax.desk.snapshot import Snapshot
from sovjax.errors import ConvergenceWarning, InputError, warn
from sovjax.estimation.preparation import saved_request
from sovjax.estimation.registry import procedure_for
from sovjax.estimation.solving import solve
from sovjax.numerics.status import Status


class Marks(NamedTuple):
    problem: Problem  # of one lane
    values: np.ndarray
    slopes: np.ndarray  # values x (each of the `columns`, in decimals, and then the dollar curve)

    @property
    def columns(self) -> list[Column]:
        return columns_of(self.problem.quotes)

    def quote_moves(self, factors: int) -> np.ndarray:
        """Quotes x the first values: how the quotes move with each, while the other values stay."""
        on_values, on_inputs = map(np.asarray, _error_slopes(self.problem, self.values))
        quoted = slice(-len(self.values))  # the rest are the anchor's
        return -np.linalg.lstsq(on_inputs[quoted, :-1], on_values[quoted, :factors])[0]


def mark(snapshot: Snapshot) -> Marks | None:
    """None for a model that has no calibration to a single day."""
    procedure = procedure_for(snapshot.name)
    if procedure.mark is None:
        return None
    rates, row = snapshot.latest("usd"), snapshot.rows.tail(1)
    usd = [column.name for column in columns_of(row.columns, "usd")]
    row = row.assign(**dict(rates[usd].iloc[0])) if len(rates) else row
    request = saved_request(procedure, snapshot.settings)
    problem = procedure.mark(snapshot.country, row, snapshot.values, request)
    found = solve(problem).found
    status = found.status.item()
    if status == Status.INVALID_INPUT:
        raise InputError(
            f"{snapshot.country} cannot be calibrated to {snapshot.date:%Y-%m-%d}. Check that "
            "date's quotes, or choose another (--date)."
        )
    if status != Status.OK:
        what = "did not converge" if status == Status.NOT_CONVERGED else "misses a quote"
        warn(
            f"{snapshot.country}: the calibration to {snapshot.date:%Y-%m-%d} {what}, so its "
            "sensitivities are rough. Check that date's quotes.",
            ConvergenceWarning,
        )
    problem = replace(problem, _starts=found.values[:, None])  # one shape, however many starts
    slopes = calibration_slopes(problem, found, jax.default_backend())
    return Marks(problem, found.values[0], np.asarray(slopes))


@jax.jit
def model_at(problem: Problem, values: Array) -> Any:
    """The pricing model of the only lane, with no axis for it."""
    lane = only_lane(problem)
    return lane._likelihood.model(values, lane._prepared())


def with_moves(problem: Problem, moves: Array) -> Problem:
    """With each quote, and then the whole dollar curve, higher by one of the `moves`."""
    columns = enumerate(columns_of(problem.quotes))
    quotes = {c.name: problem.quotes[c.name] + moves[n] / c.scale for n, c in columns}
    data = problem._data._replace(forwards=problem._data.forwards + moves[-1])
    return replace(problem, quotes=quotes, _data=data)


@partial(jax.jit, static_argnames="platform")
def calibration_slopes(problem: Problem, found: Estimate, platform: str) -> Array:
    def estimates(moves: Array) -> Array:
        return following_the_quotes(platform, with_moves(problem, moves), found)[0][0]

    return jax.jacfwd(estimates)(jnp.zeros(len(problem.quotes) + 1))


@jax.jit
def _error_slopes(problem: Problem, values: Array) -> tuple[Array, Array]:
    def errors(values: Array, moves: Array) -> Array:
        lane = only_lane(with_moves(problem, moves))
        return cast(LeastSquares, lane._likelihood).errors(values, lane._prepared())

    return jax.jacfwd(errors, (0, 1))(values, jnp.zeros(len(problem.quotes) + 1))
