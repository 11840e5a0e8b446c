"""How the rows of a pytree share a machine, inside a compiled program.

Searches differ severalfold in length, and every row of a `vmap` waits for the slowest. A CPU gains
too little from the batch to risk that, so it takes searches in sequence. `benchmarks.lanes`
measures both.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

Function = Callable[[Any], Any]


def sequential(function: Function, rows: Any) -> Any:
    """Apply `function` to one row at a time."""
    return _on_only_row(function, rows) if row_count(rows) == 1 else lax.map(function, rows)


def vmapped(function: Function, rows: Any) -> Any:
    """Apply `function` to all the rows at once."""
    return _on_only_row(function, rows) if row_count(rows) == 1 else jax.vmap(function)(rows)


def by_platform(on_cpu: Function, elsewhere: Function, rows: Any, platform: str | None) -> Any:
    """Apply the function that suits the platform. Both are traced unless the platform is known."""
    if platform is None:
        return lax.platform_dependent(rows, cpu=on_cpu, default=elsewhere)
    return on_cpu(rows) if platform == "cpu" else elsewhere(rows)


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


def row_count(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def _on_only_row(function: Function, rows: Any) -> Any:
    result = function(jax.tree.map(lambda field: field[0], rows))
    return jax.tree.map(lambda field: jnp.asarray(field)[None], result)
