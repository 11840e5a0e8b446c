"""The bases of our public pytrees."""

import dataclasses
import textwrap
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

_WIDTH = 88


class Module(eqx.Module):
    """An equinox module with Python's ordinary bound methods, so that `jax.jit` can take one.

    Equinox's own are hashed by the module's fields, and arrays cannot be hashed.
    """

    if not TYPE_CHECKING:  # a type checker would then accept any attribute
        __getattribute__ = object.__getattribute__


class Printable(Module):
    """A pytree that prints its values, where equinox would print their shapes."""

    def __repr__(self) -> str:
        fields = (field.name for field in dataclasses.fields(self))
        parts = [f"{name}={_shown(getattr(self, name))}" for name in fields]
        return _enclosed(f"{type(self).__name__}(", parts, ")")


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return _enclosed("{", [f"{name!r}: {_shown(item)}" for name, item in value.items()], "}")
    if isinstance(value, jax.core.Tracer) or not isinstance(value, jax.Array | np.ndarray):
        return repr(value)
    digits: Any = {"float_kind": "{:.6g}".format}
    return np.array2string(np.asarray(value), separator=", ", threshold=12, formatter=digits)


def _enclosed(opening: str, parts: list[str], closing: str) -> str:
    line = opening + ", ".join(parts) + closing
    if len(line) <= _WIDTH and "\n" not in line:
        return line
    return "\n".join([opening, *(textwrap.indent(f"{part},", "    ") for part in parts), closing])
