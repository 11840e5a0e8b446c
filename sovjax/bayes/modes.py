"""Where sampling starts: each posterior's local maxima, and its curvature at the highest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from sovjax.bayes.models import CountryModel, Model, PooledModel, points_at, potential, values_at
from sovjax.fitting.calibrate import search_as_jobs
from sovjax.fitting.likelihood import Likelihood, Quotes, Searches, searches_of
from sovjax.fitting.parameters import Bounds
from sovjax.fitting.problem import Problem
from sovjax.numerics.arrays import stack
from sovjax.numerics.bfgs import Box
from sovjax.numerics.platform import on_cpu
from sovjax.numerics.search import maximise

_FURTHEST = 25.0  # in logits
_DISTINCT = 0.1  # in logits, the least distance between two maxima
_LEAST_CURVATURE = 0.25  # a flat prior's is twice this
_RIVAL = 4.0  # in log density, within which a lower maximum may still hold much of the mass


class Mode(NamedTuple):
    """A posterior's maxima, the highest first. It has none if no start had a finite density."""

    model: Any
    points: np.ndarray
    potentials: np.ndarray
    information: np.ndarray  # at the highest, as is the next
    terms: np.ndarray  # of the log likelihood

    @property
    def values(self) -> dict[str, np.ndarray]:
        return values_at(self.points[0], self.model._sites())

    @property
    def covariance(self) -> np.ndarray:
        """That of Laplace's approximation."""
        curvatures, axes = np.linalg.eigh(np.nan_to_num(self.information))
        return axes / np.maximum(curvatures, _LEAST_CURVATURE) @ axes.T


@dataclass(frozen=True)
class _LogPosterior(Likelihood):
    """Lets `calibrate`'s multistart search a posterior. A lane's data is its model."""

    names = ()

    def prepare(self, quotes: Quotes, model: Model) -> Model:
        return model._unbatched() if on_cpu() else model

    def log_likelihood(self, point: Array, model: Model) -> Array:
        return potential(point, model)[1]

    def multistart(self, models: Model, starts: Array, bounds: Bounds) -> Searches:
        def log_density(point: Array, model: Model) -> tuple[Array, Array]:
            energy, terms = potential(point, model)
            return -energy, terms

        maximum = maximise(log_density, models, starts, Box(bounds.lower, bounds.upper))
        return searches_of(maximum._replace(scores=None))


def find_modes(
    models: Mapping[str, Model], starts: Mapping[str, np.ndarray], stage_name: str
) -> dict[str, Mode]:
    """Search each model's posterior from its `starts`, which are points by row."""
    names = list(models)
    lanes = [(models[name], starts[name]) for name in names]
    modes = {}
    for group in alike(lanes):
        data, points = stack([lanes[n] for n in group])
        edge = np.full_like(points[:, 0], _FURTHEST)
        problem = Problem({}, data, Bounds(-edge, edge, None), None, points, _LogPosterior())  # type: ignore[arg-type]
        searches = search_as_jobs(problem, stage_name)
        for row, n in enumerate(group):
            modes[names[n]] = _mode(lanes[n][0], jax.tree.map(itemgetter(row), searches))
    return {name: modes[name] for name in names}


def alike(lanes: Sequence[Any]) -> list[list[int]]:
    """Return the lanes' numbers, in groups that have one structure and so can be stacked."""
    groups: dict[Any, list[int]] = {}
    for n, lane in enumerate(lanes):
        leaves, structure = jax.tree.flatten(lane)
        groups.setdefault((structure, *map(np.shape, leaves)), []).append(n)
    return list(groups.values())


def starting_points(model: CountryModel, starts: np.ndarray) -> np.ndarray:
    """Return the points of a fit's `starts`, moved into the priors, and of the priors' medians."""
    values = dict(zip(model._likelihood.names, starts.T, strict=True))
    for name, prior in model._priors.items():
        low, median, high = np.asarray(prior.quantile(np.array([1e-4, 0.5, 1 - 1e-4])))
        values[name] = np.append(np.clip(values[name], low, high), median)
    return points_at(values, model._sites())


def pooled_start(model: PooledModel, modes: Mapping[str, Mode]) -> dict[str, np.ndarray]:
    """Return values by site: each country's own mode, and shared values in their midst."""
    by_country = {country: mode.values for country, mode in modes.items()}
    start = {name: np.asarray(prior.quantile(0.5)) for name, prior in model._shared.items()}
    for name in model._pooled:
        start[name] = np.median([values[name] for values in by_country.values()])
    for country, values in by_country.items():
        start |= {f"{country}/{name}": value for name, value in values.items()}
    return start


def _mode(model: Model, searches: Searches) -> Mode:
    best, ends = searches
    potentials = -ends.objectives
    is_best = (ends.points == best.values).all(axis=1)
    order = np.lexsort([potentials, ~is_best])
    maxima: list[int] = []
    for n in order[potentials[order] < _RIVAL - best.objective]:
        if np.all(np.abs(ends.points[maxima] - ends.points[n]).max(axis=1) > _DISTINCT):
            maxima.append(n)
    return Mode(model, ends.points[maxima], potentials[maxima], best.information, best.terms)
