"""Maximum likelihood for the forward rate and reserves (equations 19 to 21), a window a lane."""

from dataclasses import dataclass
from math import inf, log, pi
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sovjax.fitting.likelihood import Estimate, Likelihood, Outputs, Quotes, status_of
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
START = (0.1, 0.0, 0.01, 0.0, 0.2)  # for other optimisers, since the search has a closed form
_MOST_STEPS = 60


class BalanceSheet(NamedTuple):
    """A window's data beside its quotes, which have a cell for each month."""

    blend: Any  # of the rate columns, to the forward rate in decimals
    reserves: Any  # these four as last known
    debt: Any
    floating_share: Any
    term: Any
    spread_bp: Any  # on the window's last date, or NaN


class Window(NamedTuple):
    """The first three are by month. A month with no change has a step of zero."""

    steps: Any  # in years
    rate: Any  # the change in the forward rate
    reserves: Any  # the change in their log
    sheet: BalanceSheet
    quotes: Quotes


@dataclass(frozen=True)
class ReservesLikelihood(Likelihood):
    """A lane is a country's window, and prices its last date alone."""

    rates: tuple[str, ...]
    signed = ("usd",)
    is_closed_form = True
    lanes_per_job = 64

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(NAMES)

    def prepare(self, quotes: Quotes, sheet: BalanceSheet) -> Window:
        """The change over a month with no quote runs on to the next one."""
        rates = jnp.where(sheet.blend != 0, jnp.stack([quotes[n] for n in self.rates], axis=-1), 0)
        is_known = ~jnp.isnan(quotes["reserves"] + rates.sum(axis=-1))
        reserves, months = known_or(quotes["reserves"], 1), jnp.arange(len(is_known))
        levels = months.astype(float) / 12, known_or(rates, 0) @ sheet.blend, jnp.log(reserves)
        before = lax.cummax(jnp.where(is_known, months, -1))[:-1]
        steps, rate, growth = (
            jnp.where(is_known[1:] & (before >= 0), level[1:] - level[before], 0)
            for level in levels
        )
        latest = jnp.where(is_known[-1], reserves[-1], sheet.reserves)
        return Window(steps, rate, growth, sheet._replace(reserves=latest), quotes)

    def log_likelihood(self, values: Array, window: Window) -> Array:
        constant = log(2 * pi) + jnp.log(jnp.where(window.steps > 0, window.steps, 1))
        scales = jnp.where(window.steps > 0, constant + _log_vols(values).sum(), 0)
        return -scales - jnp.sum(_shocks(values, window) ** 2, axis=0) / 2

    def last_model(self, values: Array, window: Window) -> ReserveOption:
        sheet = window.sheet
        return ReserveOption(sheet.reserves, sheet.debt, sheet.floating_share, *values[2:])

    def outputs(self, values: Array, window: Window, key: Array | None = None) -> Outputs:
        model, sheet = self.last_model(values, window), window.sheet
        premium_bp = 1e4 * model.spread(sheet.term)
        of_level, of_shock = (model.rate_hedge(sheet.term, reserves_move=x) for x in (False, True))
        shocks = jnp.where(window.steps > 0, _shocks(values, window), jnp.nan)
        last_reserves = window.quotes["reserves"][1:] * jnp.exp(-window.reserves)
        expected = jnp.where(
            window.steps > 0, last_reserves * jnp.exp(values[0] * window.steps), jnp.nan
        )
        names = ("reserves", "debt", "floating_share", "term")
        return Outputs(
            model=model,
            fitted={},  # its quotes are what it prices from
            predicted={"reserves": jnp.append(jnp.nan, expected)},
            states={name: jnp.reshape(getattr(sheet, name), 1) for name in names},
            residuals={"rates": shocks[0, :, None], "reserves": shocks[1, :, None]},
            last_spreads=(sheet.spread_bp, premium_bp),
            extras={
                "value": model.value(sheet.term),
                "premium_bp": premium_bp,
                "default_probability": model.default_probability(sheet.term),
                "hedge_ratio": of_level.ratio,
                "premium_slope": of_level.premium_slope,
                "shock_hedge_ratio": of_shock.ratio,
                "shock_premium_slope": of_shock.premium_slope,
            },
        )

    def simulate(self, values: Array, window: Window, key: Array) -> Quotes:
        """Draw each month's changes, from the first quotes. The rates move in parallel."""
        drift, rate_drift, rate_vol, loading, domestic_vol = values
        shared, domestic = jax.random.normal(key, (2, len(window.steps))) * jnp.sqrt(window.steps)
        log_drift = drift - (loading**2 + domestic_vol**2) / 2
        growth = log_drift * window.steps + loading * shared + domestic_vol * domestic
        rate = rate_drift * window.steps + rate_vol * shared
        extra_growth = jnp.append(0, jnp.cumsum(growth - window.reserves))
        extra_rate = jnp.append(0, jnp.cumsum(rate - window.rate)) / window.sheet.blend.sum()
        rates = {name: window.quotes[name] + extra_rate for name in self.rates}
        return rates | {"reserves": window.quotes["reserves"] * jnp.exp(extra_growth)}

    def search(self, window: Window, start: Array, bounds: Bounds) -> Estimate:
        """Use Fisher scoring from the closed form, which it leaves only if a bound is in the way."""

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            values, *_, count = state
            information, scores = self._information_and_scores(values, window, bounds)
            # A batched solve of this width waits on XLA's thread pool from inside it, and can deadlock.
            influence = jnp.linalg.inv(information) @ scores.T
            moved = jnp.clip(values + influence.sum(axis=1), bounds.lower, bounds.upper)
            errors = jnp.sqrt(jnp.sum(influence**2, axis=1))
            move = jnp.max(jnp.abs(moved - values) / (errors + 1e-8))
            return moved, information, scores, move, count + 1

        values = jnp.clip(_closed_form(window), bounds.lower, bounds.upper)
        first: Any = values, jnp.eye(len(start)), jnp.zeros((len(window.steps), len(start))), inf, 0
        values, information, scores, move, _ = lax.while_loop(
            lambda state: (state[3] > 1e-9) & (state[4] < _MOST_STEPS), step, first
        )
        terms, jacobian = self.log_likelihood(values, window), bounds.jacobian(values)
        information = jacobian[:, None] * information * jacobian
        status = status_of(move <= 1e-4)
        return Estimate(
            values, terms.sum(), terms.sum(), status, terms, information, scores * jacobian
        )

    def _information_and_scores(
        self, values: Array, window: Window, bounds: Bounds
    ) -> tuple[Array, Array]:
        """Return them in the values. A parameter that a bound holds has no score."""
        count = jnp.sum(window.steps > 0, dtype=values.dtype)
        scores = jax.jacfwd(self.log_likelihood)(values, window)
        gradient = scores.sum(axis=0)
        is_held = (values <= bounds.lower) & (gradient <= 0) | (values >= bounds.upper) & (
            gradient >= 0
        )
        of_shocks = jax.jacfwd(_shocks)(values, window).reshape(-1, len(values))
        rows = jnp.vstack([of_shocks, jnp.sqrt(count) * jax.jacfwd(_log_vols)(values)])
        rows = jnp.where(is_held, 0, rows)
        return rows.T @ rows + jnp.diag(jnp.where(is_held, 1, 1e-12)), jnp.where(is_held, 0, scores)


