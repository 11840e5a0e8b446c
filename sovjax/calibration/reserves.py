"""Maximum likelihood for the forward rate and reserves (equations 19 to 21), a window a lane."""

from dataclasses import dataclass
from math import inf, log, pi
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sovjax.calibration.likelihood import Estimate, Likelihood, Quotes, status_of
from sovjax.calibration.parameters import Parameter, Space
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
START = (0.1, 0.0, 0.01, 0.0, 0.2)  # for other optimisers: the search has a closed form
_MOST_STEPS = 60


class Sheet(NamedTuple):
    """A window's data beside its quotes, which have a cell for each month."""

    blend: Any  # of the rate columns, to the forward rate in decimals
    reserves: Any  # these three as last known
    debt: Any
    floating_share: Any


class Window(NamedTuple):
    """By month. A month with no change has a step of zero."""

    steps: Any  # in years
    rate: Any  # the change in the forward rate
    reserves: Any  # the change in their log
    sheet: Sheet


@dataclass(frozen=True)
class Changes(Likelihood):
    """A lane is a country's window. The other output is each month's pair of shocks."""

    rates: tuple[str, ...]
    signed = ("usd",)
    even = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(NAMES)

    def prepare(self, quotes: Quotes, sheet: Sheet) -> Window:
        """The change over a month with no quote runs on to the next one."""
        rates = jnp.where(sheet.blend != 0, jnp.stack([quotes[n] for n in self.rates], axis=-1), 0)
        known = ~jnp.isnan(quotes["reserves"] + rates.sum(axis=-1))
        reserves, months = known_or(quotes["reserves"], 1), jnp.arange(len(known))
        levels = months.astype(float) / 12, known_or(rates, 0) @ sheet.blend, jnp.log(reserves)
        before = lax.cummax(jnp.where(known, months, -1))[:-1]
        steps, rate, growth = (
            jnp.where(known[1:] & (before >= 0), x[1:] - x[before], 0) for x in levels
        )
        latest = jnp.where(known[-1], reserves[-1], sheet.reserves)
        return Window(steps, rate, growth, sheet._replace(reserves=latest))

    def __call__(self, values: Array, window: Window) -> tuple[Array, Array]:
        return log_likelihood(values, window), monthly_shocks(values, window)

    def model(self, values: Array, window: Window) -> ReserveOption:
        return ReserveOption(*window.sheet[1:], *values[2:])

    def search(self, window: Window, start: Array, space: Space) -> Estimate:
        """Fisher scoring from the closed form, which it leaves only if a bound is in the way.

        The detail is the standard errors.
        """
        lower, upper, _ = space

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            values, _, _, count = state
            pulls = _influence(values, window, lower, upper)
            moved = jnp.clip(values + pulls.sum(axis=1), lower, upper)
            # A sandwich, as reserves move in jumps that the normal law understates.
            errors = jnp.sqrt(jnp.sum(pulls**2, axis=1))
            return moved, errors, jnp.max(jnp.abs(moved - values) / (errors + 1e-8)), count + 1

        first: Any = jnp.clip(closed_form(window), lower, upper), 0 * lower, jnp.inf, 0
        values, errors, move, _ = lax.while_loop(
            lambda state: (state[2] > 1e-9) & (state[3] < _MOST_STEPS), step, first
        )
        return Estimate(
            values, log_likelihood(values, window).sum(), status_of(move <= 1e-4), errors
        )


def log_likelihood(values: Array, window: Window) -> Array:
    """Of each month's pair of changes."""
    constant = log(2 * pi) + jnp.log(jnp.where(window.steps > 0, window.steps, 1))
    scales = (window.steps > 0).astype(values.dtype) * (constant + _log_vols(values).sum())
    return -scales - jnp.sum(monthly_shocks(values, window) ** 2, axis=0) / 2


def monthly_shocks(values: Array, window: Window) -> Array:
    """The two independent standard normals behind each month's changes."""
    drift, rate_drift, rate_vol, loading, domestic_vol = values
    root = jnp.sqrt(jnp.where(window.steps > 0, window.steps, 1))
    log_drift = drift - (loading**2 + domestic_vol**2) / 2
    shared = (window.rate - rate_drift * window.steps) / (rate_vol * root)
    own = ((window.reserves - log_drift * window.steps) / root - loading * shared) / domestic_vol
    return jnp.stack([shared, own])


def _log_vols(values: Array) -> Array:
    return jnp.log(values[2::2])


def closed_form(window: Window) -> Array:
    """The paper's estimators, mended, and for steps of any length."""
    changes = jnp.stack([window.rate, window.reserves])
    trends = changes.sum(axis=1) / window.steps.sum()
    root = jnp.sqrt(jnp.where(window.steps > 0, window.steps, 1))
    surprises = (changes - trends[:, None] * window.steps) / root
    moments = surprises @ surprises.T / jnp.sum(window.steps > 0, dtype=root.dtype)
    rate_vol = jnp.sqrt(moments[0, 0])
    loading = moments[0, 1] / jnp.maximum(rate_vol, 1e-12)
    domestic_vol = jnp.sqrt(jnp.maximum(moments[1, 1] - loading**2, 0))
    return jnp.stack([trends[1] + moments[1, 1] / 2, trends[0], rate_vol, loading, domestic_vol])


def _influence(values: Array, window: Window, lower: Array, upper: Array) -> Array:
    """Each month's pull on each estimate."""
    count = jnp.sum(window.steps > 0, dtype=lower.dtype)
    scores = jax.jacfwd(log_likelihood)(values, window)
    slope = scores.sum(axis=0)
    held = ((values <= lower) & (slope <= 0)) | ((values >= upper) & (slope >= 0))
    shocks = jax.jacfwd(monthly_shocks)(values, window).reshape(-1, len(values))
    rows = jnp.vstack([shocks, jnp.sqrt(count) * jax.jacfwd(_log_vols)(values)])
    rows, scores = jnp.where(held, 0, rows), jnp.where(held, 0, scores)
    information = rows.T @ rows + jnp.diag(jnp.where(held, 1, 1e-12))
    # A batched solve of this width waits on XLA's thread pool from inside it, and can deadlock.
    return jnp.linalg.inv(information) @ scores.T
