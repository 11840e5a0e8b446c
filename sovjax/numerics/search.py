"""Maximise a smooth function inside a box, with optax's L-BFGS.

The loop runs in Python. Compiled whole, it would hold a copy of the objective for each branch of
the line search, and could neither report progress nor be interrupted.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]  # the value and its gradient

_LBFGS = optax.scale_by_lbfgs(memory_size=30)
_precondition = jax.jit(_LBFGS.update)
_STEPS_PER_ROUND = 30
_MOST_ROUNDS = 12
_TOLERANCE = 1e-5  # on the gain that a Newton step would bring
_LEAST_CURVATURE = 0.1
_LONGEST_STEP = 1.0
_MARGIN = 1e-3  # nearer to a bound than this counts as on it


class Peak(NamedTuple):
    point: np.ndarray
    value: float
    converged: bool


class _Position(NamedTuple):
    angles: np.ndarray
    cost: float  # minus the objective; infinite where that is not finite
    gradient: np.ndarray


def maximise(objective: Objective, start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Peak:
    """The peak that a climb from `start` reaches. A change of 1 in any coordinate should be large.

    The tolerance is absolute, and suits a log likelihood. Equal bounds fix a coordinate.
    """
    free = upper > lower
    middle, half = (upper + lower)[free] / 2, (upper - lower)[free] / 2

    # A sine folds the real line into the box, so that a peak on a bound is a smooth one.
    def to_point(angles: np.ndarray) -> np.ndarray:
        point = lower.copy()
        point[free] = middle + half * np.sin(angles / half)
        return point

    def evaluate(angles: np.ndarray) -> _Position:
        value, gradient = objective(to_point(angles))
        if not np.isfinite(value + gradient[free].sum()):
            return _Position(angles, np.inf, np.zeros_like(angles))
        return _Position(angles, -value, -gradient[free] * np.cos(angles / half))

    here = evaluate(half * np.arcsin(np.clip((start[free] - middle) / half, -0.995, 0.995)))
    if not np.isfinite(here.cost) or not free.any():
        return Peak(to_point(here.angles), -here.cost, bool(np.isfinite(here.cost)))
    basis, converged = np.eye(len(half)), False
    for _ in range(_MOST_ROUNDS):
        here = _descend(evaluate, here, basis)
        curvatures, axes = np.linalg.eigh(_hessian(evaluate, here))
        basis = axes / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
        if np.sum((here.gradient @ basis) ** 2) / 2 < 10 * _TOLERANCE:
            # A saddle, such as a fold of the sine, has no slope either: try to step off it.
            sides = [-0.1, 0.1] if curvatures[0] < -_LEAST_CURVATURE else []
            others = [evaluate(here.angles + side * basis[:, 0]) for side in sides]
            lowest = min([here, *others], key=lambda position: position.cost)
            converged, here = lowest is here, lowest
        if converged:
            break
    point = to_point(here.angles)
    margin = _MARGIN * np.minimum(upper - lower, 1)
    point = np.where(point - lower < margin, lower, np.where(upper - point < margin, upper, point))
    return Peak(point, -here.cost, converged)


def _descend(
    evaluate: Callable[[np.ndarray], _Position], here: _Position, basis: np.ndarray
) -> _Position:
    """One round of L-BFGS, along axes that make the last measured curvature the identity."""
    travelled = np.zeros(len(basis))
    state = _LBFGS.init(travelled)
    for _ in range(_STEPS_PER_ROUND):
        gradient = here.gradient @ basis
        if gradient @ gradient / 2 < _TOLERANCE:
            break
        with jax.numpy_dtype_promotion("standard"):  # optax mixes integer types
            uphill, state = _precondition(gradient, state, travelled)
        direction = -np.asarray(uphill)
        length, there = _line_search(evaluate, here, basis @ direction)
        if length == 0:
            break
        here, travelled = there, travelled + length * direction
    return here


def _line_search(
    evaluate: Callable[[np.ndarray], _Position], here: _Position, direction: np.ndarray
) -> tuple[float, _Position]:
    """A step that meets Wolfe's conditions, or else the longest found that lowers the cost."""
    slope = here.gradient @ direction
    if not slope < 0:
        return 0.0, here
    longest = _LONGEST_STEP / np.abs(direction).max()
    best, too_long, length = (0.0, here), np.inf, min(1.0, longest)
    for _ in range(12):
        there = evaluate(here.angles + length * direction)
        if there.cost <= here.cost + 1e-4 * length * slope:
            best = (length, there)
            if there.gradient @ direction >= 0.9 * slope or length == longest:
                break
            length = min(4 * length, longest, (length + too_long) / 2)
        elif best[0] > 0:
            break
        else:
            too_long = length
            parabola = -slope * length / (2 * (there.cost - here.cost - slope * length))
            length *= np.clip(parabola, 0.1, 0.5)
    return best


def _hessian(evaluate: Callable[[np.ndarray], _Position], here: _Position) -> np.ndarray:
    step = 1e-6
    nearby = [evaluate(here.angles + step * axis) for axis in np.eye(len(here.angles))]
    rows = np.array([position.gradient - here.gradient for position in nearby]) / step
    return (rows + rows.T) / 2
