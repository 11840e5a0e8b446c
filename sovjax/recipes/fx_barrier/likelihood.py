"""Rocha & Garcia's model: the shape of the spread curve, fitted to one week's quotes.

The distance to the barrier is in annual deviations. The hazard is a share of what would match the
index alone, so some drift always matches the rest. The basis is added to an index that is quoted
apart from the bonds.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.data.columns import INDEX
from sovjax.fitting.likelihood import (
    Estimate,
    LeastSquares,
    Outputs,
    Quotes,
    on_last_date,
    status_of,
)
from sovjax.fitting.parameters import Bounds, Parameter
from sovjax.models.domains import replaced
from sovjax.models.fx_barrier import FXBarrier
from sovjax.models.tail import with_extrapolated_tail
from sovjax.numerics.arrays import known_or
from sovjax.numerics.status import Status
from sovjax.recipes.barrier.terms import (
    BARRIER,
    VOL,
    Terms,
    last_spreads,
    quick_errors,
    quotes_of_spreads,
    slot_quotes,
)
from sovjax.recipes.fx_barrier.daily_drift import Days, matched_model, whole_hazard, zero_hazard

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


class DailyMarket(NamedTuple):
    """Each field has the days on its first axis. A short week repeats its first, unquoted."""

    fx: Any  # real
    vol: Any
    duration: Any
    recovery: Any
    horizon: Any  # after which the pricing model is extrapolated, or 0 for never
    has_index: Any  # whether `spread_bp` is the index. Otherwise the quotes' mean is
    by_mean: Any  # as in `Days`
    terms: Terms


class Rules(NamedTuple):
    is_floating: Any  # whether the barrier keeps its distance from each day's fx
    lowest: Any  # of the barrier
    highest: Any
    is_robust: Any  # whether the loss is
    level: Any = np.nan  # of a barrier that an earlier week has set. With NaN, this week sets it


class Week(NamedTuple):
    days: Days
    whole_hazard: Array
    status: Array  # by day: whether any hazard reaches the index
    spreads: Array  # days x slots
    quotes: Quotes
    market: DailyMarket
    rules: Rules


@dataclass(frozen=True)
class FXBarrierLikelihood(LeastSquares):
    """A lane is a country's week, or a day before it has one."""

    cds: tuple[str, ...]
    barrier_is_fixed: bool  # it then stands in place of the distance
    has_index: bool  # whether any lane has an index, and so a basis
    is_held: bool = False  # whether every lane's parameters are, as when it quotes one spread
    signed = (INDEX,)
    derived = ("barrier",)
    noise_sd = _TYPICAL_ERROR

    @property
    def names(self) -> tuple[str, ...]:
        first = "barrier" if self.barrier_is_fixed else "distance"
        return (first, "hazard_share", "index_basis") if self.has_index else (first, "hazard_share")

    @property
    def is_closed_form(self) -> bool:
        return self.is_held

    @property
    def lanes_per_job(self) -> int:
        return 512 if self.is_held else 16

    def starts(self, count: int) -> np.ndarray:
        """Return starts x parameters. After the first few, each is a seeded variation on one."""
        jitter = 0.3 * np.random.default_rng(0).normal(size=(count, 3))
        jitter[: len(_STARTS)] = 0
        log_distance, share, basis_pct = (np.resize(_STARTS, jitter.shape) + jitter).T
        return np.column_stack([np.exp(log_distance), share, basis_pct / 100])[:, : len(self.names)]

    def prepare(self, quotes: Quotes, data: tuple[DailyMarket, Rules]) -> Week:
        market, rules = data
        spreads, is_quoted, weights = slot_quotes(quotes, self.cds, market.terms)
        count = jnp.sum(is_quoted, axis=1, dtype=spreads.dtype)
        mean = jnp.where(count > 0, spreads.sum(axis=1) / jnp.maximum(count, 1), jnp.nan)
        index = jnp.where(market.has_index, quotes.get(INDEX, jnp.nan) / 1e4, mean)
        days = Days(
            fx=market.fx,
            vol=market.vol,
            spread=known_or(index, _ANY_SPREAD),
            duration=market.duration,
            recovery=market.recovery,
            by_mean=market.by_mean,
            weights=weights,
            quoted=is_quoted.astype(spreads.dtype),
        )
        hazard, status = whole_hazard(days.by_mean_only_where(count > 0))
        status = jnp.where(jnp.isnan(index), Status.INVALID_INPUT, status)
        is_reached = status == Status.OK
        days = days.by_mean_only_where(is_reached & (count > 0))
        days = days._replace(quoted=jnp.where(is_reached[:, None], days.quoted, 0))
        return Week(days, hazard, status, spreads, quotes, market, rules)

    def barrier(self, values: Any, fx: Any, vol: Any, rules: Rules) -> Any:
        """Return the barrier at the fitted distance above `fx`. The arrays are NumPy's or JAX's."""
        if self.barrier_is_fixed:
            return values[..., 0]
        xp = values.__array_namespace__()
        return xp.clip(fx * xp.exp(values[..., 0] * vol), rules.lowest, rules.highest)

    def daily_models(self, values: Array, week: Week) -> tuple[FXBarrier, Array]:
        """Return each day's model, whose drift matches that day's index, and a status."""
        days, rules = week.days, week.rules
        level = known_or(rules.level, self.barrier(values, days.fx.max(), days.vol[-1], rules))
        barrier = jnp.where(
            rules.is_floating, self.barrier(values, days.fx, days.vol, rules), level
        )
        days = days._replace(spread=days.spread + (values[2] if self.has_index else 0))
        whole = zero_hazard(days)
        if days.by_mean is not None:
            whole = jnp.where(days.by_mean, week.whole_hazard, whole)
        model, status = matched_model(days, barrier, values[1] * whole)
        return model, jnp.where(week.status == Status.OK, status, week.status)

    def errors(self, values: Array, week: Week) -> Array:
        return _errors_bp(*self.daily_models(values, week), week)

    def residuals(self, values: Array, week: Week) -> Array:
        return _robust(self.errors(values, week), week)

    def errors_of_residuals(self, residuals: Array, week: Week) -> Array:
        half = (residuals / _TYPICAL_ERROR) ** 2 / 2
        errors = residuals * jnp.sqrt(half + jnp.hypot(half, 1))
        return jnp.where(week.rules.is_robust, errors, residuals)

    def is_quoted(self, week: Week) -> Array:
        return week.days.quoted > 0

    def quotes_with_errors(self, values: Array, week: Week, errors: Array) -> Quotes:
        return self._quotes(self.errors(values, week) - errors, week)

    def outputs(self, values: Array, week: Week, key: Array | None = None) -> Outputs:
        model, status = self.daily_models(values, week)
        errors = _errors_bp(model, status, week)
        model = _priceable(model, status, week)
        fitted = self._quotes(errors, week)
        if INDEX in fitted:
            fitted[INDEX] = 1e4 * model.spread(week.days.duration)
        names = ("barrier", "drift", "vol", "hazard", "recovery", "horizon", "tail_step")
        states = {name: jnp.broadcast_to(getattr(model, name), status.shape) for name in names}
        return Outputs(
            model=model,
            fitted=fitted,
            states=states | {"real_fx": model.fx},
            residuals={"spreads": self.standardised(_robust(errors, week), week)},
            last_spreads=last_spreads(week.spreads, errors, self.is_quoted(week)),
            extras={"status": status},
        )

    def last_model(self, values: Array, week: Week) -> FXBarrier:
        return on_last_date(_priceable(*self.daily_models(values, week), week))

    def search(self, week: Week, start: Array, bounds: Bounds) -> Estimate:
        if not self.is_held:
            return super().search(week, start, bounds)
        residuals = self.residuals(bounds.lower, week)
        jacobian = jnp.zeros((residuals.size, len(start)))
        status = status_of(jnp.isfinite(residuals.sum()))
        return self.estimate_at(bounds.lower, week, residuals, jacobian, status)

    def _quotes(self, moves_bp: Array, week: Week) -> dict[str, Array]:
        spreads = week.spreads + moves_bp / 1e4
        return quotes_of_spreads(spreads, week.quotes, self.cds, week.market.terms)


def _errors_bp(model: FXBarrier, status: Array, week: Week) -> Array:
    errors = 1e4 * quick_errors(model, week.days.weights) * week.days.quoted
    return jnp.where((status == Status.PAST_BARRIER)[:, None], 0, errors)


def _robust(errors: Array, week: Week) -> Array:
    shrunk = errors / (1 + (errors / _TYPICAL_ERROR) ** 2) ** 0.25
    return jnp.where(week.rules.is_robust, shrunk, errors)


def _priceable(model: FXBarrier, status: Array, week: Week) -> FXBarrier:
    """Return the model with its tail, and with a drift of NaN where none matches the index."""
    model = replaced(model, drift=jnp.where(status == Status.OK, model.drift, jnp.nan))
    return with_extrapolated_tail(model, week.market.horizon)
