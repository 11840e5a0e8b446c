"""Small helpers for arrays."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# A field that holds an Array, converted from any numbers. Type checkers cannot follow a converter.
Numbers: TypeAlias = Any


def as_float(value: Any) -> Array:
    """Return a number, list or array as a floating array. Python numbers stay weakly typed."""
    if isinstance(value, int | float):
        return jnp.asarray(value * 1.0)
    if type(value) is np.ndarray and value.ndim and value.dtype.kind in "fiub":
        # `asarray` would compile a copy for each new shape.
        return jax.device_put(value.astype(value.dtype if value.dtype.kind == "f" else float))
    array = jnp.asarray(value)
    return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)


def common_floats(*trees: Any) -> tuple[Any, ...]:
    """Return the arguments, with every leaf in their common floating dtype."""
    trees = jax.tree.map(as_float, trees, is_leaf=lambda node: isinstance(node, list))
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.result_type(*jax.tree.leaves(trees))
    return jax.tree.map(lambda leaf: leaf.astype(dtype), trees)


def as_complex(value: Any) -> Array:
    """Return `value` as a complex array of the same precision."""
    array = as_float(value)
    return array.astype(np.result_type(array.dtype, np.complex64))


def with_rank(array: Array, rank: int) -> Array:
    """Return `array` with the leading unit axes that broadcasting would give it."""
    return array.reshape((1,) * (rank - array.ndim) + array.shape)


def along_new_axis(values: Any, rank: int) -> Any:
    """Return a vector laid along a new first axis, in front of `rank` broadcast axes."""
    return values.reshape(values.shape + (1,) * rank)


def mean_decay(x: Array) -> Array:
    """Return (1 - exp(-x)) / x, the mean of exp(-s) from 0 to x. It is smooth through x = 0."""
    small = jnp.abs(x) < 1e-4
    safe = jnp.where(small, 1, x)
    return jnp.where(small, 1 - x / 2 * (1 - x / 3 * (1 - x / 4)), -jnp.expm1(-safe) / safe)


def chosen(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Apply `jnp.where` to two pytrees of one structure."""
    return jax.tree.map(lambda *pair: jnp.where(condition, *pair), if_true, if_false)


def known_or(values: Array, otherwise: Any) -> Array:
    """Replace NaN with a harmless stand-in, since even a masked NaN reaches the gradient."""
    return jnp.where(jnp.isnan(values), otherwise, values)


def stack(lanes: Sequence[Any]) -> Any:
    """Stack pytrees of one shape on a new first axis."""
    return jax.tree.map(lambda *fields: np.stack(fields), *lanes)


def concatenate(parts: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)


def row_count(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def sequential(function: Callable[[Any], Any], rows: Any) -> Any:
    """Apply `function` to one row of a pytree at a time."""
    return _on_only_row(function, rows) if row_count(rows) == 1 else lax.map(function, rows)


def vmapped(function: Callable[[Any], Any], rows: Any) -> Any:
    """Apply `function` to all the rows of a pytree at once."""
    return _on_only_row(function, rows) if row_count(rows) == 1 else jax.vmap(function)(rows)


def _on_only_row(function: Callable[[Any], Any], rows: Any) -> Any:
    result = function(jax.tree.map(lambda field: field[0], rows))
    return jax.tree.map(lambda field: jnp.asarray(field)[None], result)
