"""The device that a function is being traced for, which decides how its loops are arranged.

Every arrangement gives the same numbers on any device, and only the speed differs.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax
from jax.experimental.scheduling_groups import xla_metadata_call

from sovjax.numerics.arrays import sequential, vmapped

_BATCH_SHARE = 0.25  # of a device's memory, which leaves room for the inputs and for other work
_H100_BYTES = 60e9  # what JAX takes by default of that card's 80 GB


class _Target(NamedTuple):
    platform: str
    memory: float


_TARGET = jax.make_user_context(None)


def compiling_for(platform: str, memory: float = _H100_BYTES) -> AbstractContextManager[Any]:
    """Trace for a device that need not be present, and that has `memory` bytes."""
    return _TARGET(_Target(platform, memory))


def on_cpu() -> bool:
    return (_TARGET.value or _default_device()).platform == "cpu"


def map_by_platform(function: Callable[[Any], Any], rows: Any) -> Any:
    """Apply `function` to one row at a time on a CPU, and to all at once on any other device.

    A CPU gains little from a batch of long-running rows, in which each waits for the slowest.
    """
    return sequential(function, rows) if on_cpu() else vmapped(function, rows)


def batch_memory() -> float:
    """Return the bytes that one batch may take on an accelerator."""
    if _TARGET.value:
        return _BATCH_SHARE * _TARGET.value.memory
    return _BATCH_SHARE * (_default_device().memory_stats() or {}).get("bytes_limit", _H100_BYTES)


def unfused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function` so that a CPU compiles it once, and not into each user of its results."""
    return xla_metadata_call(function, inlineable="false") if on_cpu() else function


def _default_device() -> Any:
    device = jax.default_device.value
    if device is None or isinstance(device, str):
        return jax.local_devices(backend=device)[0]
    return device
