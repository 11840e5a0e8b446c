"""Maximise a batch of smooth functions inside boxes, each from several starts, in one loop.

A lane is one function. Each of its starts is searched by BFGS. The curvature is then measured at
the best alone, by differences of the gradient, and shows whether the maximum is reached.

Every evaluation that is wanted, for a search or for a difference, waits in one queue, and each turn
of the loop takes a batch from it. So a search that has ended gives up its place, the memory is that
of one batch, and XLA compiles only one copy of the objective.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.numerics import bfgs
from sovjax.numerics.arrays import chosen, vmapped
from sovjax.numerics.bfgs import Box, Evaluation, Search, checked_evaluation
from sovjax.numerics.platform import batch_memory, map_by_platform, on_cpu

# Of a point and a lane's data. It returns the value, and terms whose gradients are wanted.
Objective = Callable[[Array, Any], tuple[Array, Array]]

SAME_MAXIMUM = 0.5  # in log likelihood: what moving one parameter by its standard error costs
_TIE = 1e-4  # within which rounding may decide the order of two searches
_MOST_MEASUREMENTS = 6
_DIFFERENCE_STEP = 3e-7  # for differences of the gradient
_WORKSPACE = 2  # a gradient's memory, as a multiple of what its forward pass keeps
_SEARCHING, _MEASURING, _POLISHING, _FINISHED = range(4)


class Ends(NamedTuple):
    """Where each start's search ended, by lane and start."""

    points: Any  # NaN if the start was not tried
    objectives: Any  # minus infinity if the start had none
    converged: Any


class Maximum(NamedTuple):
    """The best of each lane's searches."""

    point: Any
    value: Any
    converged: Any
    terms: Any
    information: Any  # minus the Hessian, with zeros for a fixed coordinate
    scores: Any  # the gradient of each term, on one more axis
    ends: Ends


class _Lane(NamedTuple):
    searches: Search  # by start
    is_held_back: Array  # by start
    shifted: Evaluation  # by coordinate, at the best point plus a small step in that one
    is_wanted: Array  # by coordinate, whether that evaluation is yet to be made
    stage: Array
    best: Array  # the number of a start
    measured: Search  # the best, as it stood when its curvature was last measured
    measurements: Array
    converged: Array


def maximise(
    objective: Objective,
    data: Any,
    starts: Array,
    box: Box,
    information: Array | None = None,
    first_starts: ArrayLike | None = None,
) -> Maximum:
    """Return each lane's highest maximum, from `starts` of lanes x starts x coordinates.

    A change of 1 in any coordinate should be large. The tolerance is absolute, and suits a log
    likelihood. Equal bounds fix a coordinate, and a start of NaN is not tried. A guess at each
    lane's `information` shortens its searches, unless it is all zeros. The starts after the
    `first_starts`, which may be by lane, are tried only if no two of those reach the best maximum.
    """
    lane_count, start_count, size = starts.shape
    objective = jax.jit(objective)
    evaluate = jax.jit(partial(_evaluate, objective))
    example = jax.tree.map(itemgetter(0), (starts[:, 0], data, box))
    zeros = jax.tree.map(jnp.zeros_like, evaluate.eval_shape(*example))
    batch_size = _batch_size(objective, example, lane_count * max(start_count, size))

    def queue(lanes: _Lane) -> Array:
        return jnp.hstack([lanes.searches.is_running, lanes.is_wanted])

    def turn(lanes: _Lane) -> _Lane:
        lane, task = jnp.divmod(_next_batch(queue(lanes).ravel(), batch_size), start_count + size)
        is_search = task < start_count
        # An index beyond the end is clipped when it is read, and dropped when it is written.
        coordinate = jnp.where(is_search, size, task - start_count)
        searches = _rows(lanes.searches, lane, task)
        boxes = _rows(box, lane)
        shifted = vmapped(_shifted_point, (_rows(lanes.measured.angles, lane), coordinate, boxes))
        points = jnp.where(is_search[:, None], searches.trial, shifted)
        there = vmapped(lambda row: evaluate(*row), (points, _rows(data, lane), boxes))
        searches = vmapped(lambda row: bfgs.advance(*row), (searches, there, boxes))
        return lanes._replace(
            searches=_with_rows(lanes.searches, searches, lane, task),
            shifted=_with_rows(lanes.shifted, there, lane, coordinate),
            is_wanted=lanes.is_wanted.at[lane, coordinate].set(False, mode="drop"),
        )

    def next_round(lanes: _Lane) -> _Lane:
        lanes = lax.while_loop(lambda lanes: queue(lanes).any(), turn, lanes)
        return vmapped(lambda row: _next_stage(*row), (lanes, box))

    def is_unfinished(lanes: _Lane) -> Array:
        return jnp.any(lanes.stage != _FINISHED) | queue(lanes).any()

    at_first = jnp.broadcast_to(start_count if first_starts is None else first_starts, lane_count)
    first = vmapped(lambda row: _first_stage(zeros, *row), (at_first, starts, box, information))
    last = lax.while_loop(is_unfinished, next_round, first)
    return vmapped(lambda row: _maximum(*row), (last, box))


