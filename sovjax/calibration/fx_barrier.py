"""Rocha & Garcia's model: the shape of the spread curve, fitted to one week's quotes.

The distance to the barrier is in annual deviations. The hazard is a share of what would match the
index alone, so some drift always matches the rest. The basis is added to an index that is quoted
apart from the bonds.
"""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.calibration.daily_drift import Days, matched_model, whole_hazard, zero_hazard
from sovjax.calibration.likelihood import Estimate, LeastSquares, Misfit, Quotes, status_of
from sovjax.calibration.parameters import Parameter, Space
from sovjax.calibration.spreads import INDEX, Terms, quick_errors, quoted
from sovjax.models.domains import replaced
from sovjax.models.fx_barrier import FXBarrier
from sovjax.models.tail import with_extrapolated_tail
from sovjax.numerics.arrays import known_or
from sovjax.numerics.status import Status

BARRIER = Parameter("barrier", 1e-9, 1e15, 1e-9, (1e-9, inf))
VOL = Parameter("vol", 0.005, 5.0, 0.01, (1e-6, 100.0))  # measured, unless the user fixes it
BEYOND_THE_PAPER = (
    Parameter("hazard_share", 0.0, 0.95, 0.3, (0.0, 0.999), (0.0, 0.9)),
    Parameter("index_basis", -0.05, 0.05, 0.005, prior=(-0.01, 0.01)),
)
PARAMETERS = (
    BARRIER,
    Parameter("distance", 0.1, 20.0, 0.1, (1e-3, 100.0), (1, 15)),
    *BEYOND_THE_PAPER,
    VOL,
)
_STARTS = np.array([(1, 0.3, 0), (2, 0.8, 0), (0, 0.6, 0), (2.7, 0.2, 0), (-1, 0.1, 0)])
_TYPICAL_ERROR = 10.0  # bp: beyond it, the robust loss grows linearly
_ANY_SPREAD = 0.02  # for a day that has none


class Market(NamedTuple):
    """Each field has the days on its first axis. A short week repeats its first, unquoted."""

    fx: Any  # real
    vol: Any
    duration: Any
    recovery: Any
    horizon: Any  # after which the pricing model levels off; 0 for never
    indexed: Any  # whether `spread_bp` is the index. Otherwise the quotes' mean is
    by_mean: Any  # as in `Days`
    terms: Terms


class Rules(NamedTuple):
    floating: Any  # whether the barrier keeps its distance from each day's fx
    lowest: Any  # of the barrier
    highest: Any
    robust: Any


class Week(NamedTuple):
    days: Days
    whole_hazard: Array
    status: Array  # by day: whether any hazard reaches the index
    rules: Rules
    horizon: Array  # on the last day


@dataclass(frozen=True)
class Shape(LeastSquares):
    """A lane is a country's week, or a day before it has one."""

    cds: tuple[str, ...]
    barrier_fixed: bool  # it then stands in place of the distance
    indexed: bool  # whether any lane has an index, and so a basis
    held: bool  # whether every lane's parameters are, as when it quotes one spread
    signed = (INDEX,)
    derived = ("barrier",)
    noise = _TYPICAL_ERROR

    @property
    def names(self) -> tuple[str, ...]:
        first = "barrier" if self.barrier_fixed else "distance"
        return (first, "hazard_share", "index_basis")[: 2 + self.indexed]

    @property
    def even(self) -> bool:
        return self.held

    def search(self, week: Week, start: Array, space: Space) -> Estimate:
        if not self.held:
            return super().search(week, start, space)
        terms, residuals = self(space.lower, week)
        detail = Misfit(residuals, jnp.zeros((*residuals.shape, len(start))))
        return Estimate(space.lower, terms.sum(), status_of(jnp.isfinite(terms.sum())), detail)

    def starts(self, count: int) -> np.ndarray:
        """After the first few, each is a seeded variation on one of them."""
        jitter = 0.3 * np.random.default_rng(0).normal(size=(count, 3))
        jitter[: len(_STARTS)] = 0
        log_distance, share, basis_pct = (np.resize(_STARTS, jitter.shape) + jitter).T
        return np.column_stack([np.exp(log_distance), share, basis_pct / 100])[:, : len(self.names)]

    def prepare(self, quotes: Quotes, data: tuple[Market, Rules]) -> Week:
        market, rules = data
        spreads, present, weights = quoted(quotes, self.cds, market.terms)
        count = jnp.sum(present, axis=1, dtype=spreads.dtype)
        mean = jnp.where(count > 0, spreads.sum(axis=1) / jnp.maximum(count, 1), jnp.nan)
        index = jnp.where(market.indexed, quotes.get(INDEX, jnp.nan) / 1e4, mean)
        days = Days(
            *(market.fx, market.vol, known_or(index, _ANY_SPREAD), market.duration),
            *(market.recovery, market.by_mean, weights, present.astype(spreads.dtype)),
        )
        hazard, status = whole_hazard(days.by_mean_only_where(count > 0))
        status = jnp.where(jnp.isnan(index), Status.INVALID_INPUT, status)
        reached = status == Status.OK
        days = days.by_mean_only_where(reached & (count > 0))
        days = days._replace(quoted=jnp.where(reached[:, None], days.quoted, 0))
        return Week(days, hazard, status, rules, market.horizon[-1])

    def barrier(self, values: Any, fx: Any, vol: Any, rules: Rules) -> Any:
        """At the shape's distance above `fx`. The arrays are NumPy's or JAX's."""
        if self.barrier_fixed:
            return values[..., 0]
        xp = values.__array_namespace__()
        return xp.clip(fx * xp.exp(values[..., 0] * vol), rules.lowest, rules.highest)

    def by_day(self, values: Array, level: Array, week: Week) -> tuple[FXBarrier, Array]:
        """Each day's model and status. The barrier is at `level`, unless it floats."""
        days, rules = week.days, week.rules
        days = days._replace(spread=days.spread + (values[..., 2] if self.indexed else 0))
        barrier = jnp.where(rules.floating, self.barrier(values, days.fx, days.vol, rules), level)
        whole = zero_hazard(days)
        if days.by_mean is not None:
            whole = jnp.where(days.by_mean, week.whole_hazard, whole)
        model, status = matched_model(days, barrier, values[..., 1] * whole)
        return model, jnp.where(week.status == Status.OK, status, week.status)

    def within(self, values: Array, week: Week) -> tuple[FXBarrier, Array]:
        """`by_day`, with the level that this week sets."""
        level = self.barrier(values, week.days.fx.max(), week.days.vol[-1], week.rules)
        return self.by_day(values, level, week)

    def errors(self, values: Array, week: Week) -> Array:
        model, status = self.within(values, week)
        errors = 1e4 * quick_errors(model, week.days.weights) * week.days.quoted
        return jnp.where((status == Status.PAST_BARRIER)[:, None], 0, errors)

    def residuals(self, values: Array, week: Week) -> Array:
        errors = self.errors(values, week)
        tamed = errors / (1 + (errors / _TYPICAL_ERROR) ** 2) ** 0.25
        return jnp.where(week.rules.robust, tamed, errors)

    def counted(self, week: Week) -> Array:
        return week.days.quoted > 0

    def model(self, values: Array, week: Week) -> FXBarrier:
        model, status = self.within(values, week)
        model = replaced(model, drift=jnp.where(status == Status.OK, model.drift, jnp.nan))
        return with_extrapolated_tail(
            jax.tree.map(lambda field: jnp.ravel(field)[-1], model), week.horizon
        )
