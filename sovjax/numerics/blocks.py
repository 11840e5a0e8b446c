"""Lanes of unlike lengths in one array, at little more than the cost of their own days."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from sovjax.numerics.platform import on_cpu

BLOCKS = 8  # every padded length is a multiple of it


def in_quoted_blocks(errors: Callable[..., Array], days: tuple[Any, ...], quoted: Array) -> Array:
    """Return `errors(*days)` where `quoted`, and else 0. A CPU skips a block with no quote."""
    if not on_cpu():
        return jnp.where(quoted, errors(*days), 0)

    def of_block(block: tuple[tuple[Any, ...], Array]) -> Array:
        block_days, wanted = block
        return lax.cond(
            wanted.any(),
            lambda: jnp.where(wanted, errors(*block_days), 0),
            lambda: jnp.zeros(wanted.shape),
        )

    blocks = jax.tree.map(lambda x: x.reshape(BLOCKS, -1, *x.shape[1:]), (days, quoted))
    return lax.map(of_block, blocks).reshape(quoted.shape)
