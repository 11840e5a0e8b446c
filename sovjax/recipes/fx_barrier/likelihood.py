"""Rocha & Garcia's model: the shape of the spread curve, fitted to one week's quotes.

Given that shape, each day has the drift that reprices its index. The distance to the barrier is in
annual standard deviations. The hazard is a share of the one that would match the index alone, so
some drift always matches the rest. The basis is added to an index that is quoted apart from the
bonds.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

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
from sovjax.numerics.arrays import chosen, known_or
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Status
from sovjax.recipes.barrier.likelihood import (
    BARRIER,
    LEAST_CDS_BP,
    PRICE,
    VOL,
    SlotTerms,
    clean_prices,
    last_spreads,
    slot_quotes,
    spread_errors,
)

HAZARD_SHARE = Parameter("hazard_share", 0.0, 0.95, 0.3, (0.0, 0.999), (0.0, 0.9))
INDEX_BASIS = Parameter("index_basis", -0.05, 0.05, 0.005, prior=(-0.01, 0.01))
PARAMETERS = (
    BARRIER,
    Parameter("distance", 0.1, 20.0, 0.1, (1e-3, 100.0), (1, 15)),
    HAZARD_SHARE,
    INDEX_BASIS,
    VOL,
)
# Each has the log of the distance, the hazard's share, and the basis in percent.
_STARTS = np.array([(1, 0.3, 0), (2, 0.8, 0), (0, 0.6, 0), (2.7, 0.2, 0), (-1, 0.1, 0)])
_TYPICAL_ERROR_BP = 10.0  # beyond it, the robust loss grows linearly
_STAND_IN_SPREAD = 0.02  # for a day that has none
_HIGHEST_HAZARD = 20.0
_WIDEST_TREND = 30.0  # standard deviations either side of the barrier


class DailyMarket(NamedTuple):
    """A lane's data by day. A short week is padded in front with its first day, unquoted."""

    fx: Any  # the real rate
    vol: Any
    duration: Any  # of the index
    recovery: Any
    horizon: Any  # the years after which the pricing model is extrapolated, or 0 for never
    has_index: Any  # whether `spread_bp` is the index. Otherwise the quotes' mean stands in
    matches_mean: Any  # as in `DailyIndex`
    terms: SlotTerms


class LaneSettings(NamedTuple):
    """A lane's data that are the same on each of its days."""

    is_floating: Any  # whether the barrier keeps its distance from each day's fx
    lowest_barrier: Any
    highest_barrier: Any
    is_robust: Any  # whether the loss is
    barrier: Any  # the level that an earlier week has set. With NaN, this week sets it
    grid: Any  # the years of the nodes of the terms' legs


class DailyIndex(NamedTuple):
    """What each day's drift has to match. Every field but the `grid` has the days first.

    Attributes:
        spread: The index, in decimals.
        matches_mean: Whether the index is the quotes' mean, which their mean model spread matches.
            Otherwise it is matched as one zero-coupon bond. None, for no day, spares two searches.
        weights: Those of the quotes on the `grid`, for `spread_errors`.
        quoted: By slot, 1 for a quote and 0 for padding.
    """

    fx: Array
    vol: Array
    spread: Array
    duration: Array
    recovery: Array
    matches_mean: Any
    weights: Array
    grid: Array
    quoted: Array

    def matching_mean_only_where(self, is_allowed: Array) -> "DailyIndex":
        if self.matches_mean is None:
            return self
        return self._replace(matches_mean=self.matches_mean & is_allowed)


class Week(NamedTuple):
    """A lane, prepared for the search."""

    daily: DailyIndex
    full_hazard: Array  # by day, the hazard that would match the index with no barrier
    status: Array  # by day, whether there is such a hazard
    spreads: Array  # days x slots, in decimals
    quotes: Quotes
    market: DailyMarket
    settings: LaneSettings


