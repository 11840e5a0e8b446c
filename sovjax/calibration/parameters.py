"""A model's estimated parameters, declared once for the optimiser, the errors and the tables."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf, isfinite
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.errors import InputError, suggestion

_ROUNDING = 1e-13  # in coordinates


class Parameter(NamedTuple):
    name: str
    lower: float
    upper: float
    scale: float  # a change matters in absolute terms below this size, and in relative above
    domain: tuple[float, float] = (-inf, inf)  # how far a user may move the bounds
    prior: tuple[float, float] | None = None  # holds 90%, before the bounds cut it. Or the bounds


class Space(NamedTuple):
    """The searched box, in coordinates asinh(value / scale). Parameters are the last axis."""

    lower: Any
    upper: Any
    scale: Any

    @classmethod
    def of(cls, parameters: Iterable[Parameter]) -> "Space":
        lower, upper, scale = np.array([(p.lower, p.upper, p.scale) for p in parameters]).T
        return cls(lower, upper, scale)

    @property
    def box(self) -> tuple[Array, Array]:
        return self.coordinates(self.lower), self.coordinates(self.upper)

    def coordinates(self, values: Any) -> Array:
        return jnp.arcsinh(values / self.scale)

    def values(self, coordinates: Array) -> Array:
        """A bound comes back exactly, so that a fixed value is reported as it was given."""
        (least, most), smooth = self.box, self.scale * jnp.sinh(coordinates)
        exact = jnp.where(coordinates >= most - _ROUNDING, self.upper, smooth)
        exact = jnp.where(coordinates <= least + _ROUNDING, self.lower, exact)
        # A search still needs the slope there, to leave the bound.
        return lax.stop_gradient(exact) + (smooth - lax.stop_gradient(smooth))

    def stretch(self, values: Any) -> Any:
        """The slope of each value in its coordinate."""
        return (values**2 + self.scale**2) ** 0.5

    def inside(self, values: Any) -> Any:
        return (self.lower < values) & (values < self.upper)


def as_saved(declared: Sequence[Parameter], settings: Mapping[str, Any]) -> dict[str, Parameter]:
    """The declaration with a fit's fixed values and bounds in place."""
    return constrained(declared, settings["fixed"], settings["bounds"])


def constrained(
    declared: Sequence[Parameter],
    fixed: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
) -> dict[str, Parameter]:
    """The declaration with the user's fixed values and bounds in place."""
    by_name = {parameter.name: parameter for parameter in declared}
    if both := sorted(set(fixed) & set(bounds)):
        raise InputError(f"{both[0]} is both fixed and given bounds. Choose one.")
    for name, limits in {**bounds, **{n: (value, value) for n, value in fixed.items()}}.items():
        if name not in by_name:
            hint = suggestion(name, by_name) if by_name else "This model has none to fix or bound."
            raise InputError(f"There is no parameter '{name}'. {hint}")
        try:
            lower, upper = map(float, limits)
        except (TypeError, ValueError):
            raise InputError(f"{name} needs one number to fix it, or two for bounds.") from None
        least, most = by_name[name].domain
        if not (isfinite(lower) and isfinite(upper) and least <= lower <= upper <= most):
            given = (
                f"is fixed at {lower:g}" if name in fixed else f"has bounds {lower:g}, {upper:g}"
            )
            raise InputError(
                f"{name} {given}. Give finite values from {least:g} to {most:g}, the lower first."
            )
        by_name[name] = by_name[name]._replace(lower=lower, upper=upper)
    return by_name
