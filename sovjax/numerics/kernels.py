"""A hint to XLA on a CPU, for code that is many tiny operations."""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.scheduling_groups import xla_metadata_call


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` and its derivatives, each compiled whole, loops included.

    XLA otherwise compiles and launches each operation apart. It makes this choice itself for a loop
    of under 1 kB. The function must be plain arithmetic: no matrix product, sort or scatter.
    Its arrays must stay small, under any `vmap` too: XLA hands a large sum to a library, and then
    cannot compile it here.
    """
    if jax.default_backend() != "cpu":
        return function
    return xla_metadata_call(function, xla_cpu_small_call="true", inlineable="false")
