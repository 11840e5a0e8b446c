"""Maximise a smooth function inside a box, with optax's L-BFGS, in one compiled loop.

Rounds of L-BFGS alternate with measurements of the curvature, which precondition the next round and
show whether the maximum is reached. XLA compiles a copy of the objective for each place that calls
it, so the loop calls it once an iteration, and `phase` says what that call was for. That rules out
optax's line searches, which call the objective in loops of their own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from sovjax.numerics.arrays import chosen

# It returns the value, and terms whose gradients are wanted at the maximum.
Objective = Callable[[Array], tuple[Array, Array]]

_LBFGS = optax.scale_by_lbfgs(memory_size=30)
_MOST_ROUNDS = 12
_STEPS_PER_ROUND = 30
_POLISHING_STEPS = 4
_TOLERANCE, _POLISHED = 1e-5, 1e-10  # on the gain that a Newton step would bring
_LONGEST_STEP = 1.0  # in any coordinate
_MOST_TRIES = 12  # on one line
_LEAST_CURVATURE = 0.1
_DIFFERENCE_STEP = 3e-7  # for differences of the gradient
_MARGIN = 1e-3  # nearer to a bound than this counts as on it
# The first four follow a call of the objective.
_FIRST, _LINE_SEARCH, _MEASURING, _LAST, _PRECONDITIONING, _DIRECTING, _ENDING_ROUND, _DONE = range(
    8
)


class Maximum(NamedTuple):
    point: Any
    value: Any  # minus infinity if the start had none
    converged: Any
    terms: Any
    information: Any  # minus the Hessian, with zeros for a fixed coordinate
    scores: Any  # the gradient of each term, on one more axis


class _Box(NamedTuple):
    """A sine folds the real line into the box, so that a maximum on a bound is a smooth one."""

    lower: Array
    upper: Array

    @property
    def free(self) -> Array:
        return self.lower < self.upper

    @property
    def half(self) -> Array:
        return jnp.where(self.free, (self.upper - self.lower) / 2, 1)

    def angles(self, point: Array) -> Array:
        sine = jnp.clip((point - self.lower) / self.half - 1, -0.995, 0.995)
        return jnp.where(self.free, self.half * jnp.arcsin(sine), 0)

    def point(self, angles: Array) -> Array:
        return self.lower + jnp.where(self.free, self.half * (1 + jnp.sin(angles / self.half)), 0)

    def jacobian(self, angles: Array) -> Array:
        return jnp.where(self.free, jnp.cos(angles / self.half), 0)

    def snapped(self, point: Array) -> Array:
        margin = _MARGIN * jnp.minimum(self.upper - self.lower, 1)
        point = jnp.where(self.upper - point < margin, self.upper, point)
        return jnp.where(point - self.lower < margin, self.lower, point)


class _Position(NamedTuple):
    angles: Array
    cost: Array  # minus the objective; infinite where that is not finite
    cost_gradient: Array  # of the cost in the angles
    gradient: Array  # of the objective in the box
    terms: Array


class _Round(NamedTuple):
    """L-BFGS along axes that make the last measured curvature the identity."""

    basis: Array
    travelled: Array
    memory: Any
    steps: Any
    opening_cost: Array
    polishing: Any  # the last measurement found no gradient to speak of
    escape: Array  # a first step off a saddle, such as a fold of the sine


class _LineSearch(NamedTuple):
    """It seeks a step that meets Wolfe's conditions, or else the longest that lowers the cost."""

    cost: Array  # where it starts
    slope: Array
    longest: Array
    length: Array  # of the next trial
    too_long: Array
    best_length: Array  # 0 until a trial has lowered the cost
    tries: Any


class _Search(NamedTuple):
    phase: Any
    here: _Position
    round: _Round
    direction: Array  # along the round's axes
    line: _LineSearch
    best: _Position  # on that line
    measured: Any  # coordinates, in this measurement
    information: Array
    scores: Array
    rounds: Any
    converged: Any