@dataclass(frozen=True)
class FXBarrierLikelihood(LeastSquares):
    """Least squares in bp. A lane is a country's week, or a single day before its first week ends.

    Attributes:
        cds: The CDS columns, in the order of their slots.
        barrier_is_fixed: Whether the barrier is a parameter in place of the distance.
        has_index: Whether any lane has an index, and so a basis.
        is_held: Whether every lane's parameters are held, as when it quotes only one spread.
    """

    cds: tuple[str, ...]
    barrier_is_fixed: bool
    has_index: bool
    is_held: bool = False
    signed_prefixes = (INDEX,)
    derived = ("barrier",)
    noise_sd = _TYPICAL_ERROR_BP

    @property
    def names(self) -> tuple[str, ...]:
        first = "barrier" if self.barrier_is_fixed else "distance"
        return (first, "hazard_share", "index_basis") if self.has_index else (first, "hazard_share")

    @property
    def searches_take_equal_time(self) -> bool:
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

    def prepare(self, quotes: Quotes, data: tuple[DailyMarket, LaneSettings]) -> Week:
        market, settings = data
        spreads, is_quoted, weights = slot_quotes(quotes, self.cds, market.terms)
        count = jnp.sum(is_quoted, axis=1, dtype=spreads.dtype)
        mean = jnp.where(count > 0, spreads.sum(axis=1) / jnp.maximum(count, 1), jnp.nan)
        spread = jnp.where(market.has_index, quotes.get(INDEX, jnp.nan) / 1e4, mean)
        index = DailyIndex(
            fx=market.fx,
            vol=market.vol,
            spread=known_or(spread, _STAND_IN_SPREAD),
            duration=market.duration,
            recovery=market.recovery,
            matches_mean=market.matches_mean,
            weights=weights,
            grid=settings.grid,
            quoted=is_quoted.astype(spreads.dtype),
        ).matching_mean_only_where(count > 0)
        hazard, status = _full_hazard(index)
        status = jnp.where(jnp.isnan(spread), Status.INVALID_INPUT, status)
        is_reachable = status == Status.OK
        index = index.matching_mean_only_where(is_reachable)
        index = index._replace(quoted=jnp.where(is_reachable[:, None], index.quoted, 0))
        return Week(index, hazard, status, spreads, quotes, market, settings)

    def barrier(self, values: Any, fx: Any, vol: Any, settings: LaneSettings) -> Any:
        """Return the barrier at the fitted distance above `fx`. The arrays are NumPy's or JAX's."""
        if self.barrier_is_fixed:
            return values[..., 0]
        xp = values.__array_namespace__()
        level = fx * xp.exp(values[..., 0] * vol)
        return xp.clip(level, settings.lowest_barrier, settings.highest_barrier)

    def daily_models(self, values: Array, week: Week) -> tuple[FXBarrier, Array]:
        """Return each day's model, whose drift matches that day's index, and a status."""
        index = week.daily
        settings = week.settings
        weekly = self.barrier(values, index.fx.max(), index.vol[-1], settings)
        daily = self.barrier(values, index.fx, index.vol, settings)
        barrier = jnp.where(settings.is_floating, daily, known_or(settings.barrier, weekly))
        if self.has_index:
            index = index._replace(spread=index.spread + values[2])
        full_hazard = _zero_coupon_hazard(index)
        if index.matches_mean is not None:
            full_hazard = jnp.where(index.matches_mean, week.full_hazard, full_hazard)
        model, status = matched_model(index, barrier, values[1] * full_hazard)
        return model, jnp.where(week.status == Status.OK, status, week.status)

    def errors(self, values: Array, week: Week) -> Array:
        return _errors_bp(*self.daily_models(values, week), week)

    def residuals(self, values: Array, week: Week) -> Array:
        return _robust_residuals(self.errors(values, week), week)

    def errors_of_residuals(self, residuals: Array, week: Week) -> Array:
        half_square = (residuals / _TYPICAL_ERROR_BP) ** 2 / 2
        errors = residuals * jnp.sqrt(half_square + jnp.hypot(half_square, 1))
        return jnp.where(week.settings.is_robust, errors, residuals)

    def is_quoted(self, week: Week) -> Array:
        return week.daily.quoted > 0

    def quotes_with_errors(self, values: Array, week: Week, errors: Array) -> Quotes:
        return self._moved_quotes(self.errors(values, week) - errors, week)

    def outputs(self, values: Array, week: Week, key: Array | None = None) -> Outputs:
        model, status = self.daily_models(values, week)
        errors = _errors_bp(model, status, week)
        model = _pricing_model(model, status, week)
        fitted = self._moved_quotes(errors, week)
        if INDEX in fitted:
            fitted[INDEX] = 1e4 * model.spread(week.daily.duration)
        names = ("barrier", "drift", "vol", "hazard", "recovery", "horizon", "tail_step")
        states = {name: jnp.broadcast_to(getattr(model, name), status.shape) for name in names}
        return Outputs(
            model=model,
            fitted=fitted,
            states=states | {"real_fx": model.fx},
            residuals={"spreads": self.standardised(_robust_residuals(errors, week), week)},
            last_spreads=last_spreads(week.spreads, errors, self.is_quoted(week)),
            extras={"status": status},
        )

    def last_model(self, values: Array, week: Week) -> FXBarrier:
        return on_last_date(_pricing_model(*self.daily_models(values, week), week))

    def search(self, week: Week, start: Array, bounds: Bounds) -> Estimate:
        if not self.is_held:
            return super().search(week, start, bounds)
        residuals = self.residuals(bounds.lower, week)
        jacobian = jnp.zeros((residuals.size, len(start)))
        status = status_of(jnp.isfinite(residuals.sum()))
        return self.estimate_at(bounds.lower, week, residuals, jacobian, status)

    def _moved_quotes(self, moves_bp: Array, week: Week) -> dict[str, Array]:
        """Return the quotes with their spreads moved. An index that has no slot stays as it is."""
        quotes = week.quotes
        terms = week.market.terms
        spreads = week.spreads + moves_bp / 1e4
        moved = {
            name: jnp.maximum(1e4 * spreads[:, slot], LEAST_CDS_BP)
            for slot, name in enumerate(self.cds)
        }
        if INDEX in quotes:
            has_slot = ~(terms.is_cds | terms.is_bond)[:, 0]
            moved[INDEX] = jnp.where(has_slot, 1e4 * spreads[:, 0], quotes[INDEX])
        if PRICE in quotes:
            moved[PRICE] = clean_prices(spreads, terms)
        return {name: jnp.where(jnp.isnan(quotes[name]), jnp.nan, moved[name]) for name in moved}


