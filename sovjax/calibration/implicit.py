"""How estimates move with the quotes, by the implicit function theorem.

At an estimate the criterion has no slope in any parameter that is inside its bounds, and it keeps
none as the quotes move. The search itself is never differentiated.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from sovjax.calibration.likelihood import Estimate
from sovjax.calibration.problem import Problem
from sovjax.calibration.schedule import by_platform, in_turn, over_devices, together
from sovjax.numerics.arrays import along_new_axis
from sovjax.numerics.status import Status

_RIDGE = 1e-13  # of each parameter's own curvature, for two that do the same thing
_FEW_CELLS = 64  # up to which forward mode is worth its running time, as it compiles sooner


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def following_the_quotes(
    platform: str | None, problem: Problem, found: Estimate
) -> tuple[Array, Array]:
    """The values and log likelihoods that were `found`, as functions of the problem."""
    return found.values, found.log_likelihood


@partial(following_the_quotes.defjvp, symbolic_zeros=True)
def _moves(
    platform: str | None, primals: tuple[Problem, Estimate], tangents: tuple[Problem, Estimate]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (problem, found), dots = primals, jax.tree.leaves(tangents[0])
    values, heights = following_the_quotes(platform, problem, found)
    moving = tuple(n for n, dot in enumerate(dots) if not isinstance(dot, SymbolicZero))
    on_cpu, elsewhere = (partial(each, partial(_slopes, moving)) for each in (in_turn, together))
    schedule = partial(by_platform, on_cpu, elsewhere, platform=platform)
    moves = jnp.zeros((len(values), values.shape[1] + 1), values.dtype)
    rows = problem, found._replace(values=values)
    for n, slopes in zip(moving, over_devices(schedule, rows), strict=True):
        # A missing quote may well have a tangent of NaN.
        dot = jnp.where(slopes.any(axis=1), dots[n].reshape(len(values), -1), 0)
        moves += jnp.einsum("lpq,lq->lp", slopes, dot)
    return (values, heights), (moves[:, :-1], moves[:, -1])


@partial(jax.jit, static_argnums=0)
def _slopes(moving: tuple[int, ...], row: tuple[Problem, Estimate]) -> list[Array]:
    """For each of one lane's `moving` leaves: (the values, then the log likelihood) x its cells."""
    lane, found = row
    leaves, structure = jax.tree.flatten(lane)

    def criterion(values: Array, inputs: dict[int, Array]) -> Array:
        moved = jax.tree.unflatten(structure, [inputs.get(n, x) for n, x in enumerate(leaves)])
        return lane._likelihood.criterion(values, moved._prepared(), found.detail)

    inputs = {n: leaves[n] for n in moving}
    differentiate: Any = (
        jax.jacfwd if sum(x.size for x in inputs.values()) <= _FEW_CELLS else jax.grad
    )

    def gradients(values: Array) -> tuple[Any, dict[int, Array]]:
        both = differentiate(criterion, (0, 1))(values, inputs)
        return both, both[1]

    (curvature, cross), direct = jax.jacfwd(gradients, has_aux=True)(found.values)
    own = jnp.abs(jnp.diag(curvature))
    free = lane._space.inside(found.values) & (own > 0)
    unit = jnp.where(free, jnp.where(free, own, 1) ** -0.5, 0)
    system = jnp.where(free & free[:, None], -unit[:, None] * curvature * unit, 0)
    system += jnp.diag(jnp.where(free, _RIDGE, 1))

    def of_leaf(n: int) -> Array:
        pulls = jnp.where(free, cross[n].reshape(-1, len(unit)) * unit, 0).T
        shifts = along_new_axis(unit, 1) * jnp.linalg.solve(system, pulls)
        slopes = jnp.vstack([shifts, direct[n].ravel()])
        return jnp.where(found.status == Status.INVALID_INPUT, 0, slopes)

    return [of_leaf(n) for n in moving]