def best_start(values: Array, converged: Array) -> Array:
    """Return the number of the highest search.

    One that converged is preferred to one that is slightly higher, and the first to one that ties.
    """
    ranks = jnp.where(jnp.isnan(values), -jnp.inf, values + jnp.where(converged, SAME_MAXIMUM, 0))
    return jnp.argmax(ranks >= ranks.max() - _TIE)


def _evaluate(objective: Objective, point: Array, data: Any, box: Box) -> Evaluation:
    (value, terms), gradient = jax.value_and_grad(objective, has_aux=True)(point, data)
    return checked_evaluation(value, gradient, terms, box)


def _batch_size(objective: Objective, example: tuple[Array, Any, Box], most: int) -> int:
    """Return how many evaluations to make at once. A CPU gains nothing from more than one."""
    if on_cpu():
        return 1

    def kept_for_gradient(point: Array, data: Any) -> Any:
        return jax.vjp(lambda point: objective(point, data)[0], point)[1]

    kept = jax.tree.leaves(jax.eval_shape(kept_for_gradient, *example[:2]))
    size = _WORKSPACE * sum(array.size * array.dtype.itemsize for array in kept)
    return int(min(max(batch_memory() // max(size, 1), 1), most))


def _next_batch(is_waiting: Array, size: int) -> Array:
    """Return the first tasks that are waiting. If there are too few, the first is repeated."""
    first = jnp.argmax(is_waiting)
    return first[None] if size == 1 else jnp.flatnonzero(is_waiting, size=size, fill_value=first)


def _rows(tree: Any, *index: Array) -> Any:
    return jax.tree.map(lambda field: jnp.asarray(field).at[index].get(mode="clip"), tree)


def _with_rows(tree: Any, rows: Any, *index: Array) -> Any:
    return jax.tree.map(lambda field, new: field.at[index].set(new, mode="drop"), tree, rows)


def _difference_steps(angles: Array, box: Box) -> Array:
    """Return a small step in each coordinate, towards the middle of the box."""
    return jnp.where(jnp.sin(angles / box.half) > 0, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)


def _shifted_point(row: tuple[Array, Array, Box]) -> Array:
    angles, coordinate, box = row
    is_moved = jnp.arange(len(angles)) == coordinate
    return box.point(angles) + jnp.where(is_moved, _difference_steps(angles, box), 0)


def _first_stage(
    zeros: Evaluation, first_starts: Array, starts: Array, box: Box, information: Array | None
) -> _Lane:
    searches = jax.vmap(partial(bfgs.begin, box=box, zeros=zeros))(starts)
    if information is not None:
        # On a CPU, a batch of factorisations can deadlock XLA's thread pool.
        guesses = map_by_platform(
            lambda search: bfgs.restart(search, information, box)[0], searches
        )
        searches = searches._replace(
            inverse_hessian=jnp.where(information.any(), guesses.inverse_hessian, 0)
        )
    count, size = starts.shape
    is_first = jnp.arange(count) < first_starts
    return _Lane(
        searches=searches._replace(is_running=searches.is_running & is_first),
        is_held_back=searches.is_running & ~is_first,
        shifted=jax.tree.map(lambda field: jnp.broadcast_to(field, (size, *field.shape)), zeros),
        is_wanted=jnp.zeros(size, bool),
        stage=jnp.int32(_SEARCHING),
        best=jnp.zeros((), int),
        measured=jax.tree.map(itemgetter(0), searches),
        measurements=jnp.int32(0),
        converged=jnp.asarray(False),
    )


def _next_stage(lane: _Lane, box: Box) -> _Lane:
    """Move on a lane that has no evaluation waiting.

    After searching, it tries any starts that were held back, if it needs them, and then measures
    the curvature at the best. If the gradient there is small against the curvature, it polishes
    that point, and otherwise it searches on. Polishing that gains little finishes the lane, and
    any other is followed by a new measurement.
    """
    searches = lane.searches
    highest = best_start(searches.here.value, searches.evaluations_left > 0)
    best = jnp.where(lane.measurements == 0, highest, lane.best)
    search = _rows(searches, best)
    restarted, is_flat = bfgs.restart(search, _derivatives(lane, box)[0], box)

    is_finite = jnp.isfinite(search.here.value)
    gain = search.here.value - lane.measured.here.value
    is_polished = (lane.stage == _POLISHING) & (gain < 100 * bfgs.TOLERANCE)
    converged = lane.converged | is_polished | (is_finite & ~box.free.any())
    has_searched = (lane.stage == _SEARCHING) | (lane.stage == _POLISHING)
    measures = has_searched & is_finite & ~converged & (lane.measurements < _MOST_MEASUREMENTS)
    restarts = lane.stage == _MEASURING
    finishes = has_searched & is_finite & ~measures

    search = chosen(restarts, restarted, chosen(finishes, bfgs.finish(search, box), search))
    after_measuring = jnp.where(is_flat, _POLISHING, _SEARCHING)
    stage = jnp.where(measures, _MEASURING, jnp.where(restarts, after_measuring, _FINISHED))
    moved = lane._replace(
        searches=_with_rows(searches, search, best),
        is_wanted=measures & box.free,
        stage=stage.astype(lane.stage.dtype),
        best=best,
        measured=chosen(measures, search, lane.measured),
        measurements=jnp.where(measures, lane.measurements + 1, lane.measurements),
        converged=converged,
    )

    agreed = jnp.sum(searches.here.value > searches.here.value[best] - SAME_MAXIMUM)
    tries_more = (lane.measurements == 0) & lane.is_held_back.any() & (agreed < 2)
    with_other_starts = lane._replace(
        searches=searches._replace(is_running=lane.is_held_back),
        is_held_back=jnp.zeros_like(lane.is_held_back),
    )
    return chosen(tries_more, with_other_starts, moved)


def _derivatives(lane: _Lane, box: Box) -> tuple[Array, Array]:
    """Return the information and the scores, from the last measurement."""
    measured = lane.measured.here
    steps = _difference_steps(lane.measured.angles, box)
    is_measured = box.free & (lane.measurements > 0)
    information = jnp.where(is_measured, (measured.gradient - lane.shifted.gradient).T / steps, 0)
    information = jnp.where(is_measured & jnp.isinf(lane.shifted.value), jnp.nan, information)
    scores = jnp.moveaxis(lane.shifted.terms - measured.terms, 0, -1) / steps
    return (information + information.T) / 2, jnp.where(is_measured, scores, 0)


def _maximum(lane: _Lane, box: Box) -> Maximum:
    searches = lane.searches
    is_best = jnp.arange(len(searches.angles)) == lane.best
    has_stopped = (searches.evaluations_left > 0) & jnp.isfinite(searches.here.value)
    is_untried = lane.is_held_back | jnp.isnan(searches.angles).any(axis=1)
    ends = Ends(
        points=jnp.where(is_untried[:, None], jnp.nan, searches.point),
        objectives=searches.here.value,
        converged=jnp.where(is_best, lane.converged, has_stopped),
    )
    point, value, converged = _rows(ends, lane.best)
    information, scores = _derivatives(lane, box)
    return Maximum(
        point, value, converged, searches.here.terms[lane.best], information, scores, ends
    )
