"""How lanes share a machine: in turn on a CPU, together elsewhere, and sharded over the devices.

Searches differ severalfold in length, and every lane of a `vmap` waits for the slowest. A CPU gains
too little from the batch to risk that; `benchmarks.lanes` measures both.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

Each = Callable[[Callable[[Any], Any], Any], Any]  # a function of every row of a pytree


def in_turn(function: Callable[[Any], Any], rows: Any) -> Any:
    return _alone(function, rows) if _count(rows) == 1 else lax.map(function, rows)


def together(function: Callable[[Any], Any], rows: Any) -> Any:
    return _alone(function, rows) if _count(rows) == 1 else jax.vmap(function)(rows)


def by_platform(
    on_cpu: Callable[[Any], Any], elsewhere: Callable[[Any], Any], rows: Any, platform: str | None
) -> Any:
    """Both are traced unless the `platform` is known, and only one is compiled."""
    if platform is None:
        return lax.platform_dependent(rows, cpu=on_cpu, default=elsewhere)
    return (on_cpu if platform == "cpu" else elsewhere)(rows)


def over_devices(function: Callable[[Any], Any], rows: Any) -> Any:
    """`function(rows)`, with a share of them on each local device, unless the caller has a mesh."""
    count = _count(rows)
    devices = jax.local_devices()
    if min(count, len(devices)) < 2 or not jax.sharding.get_abstract_mesh().empty:
        return function(rows)
    padded = np.minimum(np.arange(-(-count // len(devices)) * len(devices)), count - 1)
    found = sharded(function, devices)(jax.tree.map(lambda x: jnp.asarray(x)[padded], rows))
    return jax.tree.map(lambda field: field[:count], found)


def sharded(function: Callable[..., Any], devices: Any, shared: int = 0) -> Callable[..., Any]:
    """A function of rows, and then of so many arguments that they share."""
    by_row = PartitionSpec("rows")
    # The lanes never talk to each other, so there is nothing for `check_vma` to check.
    split = partial(jax.shard_map, mesh=Mesh(devices, ("rows",)), check_vma=False)
    return split(function, in_specs=(by_row, *[PartitionSpec()] * shared), out_specs=by_row)


def _count(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def _alone(function: Callable[[Any], Any], rows: Any) -> Any:
    found = function(jax.tree.map(lambda field: field[0], rows))
    return jax.tree.map(lambda field: jnp.asarray(field)[None], found)
