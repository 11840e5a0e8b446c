"""How estimates move with the quotes, by the implicit function theorem.

At an estimate, the criterion's derivative is zero in each parameter that is inside its bounds, and
it stays zero as the quotes move. The search itself is never differentiated.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from sovjax.fitting.likelihood import Estimate
from sovjax.fitting.problem import Problem
from sovjax.numerics.arrays import along_new_axis
from sovjax.numerics.platform import map_by_platform
from sovjax.runner.schedule import shard_rows

_RIDGE = 1e-13  # of each parameter's own curvature, for two that do the same thing
_FEW_CELLS = 64  # up to which forward mode is worth its running time, as it compiles sooner


@jax.custom_jvp
def implicit_diff(problem: Problem, estimate: Estimate) -> tuple[Array, Array]:
    """Return the estimate's values and objective, as differentiable functions of the problem."""
    return estimate.values, estimate.objective


@partial(implicit_diff.defjvp, symbolic_zeros=True)
def _implicit_jvp(
    primals: tuple[Problem, Estimate], tangents: tuple[Problem, Estimate]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    problem, estimate = primals
    values, objective = implicit_diff(problem, estimate)
    dots = jax.tree.leaves(tangents[0])
    moving = tuple(n for n, dot in enumerate(dots) if not isinstance(dot, SymbolicZero))
    rows = problem, estimate._replace(values=values)
    jacobians = shard_rows(partial(map_by_platform, partial(_jacobians, moving)), rows)
    change = jnp.zeros((len(values), values.shape[1] + 1), values.dtype)
    for n, jacobian in zip(moving, jacobians, strict=True):
        # A missing quote may well have a tangent of NaN.
        dot = jnp.where(jacobian.any(axis=1), dots[n].reshape(len(values), -1), 0)
        change += jnp.einsum("lpq,lq->lp", jacobian, dot)
    return (values, objective), (change[:, :-1], change[:, -1])


@partial(jax.jit, static_argnums=0)
def _jacobians(moving: tuple[int, ...], row: tuple[Problem, Estimate]) -> list[Array]:
    """Return, for each `moving` leaf of one lane, (the values, then the objective) x its cells."""
    lane, estimate = row
    leaves, structure = jax.tree.flatten(lane)

    def criterion(values: Array, inputs: dict[int, Array]) -> Array:
        moved = jax.tree.unflatten(structure, [inputs.get(n, x) for n, x in enumerate(leaves)])
        return lane._likelihood.criterion(values, moved._prepared(), estimate)

    inputs = {n: leaves[n] for n in moving}
    cells = sum(leaf.size for leaf in inputs.values())
    differentiate: Any = jax.jacfwd if cells <= _FEW_CELLS else jax.grad

    def gradients(values: Array) -> tuple[Any, dict[int, Array]]:
        in_values, in_inputs = differentiate(criterion, (0, 1))(values, inputs)
        return (in_values, in_inputs), in_inputs

    (hessian, mixed), direct = jax.jacfwd(gradients, has_aux=True)(estimate.values)
    curvatures = jnp.abs(jnp.diag(hessian))
    is_free = lane._bounds.is_inside(estimate.values) & (curvatures > 0)
    unit = jnp.where(is_free, jnp.where(is_free, curvatures, 1) ** -0.5, 0)
    system = jnp.where(is_free & is_free[:, None], -unit[:, None] * hessian * unit, 0)
    system += jnp.diag(jnp.where(is_free, _RIDGE, 1))

    def of_leaf(n: int) -> Array:
        right_side = jnp.where(is_free, mixed[n].reshape(-1, len(unit)) * unit, 0).T
        of_values = along_new_axis(unit, 1) * jnp.linalg.solve(system, right_side)
        jacobian = jnp.vstack([of_values, direct[n].ravel()])
        return jnp.where(jnp.isnan(estimate.objective), 0, jacobian)

    return [of_leaf(n) for n in moving]
