"""A model's posterior as a function of one unbounded vector: each site's logit in its bounds."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy.special import expit, logit

from sovjax.bayes.models import Model
from sovjax.jobs import stop_if_abandoned
from sovjax.numerics.search import Peak, maximise

_FURTHEST = 25.0  # in logits


class Evaluation(NamedTuple):
    potential: Any  # minus the log posterior
    gradient: Any
    terms: Any  # of the log likelihood
    output: Any


def with_mixed_types(function: Callable[..., Any]) -> Callable[..., Any]:
    """numpyro mixes integers with floats, which a caller's strict promotion would refuse."""

    @wraps(function)
    def relaxed(*arguments: Any) -> Any:
        with jax.numpy_dtype_promotion("standard"):
            return function(*arguments)

    return relaxed


def potential(point: Array, model: Model) -> tuple[Array, Any]:
    """Minus the log posterior, and the likelihood's terms and output."""
    sites, kept = model._sites(), []
    lower, upper = jnp.array([(prior.lower, prior.upper) for prior in sites.values()]).T
    values = dict(zip(sites, lower + (upper - lower) * jax.nn.sigmoid(point), strict=True))
    with handlers.block():  # from any handler that is running this
        joint, _ = log_density(lambda: kept.append(model._run()[1]), (), {}, values)
    stretch = jnp.log(upper - lower) + jax.nn.log_sigmoid(point) + jax.nn.log_sigmoid(-point)
    return -joint - stretch.sum(), kept[0]


@eqx.filter_jit
def _climb(start: Any, lower: Any, upper: Any, model: Model) -> Peak:
    def objective(point: Array) -> tuple[Array, tuple[Array, Any]]:
        value, outputs = potential(point, model)
        return -value, (outputs[0], outputs)

    return maximise(objective, start, lower, upper)


class Density:
    def __init__(self, model: Model) -> None:
        self.model = jax.device_put(replace(model, start={}))
        sites = model._sites()
        self.names = list(sites)
        self._lower, self._upper = np.array([(p.lower, p.upper) for p in sites.values()]).T

    def __call__(self, point: np.ndarray) -> Evaluation:
        # A climb with no room to move, which saves compiling the gradient a second time.
        at = self._within(point, point, point)
        return Evaluation(-at.value, -at.gradient, *at.output)

    def climb(self, start: np.ndarray) -> Peak:
        edge = np.full(len(start), _FURTHEST)
        return self._within(start, -edge, edge)

    def _within(self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Peak:
        stop_if_abandoned()
        return jax.tree.map(np.asarray, _climb(start, lower, upper, self.model))

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """By site, from points on the last axis."""
        values = self._lower + (self._upper - self._lower) * expit(points)
        return dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        """A value on or beyond a bound is moved just inside it."""
        given = np.stack([values[name] for name in self.names], axis=-1)
        shares = (given - self._lower) / (self._upper - self._lower)
        return logit(np.select([shares <= 0, shares >= 1], [1e-4, 0.99], shares))