def matched_model(index: DailyIndex, barrier: Array, hazard: Array) -> tuple[FXBarrier, Array]:
    """Return the model whose drift matches the index, and a status. Gradients pass through it."""

    def with_drift(drift: Array) -> FXBarrier:
        return FXBarrier(index.fx, barrier, drift, index.vol, index.recovery, hazard)

    drift, status = with_drift(jnp.zeros_like(index.fx)).implied_drift(index.spread, index.duration)
    drift = jnp.where(status == Status.OK, drift, 0)
    if index.matches_mean is None:
        return with_drift(drift), status
    # The unknown is the trend, which is the drift in standard deviations over the duration.
    unit = index.vol / jnp.sqrt(index.duration)
    trend_to_barrier = jnp.log(barrier / index.fx) / index.duration / unit
    is_past = index.fx >= barrier
    solvable = index.matching_mean_only_where(~is_past)
    trend, has_root = increasing_root(
        lambda trend: _mean_error(with_drift(trend * unit), solvable, trend),
        lax.stop_gradient(jnp.where(index.matches_mean, drift / unit, 0)),
        -_WIDEST_TREND * (1 + 1 / jnp.abs(trend_to_barrier)),
        trend_to_barrier + _WIDEST_TREND,
    )
    mean_status = jnp.where(has_root, Status.OK, Status.TOO_WIDE)
    mean_status = jnp.where(is_past, Status.PAST_BARRIER, mean_status)
    drift = jnp.where(index.matches_mean, trend * unit, drift)
    return with_drift(drift), jnp.where(index.matches_mean, mean_status, status)


def _full_hazard(index: DailyIndex) -> tuple[Array, Array]:
    """Return the hazard that would match the index with no barrier at all, and a status."""

    def mean_error(hazard: Array) -> Array:
        no_barrier = FXBarrier(1.0, 1e9, 0.0, 0.01, index.recovery, hazard)
        return _mean_error(no_barrier, index, hazard)

    hazard = _zero_coupon_hazard(index)
    is_reachable = jnp.exp(-index.spread * index.duration) > index.recovery
    if index.matches_mean is not None:
        zero = jnp.zeros_like(index.spread)
        root = increasing_root(mean_error, zero, zero, zero + _HIGHEST_HAZARD)
        hazard, is_reachable = chosen(index.matches_mean, root, (hazard, is_reachable))
    status = jnp.where(is_reachable, Status.OK, Status.TOO_WIDE)
    status = jnp.where(index.spread > 0, status, Status.TOO_TIGHT)
    return jnp.where(status == Status.OK, hazard, 0), status


def _zero_coupon_hazard(index: DailyIndex) -> Array:
    """Return the hazard at which a zero-coupon bond of the index's duration has its spread."""
    default_probability = -jnp.expm1(-index.spread * index.duration) / (1 - index.recovery)
    return -jnp.log1p(-jnp.clip(default_probability, 0, 1 - 1e-12)) / index.duration


def _mean_error(model: FXBarrier, index: DailyIndex, unknown: Array) -> Array:
    """Return each day's mean error. A day that needs no search gets `unknown`, whose root is 0."""
    errors = spread_errors(model, index.weights, index.grid) * index.quoted
    mean = errors.sum(axis=-1) / jnp.maximum(index.quoted.sum(axis=-1), 1)
    return jnp.where(index.matches_mean, mean, unknown)


def _errors_bp(model: FXBarrier, status: Array, week: Week) -> Array:
    errors = 1e4 * spread_errors(model, week.daily.weights, week.daily.grid) * week.daily.quoted
    return jnp.where((status == Status.PAST_BARRIER)[:, None], 0, errors)


def _robust_residuals(errors: Array, week: Week) -> Array:
    shrunk = errors / (1 + (errors / _TYPICAL_ERROR_BP) ** 2) ** 0.25
    return jnp.where(week.settings.is_robust, shrunk, errors)


def _pricing_model(model: FXBarrier, status: Array, week: Week) -> FXBarrier:
    """Return the model with its tail, and with a drift of NaN where none matches the index."""
    # A day with no drift passes no gradient back, since even a NaN times zero would spoil it.
    model = jax.tree.map(lambda x: jnp.where(status == Status.OK, x, lax.stop_gradient(x)), model)
    model = replaced(model, drift=jnp.where(status == Status.OK, model.drift, jnp.nan))
    return with_extrapolated_tail(model, week.market.horizon)
