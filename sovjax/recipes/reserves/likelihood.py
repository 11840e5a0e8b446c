"""Varga's model: the joint likelihood of the forward rate and reserves (equations 19 to 21)."""

from dataclasses import dataclass
from math import inf, log, pi
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.fitting.likelihood import CustomSearch, Estimate, Outputs, Quotes, status_of
from sovjax.fitting.parameters import Bounds, Parameter
from sovjax.models.reserve_option import ReserveOption
from sovjax.numerics.arrays import known_or

PARAMETERS = (
    Parameter("reserves_drift", -10.0, 10.0, 0.5, prior=(-0.5, 0.7)),
    Parameter("rate_drift", -1.0, 1.0, 0.02, prior=(-0.02, 0.02)),
    Parameter("rate_vol", 1e-5, 0.5, 0.001, (1e-9, inf), (0.003, 0.03)),
    Parameter("rate_loading", -5.0, 5.0, 0.2, prior=(-0.3, 0.3)),
    Parameter("domestic_vol", 1e-4, 10.0, 0.01, (1e-9, inf), (0.03, 0.8)),
)
NAMES = [parameter.name for parameter in PARAMETERS]
START = np.array([0.1, 0.0, 0.01, 0.0, 0.2])  # for other optimisers, as ours has a closed form
_MOST_STEPS = 60


class WindowData(NamedTuple):
    """A window's data beside its quotes. The balance sheet is the last that is known."""

    rate_weights: Any  # by rate column, in the forward rate in decimals
    reserves: Any
    debt: Any
    floating_share: Any
    term: Any
    spread_bp: Any  # on the window's last date, or NaN


class Window(NamedTuple):
    """A lane, prepared for the search. The first three fields are by month."""

    steps: Any  # the years since the last quote, or 0 for a month that has none
    rate_changes: Any  # of the forward rate
    log_growth: Any  # of the reserves
    data: WindowData
    quotes: Quotes


class _ScoringState(NamedTuple):
    values: Any
    information: Any
    scores: Any
    move: Any  # the largest of the last step, in standard errors
    steps_taken: Any