def maximise(
    objective: Objective, start: Array, lower: Array, upper: Array, guess: Array | None = None
) -> Maximum:
    """Return the maximum that a search from `start` reaches.

    A change of 1 in any coordinate should be large. The tolerance is absolute, and suits a log
    likelihood. Equal bounds fix a coordinate. A `guess` at the information there preconditions the
    first round.
    """
    box = _Box(lower, upper)
    with_gradient = jax.jit(jax.value_and_grad(objective, has_aux=True))

    def evaluate(angles: Array, point: Array) -> _Position:
        (value, terms), gradient = with_gradient(point)
        cost_gradient = -jnp.where(box.free, gradient, 0) * box.jacobian(angles)
        finite = jnp.isfinite(value + cost_gradient.sum())
        cost = jnp.where(finite, -value, jnp.inf)
        cost_gradient = jnp.where(finite, cost_gradient, 0)
        return _Position(angles, cost, cost_gradient, gradient, terms)

    def iterate(search: _Search) -> _Search:
        there = evaluate(*_next_trial(search, box))
        search = lax.switch(
            search.phase, [_begin, _search_line, _add_hessian_column, _finish], search, there, box
        )
        for phase, act in {
            _PRECONDITIONING: _precondition,
            _DIRECTING: _choose_direction,
            _ENDING_ROUND: _end_round,
        }.items():
            search = lax.cond(search.phase == phase, act, lambda same, _: same, search, box)
        return search

    with jax.numpy_dtype_promotion("standard"):  # optax mixes integer types
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, start, start))
        here = blank._replace(angles=box.angles(start))
        square = jnp.eye(len(start))
        first = _Search(
            *(_FIRST, here, _new_round(square, here, False, 0 * square[0]), 0 * square[0]),
            *(_new_line_search(blank.cost, blank.cost, start), here, 0),
            0 * square if guess is None else guess,
            *(jnp.zeros((len(start), blank.terms.size)), 0, False),
        )
        end = lax.while_loop(lambda search: search.phase != _DONE, iterate, first)
    point = box.snapped(box.point(end.here.angles))
    here = end.here
    information = (end.information + end.information.T) / 2
    scores = end.scores.T.reshape(*here.terms.shape, -1)
    return Maximum(point, -here.cost, end.converged, here.terms, information, scores)


def _next_trial(search: _Search, box: _Box) -> tuple[Array, Array]:
    """Return the angles and the point at which the objective is next called."""
    step = search.line.length * (search.round.basis @ search.direction)
    step = jnp.where(search.phase == _LINE_SEARCH, step, 0)
    # Values cannot show a gain so near the maximum, but the gradient can. A last Newton step makes
    # the result the same to many digits, however the search got here.
    gradient = search.here.cost_gradient @ search.round.basis
    is_near = (search.phase == _LAST) & search.converged & (gradient @ gradient / 2 < _TOLERANCE)
    angles = search.here.angles + jnp.where(is_near, -search.round.basis @ gradient, step)
    point = box.point(angles) + jnp.where(
        search.phase == _MEASURING, _difference_step(search, box), 0
    )
    return angles, jnp.where(search.phase == _LAST, box.snapped(point), point)


def _difference_step(search: _Search, box: _Box) -> Array:
    """Return a small step in the next free coordinate, towards the middle of the box."""
    due = box.free & (jnp.cumsum(box.free) == search.measured + 1)
    return jnp.where(
        due,
        jnp.where(jnp.sin(search.here.angles / box.half) > 0, -_DIFFERENCE_STEP, _DIFFERENCE_STEP),
        0,
    )


def _begin(search: _Search, there: _Position, box: _Box) -> _Search:
    finite = jnp.isfinite(there.cost)
    free = box.free.any()
    phase = jnp.where(
        finite & free, jnp.where(search.information.any(), _PRECONDITIONING, _DIRECTING), _DONE
    )
    return search._replace(phase=phase, here=there, converged=finite & ~free)


def _new_round(basis: Array, here: _Position, polishing: Any, escape: Array) -> _Round:
    origin = jnp.zeros_like(escape)
    return _Round(basis, origin, _LBFGS.init(origin), 0, here.cost, polishing, escape)


def _choose_direction(search: _Search, box: _Box) -> _Search:
    """Start the next step of the round, or else end the round."""
    now = search.round
    cost_gradient = search.here.cost_gradient @ search.round.basis
    uphill, memory = _LBFGS.update(cost_gradient, now.memory, now.travelled)
    direction = now.escape - jnp.asarray(uphill)
    most, least = chosen(
        now.polishing, (_POLISHING_STEPS, _POLISHED), (_STEPS_PER_ROUND, _TOLERANCE)
    )
    worthwhile = now.escape.any() | (
        (cost_gradient @ cost_gradient / 2 >= least) & (cost_gradient @ direction < 0)
    )
    return search._replace(
        phase=jnp.where(worthwhile & (now.steps < most), _LINE_SEARCH, _ENDING_ROUND),
        round=now._replace(memory=memory, steps=now.steps + 1, escape=0 * now.escape),
        direction=direction,
        line=_new_line_search(search.here.cost, cost_gradient @ direction, now.basis @ direction),
        best=search.here,
    )


