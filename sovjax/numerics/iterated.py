"""An iterated extended Kalman filter that linearises all dates at once.

A sweep prices every date at a guess of its state, in one batch, and reduces each date's quotes to a
small quadratic form. The loop over dates sees only those, and its filtered states are the next
guess. A date's guess depends on no later date, so neither does its likelihood.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.numerics.kalman import (
    Filtered,
    Gaussian,
    Transition,
    feasible_mean,
    normal_constants,
    product,
)
from sovjax.numerics.kernels import as_one_kernel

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
    alone: bool = False,
) -> Filtered:
    """`transitions` lead into each date. `precisions` are quotes x dates, and zero where missing.

    `linearised(states)` takes factors x dates. It returns (the slope in each factor, then the
    residual) x quotes x dates, all finite. `widths` are those of the factors' floors. The first
    guess is filtered from `rough`, the `quadratic_forms` of some stand-in for the quotes, at zero.
    `alone` promises that no `vmap` is around it, which lets a CPU run it faster.
    """
    over_dates = partial(
        as_one_kernel(_over_dates) if alone else _over_dates, initial, widths, transitions
    )
    updated, deviance = over_dates(rough, jnp.zeros_like(transitions.drift))
    for _ in range(sweeps):
        forms = quadratic_forms(linearised(updated.mean.T), precisions)
        updated, deviance = over_dates(forms, updated.mean)
    before = jax.tree.map(lambda x, later: jnp.concatenate([x[None], later[:-1]]), initial, updated)
    predicted = jax.vmap(Transition.of)(transitions, before)
    log_likelihood = normal_constants(precisions) - deviance / 2
    return Filtered(log_likelihood, predicted, updated, transitions.matrix)


def quadratic_forms(terms: Array, precisions: Array) -> Array:
    """By date, the quotes' deviance as a matrix in (the state less the guess, 1)."""
    return jnp.einsum("iqd,jqd->dij", terms * precisions, terms)


def _over_dates(
    initial: Gaussian, widths: Array, transitions: Transition, forms: Array, guess: Array
) -> Path:
    step = jax.checkpoint(partial(_step, widths), prevent_cse=False)
    return lax.scan(step, initial, (forms, guess, transitions))[1]


def _step(
    widths: Array, state: Gaussian, row: tuple[Array, Array, Transition]
) -> tuple[Gaussian, Path]:
    (form, guess, transition), n = row, len(widths)
    mean, covariance = transition.of(state)
    gap = (mean - guess)[None]
    prior, spread = swept(jnp.block([[covariance, gap.T], [gap, jnp.zeros_like(gap[:, :1])]]))
    form = form - prior
    least, sharpness = swept(form)
    free = Gaussian(guess - least[n, :n], -least[:n, :n])
    updated = free._replace(mean=feasible_mean(free, widths))
    move = updated.mean - free.mean
    charge = jnp.sum(move[:, None] * form[:n, :n] * move)
    return updated, (updated, least[n, n] + jnp.log(spread * sharpness) + charge)


@jax.custom_jvp
def swept(system: Array) -> tuple[Array, Array]:
    """Of a symmetric [[A, b], [b', c]]: [[-A^-1, A^-1 b], [b' A^-1, c - b' A^-1 b]], and det A."""
    determinant = jnp.ones((), system.dtype)
    for i, own in enumerate(np.eye(len(system), dtype=bool)[:-1]):
        pivot, column = system[i, i], jnp.where(own, -1, system[i])
        determinant *= pivot
        system = jnp.where(own | own[:, None], 0, system) - column[:, None] * column * (1 / pivot)
    return system, determinant


@swept.defjvp
def _swept_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    found, determinant = swept(*primals)
    last = np.arange(len(found)) == len(found) - 1
    solution = jnp.where(last[:, None], -last.astype(found.dtype), found)
    moves = product(solution.T, product(tangents[0], solution))
    growth = -jnp.sum(jnp.where(last | last[:, None], 0, found) * tangents[0])
    return (found, determinant), (moves, determinant * growth)
