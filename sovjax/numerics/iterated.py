"""An iterated extended Kalman filter that linearises all dates at once.

A sweep prices every date at a guess of its state, in one batch, and reduces each date's quotes to a
small quadratic form. The recursion over dates sees only those, and its filtered states are the next
guess. A date's guess depends on no later date, so neither does its likelihood.

Where errors persist, each quote has its share of the last one's residual taken off (Bryson and
Henrikson, 1968). What is left is independent, and the form is in both dates' states.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.scheduling_groups import xla_metadata_call

from sovjax.numerics.kalman import (
    Filtered,
    Transition,
    feasible_mean,
    normal_constants,
    product,
)
from sovjax.numerics.parallel_scan import Gaussian, scan_states
from sovjax.numerics.platform import on_cpu

Path = tuple[Gaussian, Array]  # by date: the updated state, and the deviance


def iterated_filter(
    transitions: Transition,
    linearised: Callable[[Array], Array],
    initial: Gaussian,
    precisions: Array,
    widths: Array,
    *,
    rough: Array,
    sweeps: int,
    ar_coefficients: Array | None = None,
    unbatched: bool = False,
) -> Filtered:
    """`transitions` lead into each date. `precisions` are quotes x dates, and zero where missing.

    `linearised(states)` takes factors x dates. It returns (the slope in each factor, then the
    residual) x quotes x dates, all finite. `widths` are those of the factors' floors. The first
    guess is filtered from `rough`, the `quadratic_forms` of some stand-in for the quotes, at zero.
    `ar_coefficients` is each error's correlation with that of the date before, laid out as the
    `precisions`. `unbatched` promises that no `vmap` is around it, which lets a CPU run it faster.
    """
    run = _in_one_kernel if unbatched and on_cpu() else _over_dates
    over_dates = partial(run, initial, widths, transitions)
    (updated, deviance), converged = over_dates(rough, jnp.zeros_like(transitions.drift), None)
    if ar_coefficients is not None:
        precisions = precisions / (1 - ar_coefficients**2)
    for _ in range(sweeps):
        terms = linearised(updated.mean.T)
        guess = updated.mean
        if ar_coefficients is not None:
            lagged = ar_coefficients * jnp.roll(terms, 1, axis=-1)
            terms = jnp.concatenate([-lagged[:-1], terms[:-1], terms[-1:] - lagged[-1:]])
            guess = jnp.hstack([jnp.roll(guess, 1, axis=0), guess])
        forms = quadratic_forms(terms, precisions)
        (updated, deviance), sweep_converged = over_dates(forms, guess, updated)
        converged &= sweep_converged
    before = jax.tree.map(lambda x, later: jnp.concatenate([x[None], later[:-1]]), initial, updated)
    predicted = jax.vmap(Transition.of)(transitions, before)
    log_likelihood = jnp.where(converged, normal_constants(precisions) - deviance / 2, -jnp.inf)
    return Filtered(log_likelihood, predicted, updated, transitions.matrix)


def quadratic_forms(terms: Array, precisions: Array) -> Array:
    """Return by date the quotes' deviance, as a matrix in (the state less the guess, 1)."""
    return jnp.einsum("iqd,jqd->dij", terms * precisions, terms)


def _over_dates(
    initial: Gaussian,
    widths: Array,
    transitions: Transition,
    forms: Array,
    guess: Array,
    last_sweep: Gaussian | None,
) -> tuple[Path, Array]:
    step = jax.checkpoint(partial(_step, widths), prevent_cse=False)
    rows = forms, guess, transitions
    return scan_states(step, initial, rows, guess=last_sweep, positive=True)


def _step(
    widths: Array, state: Gaussian, row: tuple[Array, Array, Transition]
) -> tuple[Gaussian, Path]:
    form, guess, transition = row
    n = len(widths)
    size = len(guess)
    prior = transition.of(state)
    inverse, prior_determinant = swept(
        _bordered(prior if size == n else _joint(state, transition), guess)
    )
    form = form - inverse
    swept_form, precision_determinant = swept(form)
    current = slice(size - n, size)
    free = Gaussian(guess[current] - swept_form[size, current], -swept_form[current, current])
    updated = free._replace(mean=feasible_mean(free, widths))
    if size == n:
        move = updated.mean - free.mean
        constraint_penalty = jnp.sum(move[:, None] * form[:n, :n] * move)
    else:
        constraint_penalty = -swept(_bordered(free, updated.mean))[0][n, n]
    log_determinant = jnp.log(prior_determinant * precision_determinant)
    return updated, (updated, swept_form[size, size] + log_determinant + constraint_penalty)


def _joint(state: Gaussian, transition: Transition) -> Gaussian:
    """Return the joint law of the last state and the next. With no time between, it has no link."""
    later = transition.of(state)
    moves = transition.level.any() | transition.slopes.any()
    shared = jnp.where(moves, product(transition.matrix, state.covariance), 0)
    covariance = jnp.block([[state.covariance, shared.T], [shared, later.covariance]])
    return Gaussian(jnp.hstack([state.mean, later.mean]), covariance)


def _bordered(state: Gaussian, origin: Array) -> Array:
    gap = (state.mean - origin)[None]
    return jnp.block([[state.covariance, gap.T], [gap, jnp.zeros_like(gap[:, :1])]])


@jax.custom_jvp
def swept(system: Array) -> tuple[Array, Array]:
    """Sweep a symmetric [[A, b], [b', c]] to [[-A^-1, A^-1 b], [b' A^-1, c - b' A^-1 b]].

    Return that and det A. This is Goodnight's sweep operator, and not a sweep over the dates.
    """
    determinant = jnp.ones((), system.dtype)
    for i, is_pivot in enumerate(np.eye(len(system), dtype=bool)[:-1]):
        pivot = system[i, i]
        column = jnp.where(is_pivot, -1, system[i])
        determinant *= pivot
        system = jnp.where(is_pivot | is_pivot[:, None], 0, system) - column[:, None] * column * (
            1 / pivot
        )
    return system, determinant


@swept.defjvp
def _swept_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    result, determinant = swept(*primals)
    last = np.arange(len(result)) == len(result) - 1
    solution = jnp.where(last[:, None], -last.astype(result.dtype), result)
    moves = product(solution.T, product(tangents[0], solution))
    growth = -jnp.sum(jnp.where(last | last[:, None], 0, result) * tangents[0])
    return (result, determinant), (moves, determinant * growth)


def _in_one_kernel(*arguments: Any) -> tuple[Path, Array]:
    """Do `_over_dates` on a CPU, with its loop and that of its derivative each compiled whole.

    XLA otherwise compiles and launches each operation apart. It makes this choice itself for a loop
    of under 1 kB. The step must be plain arithmetic: no matrix product, sort or scatter.
    Its arrays must stay small, under any `vmap` too: XLA hands a large sum to a library, and then
    cannot compile it here.
    """

    # XLA can abort if such a call has an unused argument or a constant result.
    @xla_metadata_call(xla_cpu_small_call="true", inlineable="false")
    def loop(*used: Any) -> Path:
        initial, widths, transitions, forms, guess = used
        return _over_dates(initial, widths, transitions, forms, guess, None)[0]

    return loop(*arguments[:-1]), jnp.asarray(True)
