"""Keep a solver's failed lanes out of its derivatives.

Masking the result is not enough: zero times a failed lane's NaN is NaN, and it spreads to every
input that the lanes share. So each lane gets its own copy of those, and a failed lane's is cut off.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from sovjax.market.curves import Curve
from sovjax.numerics.status import Solution, Status


def mask_failed_gradients(solver: Callable[..., Solution], *arguments: Any) -> Solution:
    """Return `solver(*arguments)`, whose arrays broadcast by lane, as a `Curve`'s batch does."""
    given, structure = jax.tree.flatten(arguments)
    nodes = jax.tree.leaves(arguments, lambda node: isinstance(node, Curve))
    # How many of a leaf's last axes are not lanes. A curve's times, -1, are the same for all.
    core_ranks = [n for node in nodes for n in ((-1, 1) if isinstance(node, Curve) else (0,))]

    @jax.custom_jvp
    def run(*leaves: Array) -> Solution:
        return solver(*jax.tree.unflatten(structure, leaves))

    def masked_jvp(leaves: Any, tangents: Any) -> tuple[Solution, Solution]:
        shape = jax.eval_shape(run, *leaves).status.shape
        moving = [n for n, dot in enumerate(tangents) if not isinstance(dot, SymbolicZero)]

        def by_lane(n: int, x: Array) -> Array:
            return (
                x
                if core_ranks[n] < 0
                else jnp.broadcast_to(x, shape + x.shape[x.ndim - core_ranks[n] :])
            )

        def of_moving(*values: Array) -> Solution:
            merged = dict(enumerate(leaves)) | dict(zip(moving, values, strict=True))
            return solver(*jax.tree.unflatten(structure, merged.values()))

        solution, linear = jax.linearize(of_moving, *(by_lane(n, leaves[n]) for n in moving))
        ok = solution.status == Status.OK
        masked = (
            tangents[n]
            if core_ranks[n] < 0
            else jnp.where(ok.reshape(shape + (1,) * core_ranks[n]), tangents[n], 0)
            for n in moving
        )
        return solution, linear(*masked)

    run.defjvp(masked_jvp, symbolic_zeros=True)
    return run(*given)