@dataclass(frozen=True)
class ReservesLikelihood(CustomSearch):
    """Normal monthly changes. A lane is a country's window, and prices only its last date.

    Attributes:
        rates: The dollar rate columns among the problem's quotes.
    """

    rates: tuple[str, ...]
    signed_prefixes = ("usd",)
    searches_take_equal_time = True
    lanes_per_job = 64

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(NAMES)

    def prepare(self, quotes: Quotes, data: WindowData) -> Window:
        """Return the monthly changes. That over a month with no quote runs on to the next one."""
        rates = jnp.stack([quotes[name] for name in self.rates], axis=-1)
        rates = jnp.where(data.rate_weights != 0, rates, 0)
        is_known = ~jnp.isnan(quotes["reserves"] + rates.sum(axis=-1))
        reserves = known_or(quotes["reserves"], 1)
        months = jnp.arange(len(is_known))
        previous = lax.cummax(jnp.where(is_known, months, -1))[:-1]

        def changes(levels: Array) -> Array:
            return jnp.where(is_known[1:] & (previous >= 0), levels[1:] - levels[previous], 0)

        return Window(
            steps=changes(months.astype(float) / 12),
            rate_changes=changes(known_or(rates, 0) @ data.rate_weights),
            log_growth=changes(jnp.log(reserves)),
            data=data._replace(reserves=jnp.where(is_known[-1], reserves[-1], data.reserves)),
            quotes=quotes,
        )

    def log_likelihood(self, values: Array, window: Window) -> Array:
        constant = log(2 * pi) + jnp.log(jnp.where(window.steps > 0, window.steps, 1))
        log_scales = jnp.where(window.steps > 0, constant + _log_vols(values).sum(), 0)
        return -log_scales - jnp.sum(_shocks(values, window) ** 2, axis=0) / 2

    def last_model(self, values: Array, window: Window) -> ReserveOption:
        data = window.data
        return ReserveOption(data.reserves, data.debt, data.floating_share, *values[2:])

    def outputs(self, values: Array, window: Window, key: Array | None = None) -> Outputs:
        model = self.last_model(values, window)
        term = window.data.term
        premium_bp = 1e4 * model.spread(term)
        level_hedge = model.rate_hedge(term, reserves_move=False)
        shock_hedge = model.rate_hedge(term, reserves_move=True)
        has_change = window.steps > 0
        shocks = jnp.where(has_change, _shocks(values, window), jnp.nan)
        last_reserves = window.quotes["reserves"][1:] * jnp.exp(-window.log_growth)
        expected = jnp.where(has_change, last_reserves * jnp.exp(values[0] * window.steps), jnp.nan)
        names = ("reserves", "debt", "floating_share", "term")
        return Outputs(
            model=model,
            fitted={},  # it prices from its quotes, and has no value for them
            predicted={"reserves": jnp.append(jnp.nan, expected)},
            states={name: jnp.reshape(getattr(window.data, name), 1) for name in names},
            residuals={"rates": shocks[0, :, None], "reserves": shocks[1, :, None]},
            last_spreads=(window.data.spread_bp, premium_bp),
            extras={
                "value": model.value(term),
                "premium_bp": premium_bp,
                "default_probability": model.default_probability(term),
                "hedge_ratio": level_hedge.ratio,
                "premium_slope": level_hedge.premium_slope,
                "shock_hedge_ratio": shock_hedge.ratio,
                "shock_premium_slope": shock_hedge.premium_slope,
            },
        )

    def simulate(self, values: Array, window: Window, key: Array) -> Quotes:
        """Draw each month's changes, starting from the first quotes. The rates move in parallel."""
        drift, rate_drift, rate_vol, loading, domestic_vol = values
        shared, domestic = jax.random.normal(key, (2, len(window.steps))) * jnp.sqrt(window.steps)
        log_drift = drift - (loading**2 + domestic_vol**2) / 2
        log_growth = log_drift * window.steps + loading * shared + domestic_vol * domestic
        rate_changes = rate_drift * window.steps + rate_vol * shared
        extra_growth = jnp.append(0, jnp.cumsum(log_growth - window.log_growth))
        extra_forward = jnp.append(0, jnp.cumsum(rate_changes - window.rate_changes))
        shift = extra_forward / window.data.rate_weights.sum()
        rates = {name: window.quotes[name] + shift for name in self.rates}
        return rates | {"reserves": window.quotes["reserves"] * jnp.exp(extra_growth)}

    def search(self, window: Window, start: Array, bounds: Bounds) -> Estimate:
        """Use Fisher scoring from the closed form, which it leaves only if a bound binds."""

        def is_moving(state: _ScoringState) -> Array:
            return (state.move > 1e-9) & (state.steps_taken < _MOST_STEPS)

        def step(state: _ScoringState) -> _ScoringState:
            information, scores = self._information_and_scores(state.values, window, bounds)
            # A batched solve this wide waits on XLA's thread pool from inside it, and can deadlock.
            influence = jnp.linalg.inv(information) @ scores.T
            values = jnp.clip(state.values + influence.sum(axis=1), bounds.lower, bounds.upper)
            errors = jnp.sqrt(jnp.sum(influence**2, axis=1))
            move = jnp.max(jnp.abs(values - state.values) / (errors + 1e-8))
            return _ScoringState(values, information, scores, move, state.steps_taken + 1)

        first = _ScoringState(
            values=jnp.clip(_closed_form(window), bounds.lower, bounds.upper),
            information=jnp.eye(len(start)),
            scores=jnp.zeros((len(window.steps), len(start))),
            move=inf,
            steps_taken=0,
        )
        last = lax.while_loop(is_moving, step, first)
        terms = self.log_likelihood(last.values, window)
        jacobian = bounds.jacobian(last.values)
        return Estimate(
            values=last.values,
            objective=terms.sum(),
            log_likelihood=terms.sum(),
            status=status_of(last.move <= 1e-4),
            terms=terms,
            information=jacobian[:, None] * last.information * jacobian,
            scores=last.scores * jacobian,
        )

    def _information_and_scores(
        self, values: Array, window: Window, bounds: Bounds
    ) -> tuple[Array, Array]:
        """Return both in the parameters' own units. One that a bound holds has no score."""
        scores = jax.jacfwd(self.log_likelihood)(values, window)
        gradient = scores.sum(axis=0)
        is_at_lower = (values <= bounds.lower) & (gradient <= 0)
        is_at_upper = (values >= bounds.upper) & (gradient >= 0)
        is_held = is_at_lower | is_at_upper
        count = jnp.sum(window.steps > 0, dtype=values.dtype)
        shock_jacobian = jax.jacfwd(_shocks)(values, window).reshape(-1, len(values))
        jacobian = jnp.vstack([shock_jacobian, jnp.sqrt(count) * jax.jacfwd(_log_vols)(values)])
        jacobian = jnp.where(is_held, 0, jacobian)
        information = jacobian.T @ jacobian + jnp.diag(jnp.where(is_held, 1, 1e-12))
        return information, jnp.where(is_held, 0, scores)


def _shocks(values: Array, window: Window) -> Array:
    """Return the two independent standard normals behind each month's changes."""
    drift, rate_drift, rate_vol, loading, domestic_vol = values
    root_steps = jnp.sqrt(jnp.where(window.steps > 0, window.steps, 1))
    log_drift = drift - (loading**2 + domestic_vol**2) / 2
    shared = (window.rate_changes - rate_drift * window.steps) / (rate_vol * root_steps)
    surprise = (window.log_growth - log_drift * window.steps) / root_steps
    return jnp.stack([shared, (surprise - loading * shared) / domestic_vol])


def _log_vols(values: Array) -> Array:
    """Return the logs of `rate_vol` and `domestic_vol`."""
    return jnp.log(values[2::2])


def _closed_form(window: Window) -> Array:
    """Return the paper's estimators, corrected, and for steps of any length."""
    changes = jnp.stack([window.rate_changes, window.log_growth])
    trends = changes.sum(axis=1) / window.steps.sum()
    root_steps = jnp.sqrt(jnp.where(window.steps > 0, window.steps, 1))
    surprises = (changes - trends[:, None] * window.steps) / root_steps
    moments = surprises @ surprises.T / jnp.sum(window.steps > 0, dtype=surprises.dtype)
    rate_vol = jnp.sqrt(moments[0, 0])
    loading = moments[0, 1] / jnp.maximum(rate_vol, 1e-12)
    domestic_vol = jnp.sqrt(jnp.maximum(moments[1, 1] - loading**2, 0))
    return jnp.stack([trends[1] + moments[1, 1] / 2, trends[0], rate_vol, loading, domestic_vol])
