"""Search every lane from each of its starts, and keep the best: as one program, or as jobs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Int

from sovjax.errors import InputError
from sovjax.fitting.implicit import implicit_diff
from sovjax.fitting.likelihood import Estimate
from sovjax.fitting.problem import ByLane, ByName, Problem, check_float64
from sovjax.numerics.module import Printable
from sovjax.numerics.status import Status
from sovjax.runner import remote
from sovjax.runner.rows import chunk_size, map_rows
from sovjax.runner.schedule import by_platform, sequential, shard_rows, vmapped

_SAME_MAXIMUM = 0.5  # in log likelihood: what moving one parameter by its standard error costs
_TIE = 1e-4  # within which rounding may decide the order of two searches


class Calibration(Printable):
    """What `sovjax.calibrate` returns.

    Attributes:
        parameters: The estimates by name, each an array by lane.
        log_likelihood: Each lane's, at its estimates.
        status: Each lane's `Status`. With `INVALID_INPUT`, its other fields are NaN.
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
    searches = multistart(lax.stop_gradient(problem), partial(shard_rows, search_rows))
    estimate = best_of(searches)
    values, objective = implicit_diff(problem, estimate)
    # A failed lane's NaN must not reach the gradient.
    usable = jnp.where(jnp.isnan(values), problem._starts[:, 0], values)
    log_priors = jax.vmap(_scaled_log_prior)(problem, usable)
    return Calibration(problem._named(values), objective - log_priors, estimate.status)


def _scaled_log_prior(lane: Problem, values: Array) -> Array:
    return lane._likelihood.scaled_log_prior(values, lax.stop_gradient(lane)._prepared())


def search_as_jobs(problem: Problem, stage_name: str | None = None) -> Estimate:
    """Run the searches of `calibrate` on every core, within the memory budget.

    The result is by lane and start. With a `stage_name`, the jobs are saved and shared out.
    """
    likelihood = problem._likelihood
    starts = problem._starts.shape[1]
    size = 1 if likelihood.lanes_per_job == 1 else likelihood.lanes_per_job * starts
    run = partial(
        map_rows,
        partial(search_rows, platform=remote.platform()),
        size=chunk_size(len(problem) * starts, on_cpu=size),
        stage_name=stage_name,
        effort=likelihood.effort,
    )
    return multistart(problem, run)


def multistart(problem: Problem, run: Callable[[Problem], Estimate]) -> Estimate:
    """Return every search by lane and start. `run` searches rows that each have one start."""
    lanes, starts, count = problem._starts.shape
    rows = jax.tree.map(lambda field: field.repeat(starts, axis=0), replace(problem, _starts=None))
    searches = run(replace(rows, _starts=problem._starts.reshape(-1, 1, count)))
    return jax.tree.map(lambda field: field.reshape(lanes, starts, *field.shape[1:]), searches)


def search_rows(rows: Problem, platform: str | None = None) -> Estimate:
    """Search each row. Knowing the `platform` saves tracing the schedule of the others."""
    at_once = partial(vmapped, search_row)
    # A caller's own `vmap` would make each search wait for the slowest again.
    in_sequence = sequential_vmap(partial(sequential, search_row))
    on_cpu: Any = at_once if rows._likelihood.searches_take_equal_time else in_sequence
    return by_platform(on_cpu, at_once, rows, platform)


@jax.jit
def search_row(row: Problem) -> Estimate:
    is_usable = row._is_usable() & ~jnp.isnan(row._starts).any()
    # From NaN a search ends at once, and so holds up no other.
    start = jnp.where(is_usable, row._starts[0], jnp.nan)
    estimate = row._likelihood.search(row._prepared(), start, row._bounds)
    is_usable &= jnp.isfinite(estimate.objective)
    return estimate._replace(
        values=jnp.where(is_usable, estimate.values, jnp.nan),
        objective=jnp.where(is_usable, estimate.objective, jnp.nan),
        log_likelihood=jnp.where(is_usable, estimate.log_likelihood, jnp.nan),
        status=jnp.where(is_usable, estimate.status, Status.INVALID_INPUT),
    )


def converged_at_best(searches: Estimate) -> Any:
    """Return, by lane and start, which searches converged within 0.5 of the lane's highest."""
    objectives = _objectives(searches)
    is_high = objectives > objectives.max(axis=1, keepdims=True) - _SAME_MAXIMUM
    return is_high & (searches.status == Status.OK)


def best_of(searches: Estimate) -> Estimate:
    """Return each lane's highest search. The arrays are NumPy's or JAX's.

    One that converged is preferred to one that is slightly higher, and the first to one that ties.
    """
    xp = searches.objective.__array_namespace__()
    ranking_scores = _objectives(searches) + xp.where(converged_at_best(searches), _SAME_MAXIMUM, 0)
    best = xp.argmax(ranking_scores >= ranking_scores.max(axis=1, keepdims=True) - _TIE, axis=1)
    return jax.tree.map(lambda field: field[np.arange(len(best)), best], searches)


def _objectives(searches: Estimate) -> Any:
    xp = searches.objective.__array_namespace__()
    return xp.where(xp.isnan(searches.objective), -xp.inf, searches.objective)
