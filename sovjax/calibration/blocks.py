"""Lanes of unlike lengths in one array, at little more than the cost of their own days."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_BLOCKS = 8


def padded_length(count: int) -> int:
    """One of eight sizes in each doubling, so that a new date seldom compiles anything."""
    step = max(2 ** (count.bit_length() - 4), _BLOCKS)
    return -(-count // step) * step


def in_quoted_blocks(errors: Callable[..., Array], days: tuple[Any, ...], quoted: Array) -> Array:
    """`errors(*days)` where `quoted`, and else 0. A block of days with no quote is skipped."""

    def of_block(block: tuple[tuple[Any, ...], Array]) -> Array:
        own, wanted = block
        return lax.cond(
            wanted.any(),
            lambda: jnp.where(wanted, errors(*own), 0),
            lambda: jnp.zeros(wanted.shape),
        )

    blocks = jax.tree.map(lambda x: x.reshape(_BLOCKS, -1, *x.shape[1:]), (days, quoted))
    return lax.map(of_block, blocks).reshape(quoted.shape)