def _shocks(values: Array, window: Window) -> Array:
    """Return the two independent standard normals behind each month's changes."""
    drift, rate_drift, rate_vol, loading, domestic_vol = values
    root = jnp.sqrt(jnp.where(window.steps > 0, window.steps, 1))
    log_drift = drift - (loading**2 + domestic_vol**2) / 2
    shared = (window.rate - rate_drift * window.steps) / (rate_vol * root)
    surprise = (window.reserves - log_drift * window.steps) / root
    return jnp.stack([shared, (surprise - loading * shared) / domestic_vol])


def _log_vols(values: Array) -> Array:
    return jnp.log(values[2::2])


def _closed_form(window: Window) -> Array:
    """Return the paper's estimators, corrected, and for steps of any length."""
    changes = jnp.stack([window.rate, window.reserves])
    trends = changes.sum(axis=1) / window.steps.sum()
    root = jnp.sqrt(jnp.where(window.steps > 0, window.steps, 1))
    surprises = (changes - trends[:, None] * window.steps) / root
    moments = surprises @ surprises.T / jnp.sum(window.steps > 0, dtype=root.dtype)
    rate_vol = jnp.sqrt(moments[0, 0])
    loading = moments[0, 1] / jnp.maximum(rate_vol, 1e-12)
    domestic_vol = jnp.sqrt(jnp.maximum(moments[1, 1] - loading**2, 0))
    return jnp.stack([trends[1] + moments[1, 1] / 2, trends[0], rate_vol, loading, domestic_vol])
