"""How a solver reports on each lane, since nothing may raise under `jit`."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.errors import ConvergenceWarning
from sovjax.notices import warn


class Status(enum.IntEnum):
    """A status is the outcome of one lane, which is one independent problem in a batch.

    `Status(int(code)).remedy` says what to do about it.
    """

    OK = 0
    NOT_CONVERGED = 1
    INVALID_INPUT = 2
    BELOW_INTRINSIC = 3
    ABOVE_MAXIMUM = 4
    NO_TIME_VALUE = 5
    PAST_BARRIER = 6
    TOO_WIDE = 7
    TOO_TIGHT = 8
    NO_SUCH_STRIKE = 9
    NEGATIVE_HAZARD = 10

    @property
    def remedy(self) -> str:
        return _REMEDIES[self]


_REMEDIES = {
    Status.OK: "Nothing to do.",
    Status.NOT_CONVERGED: "The method did not reach its tolerance. Check for extreme inputs.",
    Status.INVALID_INPUT: "An input is NaN, infinite or out of range. Check the inputs.",
    Status.BELOW_INTRINSIC: (
        "The price is below intrinsic value. Give it undiscounted, as a fraction of the forward."
    ),
    Status.ABOVE_MAXIMUM: (
        "The price is above what any volatility gives. Give it as a fraction of the forward."
    ),
    Status.NO_TIME_VALUE: (
        "The time value is too small to imply a volatility. Use a nearer strike, a later expiry "
        "or float64."
    ),
    Status.PAST_BARRIER: "The exchange rate is at or past the barrier. Raise the barrier.",
    Status.TOO_WIDE: "The spread is wider than certain default would give. Lower the recovery.",
    Status.TOO_TIGHT: (
        "The spread is no wider than the hazard alone gives. Lower the hazard, or check the spread."
    ),
    Status.NO_SUCH_STRIKE: "No strike has this delta. Check its type and size, and the vol.",
    Status.NEGATIVE_HAZARD: "The quote is so low that it needs a negative hazard. Check it.",
}


class Solution(NamedTuple):
    """A solution holds a `value`, and an integer `Status` code for each problem in the batch."""

    value: Any
    status: Array


def solution(value: Array, status: Array) -> Solution:
    """Return the solution, with NaN where the `status` is not `OK`."""
    return Solution(jnp.where(status == Status.OK, value, jnp.nan), status)


def value_or_warn(solution: Solution, what: str) -> Array:
    """Return the value alone. Outside JAX transformations, failed lanes give a warning."""
    if not isinstance(solution.status, jax.core.Tracer):
        codes = np.asarray(solution.status)
        for code in np.unique(codes[codes != Status.OK]):
            count = np.count_nonzero(codes == code)
            message = f"{what}, {count} of {codes.size} values: {Status(code).remedy}"
            warn(Status(code).name.lower(), message, ConvergenceWarning)
    return solution.value
