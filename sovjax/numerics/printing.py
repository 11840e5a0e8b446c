"""Pytrees that print their values, where equinox would print their shapes."""

import dataclasses
import textwrap
from typing import Any

import jax
import numpy as np

from sovjax.numerics.module import Module

_WIDTH = 88


class Printable(Module):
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
