"""One search for a maximum inside a box, by BFGS with a backtracking line search.

The caller evaluates the objective at `Search.trial` and passes the result to `advance`. That
neither loops nor branches, so any number of searches can share one batched call of the objective.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sovjax.numerics.arrays import chosen

TOLERANCE = 1e-5  # on the gain that a Newton step would bring
_POLISHED = 1e-15  # the same at the very end, so that any route gives the same many digits
_CLOSE = 1e-9  # the same for a search that is not polished
_MOST_EVALUATIONS = 300
_POLISHING_EVALUATIONS = 6
_LONGEST_STEP = 1.0  # in any coordinate
_FIRST_CURVATURES = 1.0, 1e3  # the range of the guess that a search starts with
_LEAST_CURVATURE = 0.1
_MOST_GROWTH = 4.0  # of the inverse Hessian in one step
_ROUNDING = 1e-13  # of the objective, as a share of its size
_MARGIN = 1e-3  # nearer to a bound than this counts as on it
_LOSS_TO_REACH_BOUND = 1e-3  # unless moving there costs more of the objective than this


class Box(NamedTuple):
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


class Evaluation(NamedTuple):
    value: Array  # minus infinity where it or the gradient is not finite
    gradient: Array  # in the box's coordinates, and zero in a fixed one
    terms: Any


def checked_evaluation(value: Array, gradient: Array, terms: Any, box: Box) -> Evaluation:
    """Return an evaluation that the search rejects if the value or a free slope is not finite."""
    gradient = jnp.where(box.free, gradient, 0)
    is_finite = jnp.isfinite(value + gradient.sum())
    return Evaluation(
        jnp.where(is_finite, value, -jnp.inf), jnp.where(is_finite, gradient, 0), terms
    )


class Search(NamedTuple):
    """The steps and the inverse Hessian are in the box's angles."""

    point: Array  # the last that was accepted, in the box's coordinates
    angles: Array  # of that point
    here: Evaluation
    inverse_hessian: Array  # of minus the objective. It is zero until there is a guess
    step: Array  # to the next trial
    trial: Array  # in the box's coordinates
    tolerance: Array
    allowed_loss: Array  # of the objective, in a trial that is accepted all the same
    evaluations_left: Array
    is_running: Array


def begin(start: Array, box: Box, zeros: Evaluation) -> Search:
    """Return a search whose first trial is its start. From NaN, it does not run.

    `zeros` gives the shapes of an evaluation.
    """
    angles = jnp.where(jnp.isnan(start), jnp.nan, box.angles(start))
    return Search(
        point=box.point(angles),
        angles=angles,
        here=zeros._replace(value=jnp.full_like(zeros.value, -jnp.inf)),
        inverse_hessian=jnp.zeros((len(start), len(start)), start.dtype),
        step=jnp.zeros_like(start),
        trial=box.point(angles),
        tolerance=jnp.asarray(TOLERANCE, start.dtype),
        allowed_loss=jnp.zeros((), start.dtype),
        evaluations_left=jnp.int32(_MOST_EVALUATIONS),
        is_running=~jnp.isnan(start).any(),
    )


def advance(search: Search, there: Evaluation, box: Box) -> Search:
    """Accept the trial if it meets Armijo's condition, and otherwise try a shorter step."""
    here = search.here
    gradient = here.gradient * box.jacobian(search.angles)
    slope = jnp.sum(gradient * search.step)
    # Values cannot show a gain very near the maximum, but the gradient still can.
    allowed_loss = search.allowed_loss + _ROUNDING * jnp.abs(here.value)
    is_accepted = there.value >= here.value + 1e-4 * slope - allowed_loss

    angles = search.angles + search.step
    new_gradient = there.gradient * box.jacobian(angles)
    inverse_hessian = _updated(search.inverse_hessian, search.step, gradient - new_gradient)
    first_curvature = jnp.clip(jnp.abs(new_gradient).max(), *_FIRST_CURVATURES)
    first_guess = jnp.diag(jnp.where(box.free, 1 / first_curvature, 0))
    inverse_hessian = jnp.where(inverse_hessian.any(), inverse_hessian, first_guess)
    moved = search._replace(
        point=search.trial,
        angles=angles,
        here=there,
        inverse_hessian=inverse_hessian,
        step=_capped(jnp.sum(inverse_hessian * new_gradient, axis=1)),
    )

    top_of_parabola = slope / (2 * (here.value + slope - there.value))
    shortened = search._replace(step=search.step * jnp.clip(top_of_parabola, 0.1, 0.5))

    search = chosen(is_accepted, moved, shortened)
    gain = jnp.sum(jnp.where(is_accepted, new_gradient, gradient) * search.step) / 2
    return search._replace(
        trial=box.point(search.angles + search.step),
        evaluations_left=search.evaluations_left - 1,
        is_running=(gain >= search.tolerance) & (search.evaluations_left > 1),
    )


