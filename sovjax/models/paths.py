"""Simulated paths of a currency, its factors and its sovereign's default."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from sovjax.numerics.arrays import mean_decay

_SWITCH = 1.5  # of variance over squared mean, between Andersen's two laws


class Dynamics(NamedTuple):
    """The first four have an entry for each factor. A third factor adds to the second's theta."""

    state: Array
    kappa: Array
    theta: Array
    sigma: Array
    beta: Array
    rho: Array
    jump_mean: Array
    jump_variance: Array
    horizon: Array  # 0 for none
    tail: Array  # the intensity after it


class Paths(NamedTuple):
    """After `times`, each array is times x paths. The first row is today."""

    times: Array
    fx_over_forward: Array  # the exchange rate over today's forward for that time
    factors: tuple[Array, ...]  # v, z and any m
    survival: Array  # the chance of no default so far, given the factors' path
    defaulted: Array


def simulate_paths(model: Dynamics, t: Array, key: Array, paths: int, steps: int) -> Paths:
    """Use Andersen's (2008) quadratic-exponential scheme, which keeps factors non-negative."""
    dt = t / steps
    count = len(model.state)
    kappa, theta, sigma = (parameter[:, None] for parameter in model[1:4])
    decay = jnp.exp(-kappa * dt)
    span = dt * mean_decay(kappa * dt)
    mean_jump = jnp.expm1(model.jump_variance / 2 - model.jump_mean)

    def step(now: Any, row: tuple[Array, Array]) -> tuple[Any, Any]:
        (state, log_price, hazard, defaulted) = now
        (key, beyond) = row
        normal_key, uniform_key = jax.random.split(key)
        normals = jax.random.normal(normal_key, (count + 2, paths), t.dtype)
        halfway = state + (theta - kappa * state) * dt / 2
        drift = theta + jnp.zeros_like(state).at[1].set(halfway[2:].sum(axis=0))
        mean = decay * state + drift * span
        unit_variance = span * (decay * state + drift * span / 2)
        spread = sigma * jnp.sqrt(unit_variance)
        shocks = _skewed_shocks(spread / jnp.maximum(mean, 1e-30), normals[:count])
        new = jnp.maximum(mean + spread * shocks, 0)

        variance, from_z = (state + new)[:2] * dt / 2
        along_v = shocks[0] * jnp.sqrt(unit_variance[0]) * (1 + kappa[0] * dt / 2)
        across = jnp.sqrt((1 - model.rho**2) * variance) * normals[-1]
        rise = (1 - beyond) * (model.beta * variance + from_z) + beyond * model.tail * dt
        rise = jnp.maximum(rise, 0)
        chance = -jnp.expm1(-rise)
        jumps = jax.random.uniform(uniform_key, (paths,), t.dtype) < chance
        fall = jnp.where(jumps, model.jump_mean + jnp.sqrt(model.jump_variance) * normals[-2], 0)
        move = model.rho * along_v + across - variance / 2 - fall - jnp.log1p(chance * mean_jump)
        return ((new, log_price + move, hazard + rise, defaulted | jumps),) * 2

    zeros = jnp.zeros(paths, t.dtype)
    today = (model.state[:, None] + zeros, zeros, zeros, zeros > 0)
    times = dt * jnp.arange(steps + 1, dtype=t.dtype)
    shares = jnp.where(model.horizon > 0, jnp.clip((times[1:] - model.horizon) / dt, 0, 1), 0)
    _, later = lax.scan(step, today, (jax.random.split(key, steps), shares))
    state, log_price, hazard, defaulted = (
        jnp.concatenate([first[None], rest]) for first, rest in zip(today, later, strict=True)
    )
    factors = tuple(state.swapaxes(0, 1))
    return Paths(times, jnp.exp(-log_price), factors, jnp.exp(-hazard), defaulted)


def _skewed_shocks(relative_spread: Array, normals: Array) -> Array:
    """Return shocks of mean 0 and variance 1 that cannot take a factor below zero."""
    ratio = relative_spread**2
    inverse = 2 / jnp.clip(ratio, 1e-12, _SWITCH)
    shift = inverse - 1 + jnp.sqrt(inverse * (inverse - 1))
    quadratic = (2 * jnp.sqrt(shift) * normals + normals**2 - 1) / jnp.sqrt(4 * shift + 2)
    wide = jnp.maximum(ratio, _SWITCH)
    above_zero = 2 / (wide + 1)
    drawn = jnp.maximum(jnp.log(above_zero) - log_ndtr(-normals), 0) / above_zero
    return jnp.where(ratio <= _SWITCH, quadratic, (drawn - 1) / jnp.sqrt(wide))
