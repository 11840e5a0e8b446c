"""How the rows of a pytree share the devices, and a caller's `vmap`, inside a compiled program."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from sovjax.numerics.arrays import row_count

Function = Callable[[Any], Any]


def vmap_as_more_rows(function: Function) -> Function:
    """Return a function of rows that a caller's `vmap` gives more rows, to schedule as its own."""
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, batched: Any, rows: Any) -> tuple[Any, Any]:
        def merged(is_mapped: bool, field: Array) -> Array:
            field = field if is_mapped else jnp.broadcast_to(field, (size, *field.shape))
            return lax.collapse(field, 0, 2)

        def split(field: Array) -> Array:
            return field.reshape(size, len(field) // size, *field.shape[1:])

        results = wrapped(jax.tree.map(merged, batched[0], rows))
        return jax.tree.map(split, results), jax.tree.map(lambda _: True, results)

    return wrapped


def shard_rows(
    function: Callable[..., Any], rows: Any, *shared: Any, devices: Sequence[Any] | None = None
) -> Any:
    """Return `function(rows, *shared)`, with an equal part of the rows on each device.

    By default it uses the local devices. Inside a mesh of the caller's, it does not shard again.
    """
    count = row_count(rows)
    devices = list(devices or jax.local_devices())[:count]
    if devices == jax.local_devices()[:1] or not jax.sharding.get_abstract_mesh().empty:
        return function(rows, *shared)
    padded = np.minimum(np.arange(-(-count // len(devices)) * len(devices)), count - 1)
    by_row = PartitionSpec("rows")
    sharded = jax.shard_map(
        function,
        mesh=Mesh(devices, ("rows",)),
        in_specs=(by_row, *[PartitionSpec()] * len(shared)),
        out_specs=by_row,
        check_vma=False,  # rows never communicate, so there is nothing to check
    )
    results = sharded(jax.tree.map(lambda field: jnp.asarray(field)[padded], rows), *shared)
    return jax.tree.map(lambda field: field[:count], results)
