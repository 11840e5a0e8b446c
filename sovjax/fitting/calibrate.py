"""Search every lane from each of its starts, and keep the best: as one program, or as jobs."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from sovjax.errors import InputError
from sovjax.fitting.implicit import implicit_diff
from sovjax.fitting.likelihood import Searches
from sovjax.fitting.problem import ByLane, ByName, Problem, check_float64
from sovjax.numerics.arrays import vmapped
from sovjax.numerics.module import Printable
from sovjax.numerics.platform import on_cpu
from sovjax.numerics.status import Status
from sovjax.runner.rows import chunk_size, map_rows
from sovjax.runner.schedule import shard_rows, vmap_as_more_rows


class Calibration(Printable):
    """What `sovjax.calibrate` returns.

    Attributes:
        parameters: The estimates by name, each an array by lane.
        log_likelihood: Each lane's, at its estimates.
        status: Each lane's `Status`. Its other fields are NaN with `INVALID_INPUT`, and with
            `NOT_CONVERGED` if no start had a likelihood.
    """

    parameters: dict[str, ByLane]
    log_likelihood: ByLane
    status: Int[Array, " lanes"]


def calibrate(problem: Problem, start: ByName | None = None) -> Calibration:
    """Maximise `log_prior + weight * log_likelihood` in each lane, as `sovjax.fit` does.

    It works under `jit` and `vmap`, and is differentiable in the problem's quotes.

    Args:
        problem: The lanes to calibrate, which needs JAX in float64.
        start: Parameters by name to search from, in place of the problem's own starts.
    """
    if not isinstance(problem, Problem):
        raise InputError("Give calibrate the first of the two results of calibration_problem.")
    check_float64()
    if start is not None:
        problem = replace(problem, _starts=problem._stack_parameters(start)[:, None])
    return _calibrate(problem)


@jax.jit
def _calibrate(problem: Problem) -> Calibration:
    estimate = shard_rows(vmap_as_more_rows(search_lanes), lax.stop_gradient(problem)).best
    values, objective = implicit_diff(problem, estimate)
    # A failed lane's NaN must not reach the gradient.
    usable = jnp.where(jnp.isnan(values), problem._starts[:, 0], values)
    log_priors = jax.vmap(_scaled_log_prior)(problem, usable)
    return Calibration(problem._named(values), objective - log_priors, estimate.status)


def _scaled_log_prior(lane: Problem, values: Array) -> Array:
    return lane._likelihood.scaled_log_prior(values, lax.stop_gradient(lane)._prepared())


def search_as_jobs(
    problem: Problem, stage_name: str | None = None, meanwhile: Callable[[], object] = lambda: None
) -> Searches:
    """Run the searches of `calibrate` on every core, within the memory budget.

    The other arguments are those of `map_rows`.
    """
    likelihood = problem._likelihood
    size = chunk_size(len(problem), on_cpu=likelihood.lanes_per_job)
    return map_rows(
        search_lanes,
        problem,
        size=size,
        stage_name=stage_name,
        effort=likelihood.effort,
        meanwhile=meanwhile,
    )


def search_lanes(problem: Problem) -> Searches:
    """Search the lanes as one batch or, where a CPU gains nothing from that, in sequence."""
    if len(problem) == 1 or problem._likelihood.searches_take_equal_time or not on_cpu():
        return _search_batch(problem)
    searches = lax.map(_search_batch, jax.tree.map(lambda field: field[:, None], problem))
    return jax.tree.map(lambda field: field[:, 0], searches)


@jax.jit
def _search_batch(problem: Problem) -> Searches:
    is_usable, prepared = vmapped(lambda lane: (lane._is_usable(), lane._prepared()), problem)
    # From NaN a search ends at once, and so holds up no other.
    starts = jnp.where(is_usable[:, None, None], problem._starts, jnp.nan)
    best, ends = problem._likelihood.multistart(prepared, starts, problem._bounds)
    has_estimate = is_usable & jnp.isfinite(best.objective)
    # Minus infinity is how a filter says that it did not converge.
    is_unsolved = is_usable & jnp.isneginf(best.log_likelihood)
    failure = jnp.where(is_unsolved, Status.NOT_CONVERGED, Status.INVALID_INPUT)
    best = best._replace(
        values=jnp.where(has_estimate[:, None], best.values, jnp.nan),
        objective=jnp.where(has_estimate, best.objective, jnp.nan),
        log_likelihood=jnp.where(has_estimate, best.log_likelihood, jnp.nan),
        status=jnp.where(has_estimate, best.status, failure),
    )
    return Searches(best, ends)
