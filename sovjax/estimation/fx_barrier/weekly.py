"""The shape of the spread curve, fitted to one week's quotes.

A shape is (ln distance, hazard share, index basis). The distance to the barrier is in annual
deviations. The hazard is that share of what would match the index alone, so some drift always
matches the rest. The basis, in percent, is added to an index that is quoted apart from the bonds.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sovjax.estimation.barrier.pricing import quick_errors
from sovjax.estimation.fx_barrier.daily import Days, matched_model, zero_hazard
from sovjax.models.fx_barrier import FXBarrier
from sovjax.numerics.least_squares import Minimum, least_squares
from sovjax.numerics.status import Status

_TYPICAL_ERROR = 10e-4  # beyond it, the robust loss grows linearly


class Rules(NamedTuple):
    recovery: Array
    floating: Array  # whether the barrier keeps its distance from each day's fx
    barrier_bounds: tuple[Array, Array]
    robust: Array


class Week(NamedTuple):
    days: Days
    whole_hazard: Array
    lower: Array
    upper: Array


def level(shape: Array, fx: Array, vol: Array, rules: Rules) -> Array:
    """The barrier at the shape's distance above `fx`."""
    return jnp.clip(fx * jnp.exp(jnp.exp(shape[..., 0]) * vol), *rules.barrier_bounds)


def shaped_model(
    days: Days, whole_hazard: Array, shape: Array, barrier: Array, rules: Rules
) -> tuple[FXBarrier, Array]:
    """Each day's model and status. `barrier` applies unless the barrier floats."""
    days = days._replace(spread=days.spread + shape[..., 2] / 100)
    barrier = jnp.where(rules.floating, level(shape, days.fx, days.vol, rules), barrier)
    whole_hazard = jnp.where(days.by_mean, whole_hazard, zero_hazard(days, rules.recovery))
    return matched_model(days, barrier, shape[..., 1] * whole_hazard, rules.recovery)


@jax.jit
def fit_weeks(weeks: Week, starts: Array, rules: Rules) -> tuple[Minimum, Array]:
    """Each week's best shape from these starts, and its barrier. The last day is the latest."""
    return lax.map(partial(_fit_week, starts=starts, rules=rules), weeks)


def week_errors(week: Week, shape: Array, rules: Rules) -> tuple[FXBarrier, Array]:
    """Each day's model, and model less market for each quote."""
    days, barrier = week.days, _fixed_level(week, shape, rules)
    model, status = shaped_model(days, week.whole_hazard, shape, barrier, rules)
    errors = quick_errors(model, days.weights) * days.quoted
    return model, jnp.where((status == Status.PAST_BARRIER)[:, None], 0, errors)


def _fixed_level(week: Week, shape: Array, rules: Rules) -> Array:
    return level(shape, week.days.fx.max(), week.days.vol[-1], rules)


def _fit_week(week: Week, starts: Array, rules: Rules) -> tuple[Minimum, Array]:
    def residuals(shape: Array) -> Array:
        errors = week_errors(week, shape, rules)[1].ravel() / _TYPICAL_ERROR
        return jnp.where(rules.robust, errors / (1 + errors**2) ** 0.25, errors)

    found = lax.map(lambda start: least_squares(residuals, start, week.lower, week.upper), starts)
    costs = jnp.nan_to_num(jnp.sum(found.residuals**2, axis=-1), nan=jnp.inf)
    best = jax.tree.map(lambda field: field[jnp.argmin(costs)], found)
    return best, _fixed_level(week, best.point, rules)