def restart(search: Search, information: Array, box: Box) -> tuple[Search, Array]:
    """Go on by Newton's method, from minus the Hessian in the box's coordinates.

    Return the search, and whether it is so near a stationary point that it only polishes it.
    """
    jacobian = box.jacobian(search.angles)
    gradient = search.here.gradient * jacobian
    sine_curvature = search.here.gradient * jnp.sin(search.angles / box.half) / box.half
    known = jnp.where(jnp.isfinite(information), information, 0)
    curvatures, axes = jnp.linalg.eigh(
        jacobian[:, None] * known * jacobian + jnp.diag(jnp.where(box.free, sine_curvature, 1))
    )
    sizes = jnp.maximum(jnp.abs(curvatures), _LEAST_CURVATURE)
    basis = jnp.where(box.free[:, None], axes, 0) / jnp.sqrt(sizes)
    slopes = gradient @ basis
    is_flat = slopes @ slopes / 2 < 10 * TOLERANCE
    # The gradient alone would never lead off a saddle, such as a bound where the sine turns.
    is_saddle = is_flat & (curvatures[0] < -_LEAST_CURVATURE)
    escape = jnp.where(is_saddle, jnp.copysign(0.1, slopes[0]), 0) * basis[:, 0]
    step = _capped(basis @ slopes + escape)
    restarted = search._replace(
        inverse_hessian=basis @ basis.T,
        step=step,
        trial=box.point(search.angles + step),
        tolerance=jnp.where(is_flat, _POLISHED, TOLERANCE).astype(step.dtype),
        evaluations_left=jnp.where(is_flat, _POLISHING_EVALUATIONS, jnp.int32(_MOST_EVALUATIONS)),
        is_running=jnp.asarray(True),
    )
    return restarted, is_flat


def finish(search: Search, box: Box) -> Search:
    """If the point is very near a bound, make a last trial that is exactly on it."""
    trial = box.snapped(search.point)
    return search._replace(
        step=jnp.zeros_like(trial),
        trial=trial,
        allowed_loss=jnp.full_like(search.allowed_loss, _LOSS_TO_REACH_BOUND),
        evaluations_left=jnp.int32(1),
        is_running=jnp.any(trial != search.point),
    )


def search_from(
    evaluate: Callable[[Array], Evaluation], start: Array, covariance: Array, box: Box
) -> Search:
    """Run one whole search.

    `covariance` is a good guess at the inverse of minus the Hessian in the free coordinates.
    """
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, start))
    search = begin(start, box, zeros)
    scales = jnp.where(box.free, 1 / jnp.where(box.free, box.jacobian(search.angles), 1), 0)
    search = search._replace(
        inverse_hessian=scales[:, None] * covariance * scales,
        tolerance=jnp.asarray(_CLOSE, start.dtype),
    )
    search = lax.while_loop(
        lambda last: last.is_running, lambda last: advance(last, evaluate(last.trial), box), search
    )
    return search._replace(point=box.snapped(search.point))


def _updated(inverse_hessian: Array, step: Array, change: Array) -> Array:
    """Return the BFGS update, given the fall in the gradient over a step.

    BFGS corrects too large an inverse Hessian quickly, and too small a one slowly. So a step that
    proves short scales all of it up first (Al-Baali, 1998).
    """
    curvature = jnp.sum(step * change)
    predicted_step = jnp.sum(inverse_hessian * change, axis=1)
    is_concave = curvature > 0
    ratio = curvature / jnp.sum(predicted_step * change)
    growth = jnp.clip(ratio, 1, _MOST_GROWTH)
    cross = growth * step[:, None] * predicted_step
    correction = ((1 + growth / ratio) * step[:, None] * step - cross - cross.T) / curvature
    return jnp.where(
        is_concave & jnp.isfinite(correction).all(),
        growth * inverse_hessian + correction,
        jnp.where(step.any(), 2, 1.0) * inverse_hessian,
    )


def _capped(step: Array) -> Array:
    return step / jnp.maximum(1, jnp.abs(step).max() / _LONGEST_STEP)