def _new_line_search(cost: Array, slope: Array, direction: Array) -> _LineSearch:
    longest = _LONGEST_STEP / jnp.abs(direction).max()
    zero = jnp.zeros_like(cost)
    return _LineSearch(cost, slope, longest, jnp.minimum(1, longest), zero + jnp.inf, zero, 0)


def _after_trial(line: _LineSearch, cost: Array, slope: Array) -> tuple[_LineSearch, Array, Array]:
    """Return the line after a trial, whether that trial is the best, and whether to stop."""
    length = line.length
    meets_armijo = cost <= line.cost + 1e-4 * length * line.slope
    far_enough = (slope >= 0.9 * line.slope) | (length == line.longest)
    longer = jnp.minimum(jnp.minimum(4 * length, line.longest), (length + line.too_long) / 2)
    parabola = -line.slope * length / (2 * (cost - line.cost - line.slope * length))
    ended = jnp.where(meets_armijo, far_enough, line.best_length > 0) | (
        line.tries + 1 >= _MOST_TRIES
    )
    moved = line._replace(
        length=jnp.where(meets_armijo, longer, length * jnp.clip(parabola, 0.1, 0.5)),
        too_long=jnp.where(meets_armijo, line.too_long, length),
        best_length=jnp.where(meets_armijo, length, line.best_length),
        tries=line.tries + 1,
    )
    return moved, meets_armijo, ended


def _search_line(search: _Search, there: _Position, box: _Box) -> _Search:
    now = search.round
    line, meets_armijo, ended = _after_trial(
        search.line, there.cost, there.cost_gradient @ now.basis @ search.direction
    )
    # So near the maximum, rounding would use up all of a line's tries.
    ended |= now.polishing & (line.tries >= 2)
    best = chosen(meets_armijo, there, search.best)
    moved = jnp.where(ended, line.best_length, 0)
    return search._replace(
        phase=jnp.where(ended, jnp.where(moved > 0, _DIRECTING, _ENDING_ROUND), _LINE_SEARCH),
        here=chosen(ended, best, search.here),
        round=now._replace(travelled=now.travelled + moved * search.direction),
        line=line,
        best=best,
    )


def _end_round(search: _Search, box: _Box) -> _Search:
    """Stop if the round only polished the maximum, or else measure the curvature."""
    converged = search.round.polishing & (
        search.round.opening_cost - search.here.cost < 100 * _TOLERANCE
    )
    phase = jnp.where(converged | (search.rounds >= _MOST_ROUNDS), _LAST, _MEASURING)
    return search._replace(phase=phase, measured=0, converged=converged)


def _add_hessian_column(search: _Search, there: _Position, box: _Box) -> _Search:
    difference_step = _difference_step(search, box)[:, None]
    here = search.here
    information_column = (
        jnp.where(box.free, here.gradient - there.gradient, 0) / difference_step.sum()
    )
    score_column = (there.terms - here.terms).ravel() / difference_step.sum()
    return search._replace(
        phase=jnp.where(search.measured + 1 < box.free.sum(), _MEASURING, _PRECONDITIONING),
        measured=search.measured + 1,
        information=jnp.where(difference_step != 0, information_column, search.information),
        scores=jnp.where(difference_step != 0, score_column, search.scores),
    )


def _precondition(search: _Search, box: _Box) -> _Search:
    """Start a round from the measured curvature."""
    here = search.here
    jacobian = box.jacobian(search.here.angles)
    fold = jnp.where(box.free, here.gradient * jnp.sin(here.angles / box.half) / box.half, 1)
    known = jnp.where(jnp.isfinite(search.information), search.information, 0)
    curvatures, axes = jnp.linalg.eigh(jacobian[:, None] * known * jacobian + jnp.diag(fold))
    basis = jnp.where(box.free[:, None], axes, 0) / jnp.sqrt(
        jnp.maximum(jnp.abs(curvatures), _LEAST_CURVATURE)
    )
    cost_gradient = here.cost_gradient @ basis
    flat = (cost_gradient @ cost_gradient / 2 < 10 * _TOLERANCE) & (search.measured > 0)
    side = jnp.where(
        flat & (curvatures[0] < -_LEAST_CURVATURE), -jnp.copysign(0.1, cost_gradient[0]), 0
    )
    escape = jnp.zeros_like(cost_gradient).at[0].set(side)
    return search._replace(
        phase=_DIRECTING, round=_new_round(basis, here, flat, escape), rounds=search.rounds + 1
    )


def _finish(search: _Search, there: _Position, box: _Box) -> _Search:
    return search._replace(phase=_DONE, here=there)
