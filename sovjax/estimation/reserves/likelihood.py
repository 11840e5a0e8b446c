"""Maximum likelihood for the forward rate and reserves (equations 19 to 21), a window a lane."""

from math import inf, log, pi
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sovjax.calibration.parameters import Parameter
from sovjax.estimation.reserves.months import Windows

PARAMETERS = (
    Parameter("reserves_drift", -10.0, 10.0, 0.5, prior=(-0.5, 0.7)),
    Parameter("rate_drift", -1.0, 1.0, 0.02, prior=(-0.02, 0.02)),
    Parameter("rate_vol", 1e-5, 0.5, 0.001, (1e-9, inf), (0.003, 0.03)),
    Parameter("rate_loading", -5.0, 5.0, 0.2, prior=(-0.3, 0.3)),
    Parameter("domestic_vol", 1e-4, 10.0, 0.01, (1e-9, inf), (0.03, 0.8)),
)
NAMES = [parameter.name for parameter in PARAMETERS]
_STEPS = 60


class Estimated(NamedTuple):
    values: Array
    std_errors: Array
    log_likelihood: Array
    converged: Array


def log_likelihood(values: Array, window: Windows) -> Array:
    """Of each month's pair of changes."""
    constant = log(2 * pi) + jnp.log(jnp.where(window.steps > 0, window.steps, 1))
    scales = (window.steps > 0).astype(values.dtype) * (constant + _log_vols(values).sum())
    return -scales - jnp.sum(monthly_shocks(values, window) ** 2, axis=0) / 2


def monthly_shocks(values: Array, window: Windows) -> Array:
    """The two independent standard normals behind each month's changes."""
    drift, rate_drift, rate_vol, loading, domestic_vol = values
    root = jnp.sqrt(jnp.where(window.steps > 0, window.steps, 1))
    log_drift = drift - (loading**2 + domestic_vol**2) / 2
    shared = (window.rate - rate_drift * window.steps) / (rate_vol * root)
    own = ((window.reserves - log_drift * window.steps) / root - loading * shared) / domestic_vol
    return jnp.stack([shared, own])


def _log_vols(values: Array) -> Array:
    return jnp.log(values[2::2])


def closed_form(window: Windows) -> Array:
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


@jax.jit
def estimate_windows(windows: Windows, lower: Array, upper: Array) -> Estimated:
    return jax.vmap(lambda window: _estimate(window, lower, upper))(windows)


def _estimate(window: Windows, lower: Array, upper: Array) -> Estimated:
    """Fisher scoring from the closed form, which it leaves only if a bound is in the way."""
    count = jnp.sum(window.steps > 0, dtype=lower.dtype)

    def influence(values: Array) -> Array:
        """Each month's pull on each estimate."""
        scores = jax.jacfwd(log_likelihood)(values, window)
        slope = scores.sum(axis=0)
        held = ((values <= lower) & (slope <= 0)) | ((values >= upper) & (slope >= 0))
        shocks = jax.jacfwd(monthly_shocks)(values, window).reshape(-1, len(values))
        rows = jnp.vstack([shocks, jnp.sqrt(count) * jax.jacfwd(_log_vols)(values)])
        rows, scores = jnp.where(held, 0, rows), jnp.where(held, 0, scores)
        information = rows.T @ rows + jnp.diag(jnp.where(held, 1, 1e-12))
        return jnp.linalg.solve(information, scores.T)

    def step(values: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        pulls = influence(values)
        moved = jnp.clip(values + pulls.sum(axis=1), lower, upper)
        # A sandwich, as reserves move in jumps that the normal law understates.
        errors = jnp.sqrt(jnp.sum(pulls**2, axis=1))
        return moved, (errors, jnp.all(jnp.abs(moved - values) <= 1e-4 * errors + 1e-12))

    start = jnp.clip(closed_form(window), lower, upper)
    values, (errors, settled) = lax.scan(step, start, length=_STEPS)
    return Estimated(values, errors[-1], log_likelihood(values, window).sum(), settled[-1])
