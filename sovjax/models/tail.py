"""A default curve beyond its quotes, where the intensity is constant.

After a model's `horizon` the intensity is its mean up to there, plus `tail_step`. That is affine in
the cumulative hazard, and so in an affine model's state. A `horizon` of 0 stands for none.
"""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sovjax.market.credit import cumulative_hazard
from sovjax.models.domains import replaced
from sovjax.numerics.arrays import as_float
from sovjax.numerics.lanes import broadcast_shape

Model = TypeVar("Model")
# The forward spread beyond a quote s, less s, over s: 1.2 for the tightest, 0.6 at 200 bp, and
# negative above 760 bp. From four countries' three- and five-year CDS, 2007 to 2021.
_RISE = 1.3
_FALL = 0.1
_KNEE = 0.022
_STEEPEST = 1.2  # times that
_STEEP_UNTIL = 5.3  # years. The step fades after, as twenty real curves do by ten


def up_to_horizon(model: Any, t: Array) -> Array:
    return jnp.where((model.horizon > 0) & (t > model.horizon), model.horizon, t)


def tail_intensity(model: Any) -> Array:
    return _mean_intensity(model, jnp.where(model.horizon > 0, model.horizon, 1)) + model.tail_step


def with_extrapolated_tail(model: Model, horizon: ArrayLike) -> Model:
    """Return `model` with a step after `horizon`: half from its level, and half from its slope.

    The slope's half is capped, as a fitted curve is often far steeper at its end than real ones.
    """
    untyped: Any = model
    wanted = jnp.asarray(horizon) > 0
    years = jnp.broadcast_to(
        jnp.where(wanted, horizon, 1.0), broadcast_shape([wanted, *jax.tree.leaves(untyped)])
    )
    mean, earlier = _mean_intensity(untyped, jnp.stack([years, years / 3]))
    usual = mean * (_RISE / (1 + ((1 - untyped.recovery) * mean / _KNEE) ** 2) - _FALL)
    sloped = jnp.minimum(jnp.maximum(2 * (mean - earlier), 0), _STEEPEST * usual)
    step = jnp.where(wanted, (usual + sloped) / 2 * jnp.minimum(_STEEP_UNTIL / years, 1) ** 2, 0)
    return replaced(model, horizon=horizon + 0 * step, tail_step=step)


def batch_like_recovery(model: Any) -> None:
    """Give the tail the recovery's shape, so that `vmap` can take a model that is batched."""
    for name in ("horizon", "tail_step"):
        if np.ndim(model.recovery) and not np.ndim(value := getattr(model, name)):
            # NumPy compiles nothing for a new shape.
            xp = jnp if isinstance(value, jax.core.Tracer) else np
            like = as_float(model.recovery)
            setattr(model, name, as_float(xp.full(like.shape, value, like.dtype)))


def _mean_intensity(model: Any, years: Array) -> Array:
    return cumulative_hazard(model.default_probability(years)) / years
