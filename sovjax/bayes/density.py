"""A model's posterior as a function of one unbounded vector: each site's logit in its bounds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit

from sovjax.bayes.models import Model
from sovjax.bayes.priors import Prior
from sovjax.numerics.search import Peak, maximise
from sovjax.runner.lanes import run_lane

_FURTHEST = 25.0  # in logits


class Evaluation(NamedTuple):
    potential: Any  # minus the log posterior
    gradient: Any
    terms: Any  # of the log likelihood
    output: Any


def values_at(point: Array, sites: Mapping[str, Prior]) -> tuple[dict[str, Array], Array]:
    """By site; and the log of their slopes in the point, summed."""
    lower, upper = (
        jnp.array([(prior.lower, prior.upper) for prior in sites.values()]).reshape(-1, 2).T
    )
    values = dict(zip(sites, lower + (upper - lower) * jax.nn.sigmoid(point), strict=True))
    stretch = jnp.log(upper - lower) + jax.nn.log_sigmoid(point) + jax.nn.log_sigmoid(-point)
    return values, stretch.sum()


def potential(point: Array, model: Model) -> tuple[Array, Any]:
    """Minus the log posterior, and the likelihood's terms and output."""
    values, stretch = values_at(point, model._sites())
    joint, outputs = model._log_density(values)
    return -joint - stretch, outputs


class Climb(NamedTuple):
    """A lane. With no `room` it only evaluates, which saves compiling the gradient again."""

    model: Model
    start: Any
    room: Any


def climbed(lane: Climb, *, alone: bool) -> Peak:
    model = lane.model._unbatched() if alone else lane.model

    def objective(point: Array) -> tuple[Array, tuple[Array, Any]]:
        value, outputs = potential(point, model)
        return -value, (outputs[0], outputs)

    lower, upper = (jnp.where(lane.room, edge, lane.start) for edge in (-_FURTHEST, _FURTHEST))
    return maximise(objective, lane.start, lower, upper)


class Density:
    def __init__(self, model: Model) -> None:
        self.model, sites = model, model._sites()
        self.names = list(sites)
        self._lower, self._upper = np.array([(p.lower, p.upper) for p in sites.values()]).T

    def __call__(self, point: np.ndarray) -> Evaluation:
        at = run_lane(climbed, Climb(self.model, point, False))
        return Evaluation(-at.value, -at.gradient, *at.output)

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """By site, from points on the last axis."""
        values = self._lower + (self._upper - self._lower) * expit(points)
        return dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        """A value on or beyond a bound is moved just inside it."""
        given = np.stack([values[name] for name in self.names], axis=-1)
        shares = (given - self._lower) / (self._upper - self._lower)
        return logit(np.select([shares <= 0, shares >= 1], [1e-4, 0.99], shares))
