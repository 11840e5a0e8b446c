"""What bond and CDS pricing need of a model."""

from typing import Protocol

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.errors import InputError

INSTANT = 1e-12  # years: stands for t = 0, where a spread is 0 / 0


class CreditModel(Protocol):
    @property
    def recovery(self) -> Array: ...

    def default_probability(self, t: ArrayLike) -> Array: ...


def check_pricing(model: CreditModel, recovery_of: str) -> None:
    """Raise unless `model` can price payments at many dates under this kind of recovery."""
    if recovery_of not in ("treasury", "face"):
        raise InputError(f"recovery_of is {recovery_of!r}. Choose 'treasury' or 'face'.")
    if getattr(model, "_defaults_only_at_maturity", False):
        raise InputError(
            f"This {type(model).__name__} defaults only at maturity, so it has no default time to "
            "price a CDS or a coupon bond with. Use its spread(t), or a model that can default "
            "early, such as FXBarrier or method='images'."
        )


def cumulative_hazard(defaulted: Array) -> Array:
    """Return it from a default probability. It is finite even where default is certain."""
    return -jnp.log1p(-jnp.minimum(defaulted, 1 - jnp.finfo(defaulted.dtype).eps))
