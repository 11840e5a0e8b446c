"""`vmap` and derivatives for elementwise solvers whose loops run to a tolerance.

An elementwise function maps broadcastable arrays to arrays in which each lane depends on the
same lane of the inputs alone.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.numerics.arrays import with_rank

Arrays = tuple[Array, ...]
Elementwise = Callable[[Arrays], Arrays]


def broadcast_shape(arrays: Sequence[Array]) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(array.shape for array in arrays))


def vmap_by_broadcasting(function: Elementwise) -> Elementwise:
    """Make `function` run with its longest axis last, and `vmap` as one more broadcast axis.

    JAX's own rule would give each lane its own loop counter, and so repeat in each lane the work
    that the lanes share. The CPU vectorises along the last axis only.
    """

    @jax.custom_batching.custom_vmap
    def wrapped(arrays: Arrays) -> Arrays:
        shape = broadcast_shape(arrays)
        order = np.argsort(shape, kind="stable").tolist()
        results = function(tuple(with_rank(a, len(shape)).transpose(order) for a in arrays))
        return tuple(result.transpose(np.argsort(order).tolist()) for result in results)

    @wrapped.def_vmap
    def rule(
        size: int, batched: Sequence[Sequence[bool]], arrays: Arrays
    ) -> tuple[Arrays, tuple[bool, ...]]:
        stacked = [a if mapped else a[None] for a, mapped in zip(arrays, batched[0], strict=True)]
        rank = max(a.ndim for a in stacked)
        results = wrapped(tuple(jnp.expand_dims(a, range(1, 1 + rank - a.ndim)) for a in stacked))
        return results, (True,) * len(results)

    return wrapped


def with_partials(function: Callable[..., Arrays], moving: Sequence[int]) -> Callable[..., Arrays]:
    """Extend `function(arrays, *rest)` to return its results, then their partial derivatives.

    The partials follow in the order of `moving`, the positions in `arrays` to differentiate by.
    """

    def extended(arrays: Arrays, *rest: Array) -> Arrays:
        def of_moving(*values: Array) -> Arrays:
            replaced = dict(zip(moving, values, strict=True))
            return function(tuple(replaced.get(i, a) for i, a in enumerate(arrays)), *rest)

        def along(direction: Array) -> tuple[Arrays, Arrays]:
            values = [arrays[i] for i in moving]
            tangents = [jnp.broadcast_to(direction[n], v.shape) for n, v in enumerate(values)]
            return jax.jvp(of_moving, values, tangents)

        directions = jnp.eye(len(moving), dtype=arrays[0].dtype)
        results, partials = jax.vmap(along, out_axes=(None, 0))(directions)
        return (*results, *(derivative[n] for n in range(len(moving)) for derivative in partials))

    return extended


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def by_partials(function: Elementwise, arrays: Arrays) -> Arrays:
    """Return `function(arrays)`, differentiated once for each array and not for each direction.

    For a long formula of few inputs, that is several times quicker to compile and to run.
    """
    return function(arrays)


@by_partials.defjvp
def _by_partials_jvp(
    function: Elementwise, primals: tuple[Arrays], tangents: tuple[Arrays]
) -> tuple[Arrays, Arrays]:
    arrays = primals[0]
    dots = tangents[0]
    outputs = by_partials(with_partials(function, range(len(arrays))), arrays)
    count = len(outputs) // (1 + len(arrays))
    moves = (sum(map(jnp.multiply, outputs[count + j :: count], dots)) for j in range(count))
    return outputs[:count], tuple(map(jnp.asarray, moves))
