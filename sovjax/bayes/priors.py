"""Priors: a distribution for each parameter, cut off at its bounds."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, Uniform, constraints
from numpyro.distributions.transforms import Transform

from sovjax.errors import InputError
from sovjax.fitting.parameters import Bounds, Parameter
from sovjax.fitting.priors import is_removed
from sovjax.priors.sinh_normal import SinhNormal

_LEAST_MASS = 1e-6
_BISECTIONS = 100


class TruncatedPrior(eqx.Module):
    """A distribution that is cut off at a parameter's bounds."""

    base: Any  # anything with `log_prob` and `cdf`
    lower: Any
    upper: Any
    scale: Any  # as in `Parameter`

    def mass(self) -> Array:
        return self.base.cdf(self.upper) - self.base.cdf(self.lower)

    @jax.jit
    def cdf(self, value: Any) -> Array:
        return (self.base.cdf(value) - self.base.cdf(self.lower)) / self.mass()

    @jax.jit
    def quantile(self, share: Any) -> Array:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            is_below = self.cdf(middle) < share
            return jnp.where(is_below, middle, ends[0]), jnp.where(is_below, ends[1], middle)

        ends = jnp.full_like(share, self.lower), jnp.full_like(share, self.upper)
        return lax.fori_loop(0, _BISECTIONS, halve, ends)[1]


class Bounded(Distribution):
    """A `TruncatedPrior` as a numpyro distribution."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("prior",)

    def __init__(self, prior: TruncatedPrior) -> None:
        self.prior = prior
        super().__init__()

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        return constraints.interval(self.prior.lower, self.prior.upper)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.prior.base.log_prob(value) - jnp.log(self.prior.mass())

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.prior.quantile(jax.random.uniform(key, sample_shape))


def log_prior(priors: Mapping[str, TruncatedPrior], values: Mapping[str, Any]) -> Array:
    """Return the sum of the log densities. Priors of one kind share a `vmap`, to compile sooner."""
    by_kind: dict[Any, list[Any]] = {}
    for name, prior in priors.items():
        kind = jax.tree.structure(prior), *map(jnp.shape, jax.tree.leaves(prior))
        by_kind.setdefault(kind, []).append((prior, values[name]))
    log_densities = jax.vmap(lambda prior, value: Bounded(prior).log_prob(value))
    totals = (log_densities(*stack_trees(pairs)).sum() for pairs in by_kind.values())
    return sum(totals, jnp.zeros(()))


def stack_trees(trees: Sequence[Any]) -> Any:
    """Return the pytrees as one, on a new first axis. Their leaves may be traced."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def bounds_of(priors: Iterable[TruncatedPrior]) -> Bounds:
    boxes = jnp.array([(prior.lower, prior.upper, prior.scale) for prior in priors])
    return Bounds(*boxes.reshape(-1, 3).T)


def prior_of(parameter: Parameter, given: Any = None) -> TruncatedPrior:
    """Return the parameter's prior, or the one `given`: a distribution, a 90% range or "none"."""
    name = parameter.name
    lower = float(parameter.lower)
    upper = float(parameter.upper)
    given = Uniform(lower, upper) if is_removed(given) else given
    if given is None:
        base = parameter.prior_distribution()
    elif isinstance(given, Distribution):
        base = jax.tree.map(lambda field: np.asarray(field, float), given)
        lower = max(lower, float(np.max(getattr(given.support, "lower_bound", lower))))
        upper = min(upper, float(np.min(getattr(given.support, "upper_bound", upper))))
    else:
        base = SinhNormal.between(*_range_of_90_percent(name, given), parameter.scale)
    prior = TruncatedPrior(base, *(np.asarray(x, float) for x in (lower, upper, parameter.scale)))
    try:
        mass = np.asarray(prior.mass()).item() if lower < upper else 0
    except (NotImplementedError, ImportError, ValueError):
        raise InputError(
            f"The prior for {name} must be for one number, and have a cdf. Choose another."
        ) from None
    if not mass > _LEAST_MASS:
        raise InputError(
            f"The prior for {name} has no weight between its bounds, {parameter.lower:g} and "
            f"{parameter.upper:g}. Change the prior (--prior) or the bounds (--bound)."
        )
    return prior


def _range_of_90_percent(name: str, given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(
            f"The prior for {name} is {given!r}. Give a numpyro distribution, or two "
            "numbers that hold 90% of it, the lower first."
        )
    return low, high


def described(given: Any) -> Any:
    """Return a user's prior in a form that JSON can hold, for the settings."""
    if is_removed(given):
        return given
    if not isinstance(given, Distribution):
        return [float(end) for end in given]
    return _as_call(given)


def _as_call(value: Any) -> str:
    """Write a distribution as the call that builds it, with any that it is built from."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_call, value))}]"
    if not isinstance(value, Distribution | Transform):
        return str(np.asarray(value).tolist())
    arguments = []
    for name in inspect.signature(type(value).__init__).parameters:
        if name in ("self", "validate_args", "support", "domain"):
            continue
        attribute = "base_dist" if name == "base_distribution" else name
        if (argument := getattr(value, attribute, None)) is not None:
            arguments.append(f"{name}={_as_call(argument)}")
    return f"{type(value).__name__}({', '.join(arguments)})"
