"""Checks on a model's parameters, made wherever their values are known."""

import dataclasses
from math import inf
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from sovjax.errors import InputError
from sovjax.numerics.arrays import as_float

_TINY = 1e-12
Model = TypeVar("Model")


def number(lower: float = -inf, upper: float = inf, **options: Any) -> Any:
    """Return a field that holds a floating array, which `check_domains` keeps within the bounds."""
    return eqx.field(converter=as_float, metadata={"domain": (lower, upper)}, **options)


def positive() -> Any:
    """Return a `number` that must be above zero."""
    return number(_TINY)


def nested() -> Any:
    """Return a field that holds another model, which checks itself."""
    return eqx.field()


def replaced(model: Model, **fields: Any) -> Model:
    """Return `model` with these fields changed, and not checked again."""
    return eqx.tree_at(lambda m: [getattr(m, name) for name in fields], model, [*fields.values()])


def check_domains(model: Any) -> None:
    """Raise for a field outside its domain. Traced values pass, since `jit` cannot raise."""
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        if "domain" not in field.metadata or isinstance(value, jax.core.Tracer):
            continue
        lower, upper = field.metadata["domain"]
        values = np.asarray(value)
        outside = values[~(np.isfinite(values) & (values >= lower) & (values <= upper))]
        if outside.size:
            raise InputError(
                f"{type(model).__name__}: {field.name} is {outside[0]:g}. Give a finite number "
                f"from {lower:g} to {upper:g}, in decimals."
            )
