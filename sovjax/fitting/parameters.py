"""A model's parameters, declared once for the optimiser, the sampler and the tables."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf, isfinite
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.errors import InputError, suggestion
from sovjax.priors.sinh_normal import SinhNormal

_ROUNDING = 1e-13  # in coordinates
_NEAREST = 1e-15  # to a bound that `unconstrain` can tell from it, as a share of the range
_CLEARANCE = 1e-3  # of a start from each bound, likewise


class Parameter(NamedTuple):
    """One parameter of a model.

    Attributes:
        name: Its name in the tables, and in `fixed`, `bounds` and `priors`.
        lower: The least value that is searched.
        upper: The greatest. It equals `lower` for a parameter that is held.
        scale: A change matters in absolute terms below this size, and in relative terms above it.
        domain: The least and the greatest value to which a user may move the bounds.
        prior: Two values that hold 90% of the prior that `sample` uses. By default, the bounds.
        label: What the report calls it.
    """

    name: str
    lower: Any
    upper: Any
    scale: float
    domain: tuple[float, float] = (-inf, inf)
    prior: Any = None
    label: str = ""

    @property
    def is_free(self) -> Any:
        return self.lower < self.upper

    def held_at(self, value: Any) -> "Parameter":
        return self._replace(lower=value, upper=value)

    def prior_distribution(self) -> SinhNormal:
        """Return the prior before the bounds cut it off."""
        if isinstance(self.prior, SinhNormal):
            return self.prior
        low, high = (self.lower, self.upper) if self.prior is None else self.prior
        return SinhNormal.between(low, high, self.scale)


def stacked_by_lane(lanes: Sequence[Iterable[Parameter]]) -> list[Parameter]:
    """Return one list of parameters from each lane's own, with arrays by lane as their fields."""
    return [
        versions[0]._replace(
            lower=np.array([version.lower for version in versions], float),
            upper=np.array([version.upper for version in versions], float),
            prior=SinhNormal(*np.array([version.prior_distribution() for version in versions]).T),
        )
        for versions in zip(*lanes, strict=True)
    ]


class Bounds(NamedTuple):
    """The box that is searched. Each field has the parameters on its last axis.

    Searches and standard errors work in the coordinates asinh(value / scale), in which a change of
    1 is large. Samplers work in the logit of each coordinate's place between its bounds.
    Inside `numerics.search` alone, a sine folds the real line into the box of coordinates.
    """

    lower: Any
    upper: Any
    scale: Any

    @property
    def in_coordinates(self) -> tuple[Array, Array]:
        return self.coordinates(self.lower), self.coordinates(self.upper)

    def coordinates(self, values: Any) -> Array:
        return jnp.arcsinh(values / self.scale)

    def values(self, coordinates: Array) -> Array:
        """Invert `coordinates`. A bound comes back exactly, so a held value stays as given."""
        least, most = self.in_coordinates
        smooth = self.scale * jnp.sinh(coordinates)
        exact = jnp.where(coordinates >= most - _ROUNDING, self.upper, smooth)
        exact = jnp.where(coordinates <= least + _ROUNDING, self.lower, exact)
        # A search still needs the derivative there, to leave the bound.
        return lax.stop_gradient(exact) + (smooth - lax.stop_gradient(smooth))

    def jacobian(self, values: Any) -> Any:
        """Return the derivative of each value in its coordinate."""
        return (values**2 + self.scale**2) ** 0.5

    def is_inside(self, values: Any) -> Any:
        return (self.lower < values) & (values < self.upper)

    def constrain(self, logits: Array) -> Array:
        """Map the whole real line into the bounds."""
        least, most = self.in_coordinates
        return self.values(least + (most - least) * jax.nn.sigmoid(logits))

    def unconstrain(self, values: Array) -> Array:
        """Invert `constrain`. A held parameter gives 0."""
        least, most = self.in_coordinates
        is_free = least < most
        share = (self.coordinates(values) - least) / jnp.where(is_free, most - least, 1)
        share = jnp.where(is_free, jnp.clip(share, _NEAREST, 1 - _NEAREST), 0.5)
        return jnp.log(share) - jnp.log1p(-share)

    def log_jacobian(self, logits: Array) -> Array:
        """Return the log of the derivative of `constrain`, by parameter."""
        least, most = self.in_coordinates
        of_sigmoid = jax.nn.log_sigmoid(logits) + jax.nn.log_sigmoid(-logits)
        return of_sigmoid + jnp.log((most - least) * self.jacobian(self.constrain(logits)))

    def moved_inside(self, starts: Any) -> np.ndarray:
        """Return lanes x starts x parameters, clear of the bounds, where the logits are flat."""
        lower, upper, scale = (np.asarray(field)[:, None] for field in self)
        least = np.arcsinh(lower / scale)
        most = np.arcsinh(upper / scale)
        margin = _CLEARANCE * (most - least)
        inside = np.clip(starts, scale * np.sinh(least + margin), scale * np.sinh(most - margin))
        return np.clip(inside, lower, upper)


def with_users_limits(
    declared: Sequence[Parameter],
    fixed: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
) -> dict[str, Parameter]:
    """Return the declared parameters by name, with the user's fixed values and bounds in place."""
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
