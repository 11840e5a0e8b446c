"""What-if moves of the market, as changes to a model."""

from collections.abc import Mapping
from dataclasses import fields, replace
from math import isfinite
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import brentq

from sovjax.desk.snapshot import Market
from sovjax.errors import InputError, suggestion
from sovjax.market.cds import cds_spread
from sovjax.models.domains import replaced

SHOCKS = ("fx", "rate", "vol", "spread")
BENCHMARK_TENOR = 5.0
# The field through which each kind of model explains a move in spreads, and how far it can go.
_LEVERS = {"z": (0.0, 20.0), "drift": (-3.0, 3.0), "revenue": (1e-3, 1e3)}


def moved(model: Any, fx: Any, rate: Any, vol: Any) -> Any:
    """The model after a relative move in fx, and absolute ones in the dollar rate and the vol."""
    changes = {}
    if hasattr(model, "fx"):
        changes["fx"] = model.fx * (1 + fx)
    if hasattr(model, "v"):
        # The square is expanded so that a zero shock leaves v as it was, to the last bit.
        changes["v"] = model.v + vol * (2 * jnp.sqrt(model.v) + vol)
    else:
        changes["vol"] = model.vol + vol
    if hasattr(model, "rates"):
        changes["rates"] = replaced(model.rates, rate=jnp.maximum(model.rates.rate + rate, 1e-8))
    return replaced(model, **changes)


def lever_of(model: Any) -> str:
    return next(name for name in _LEVERS if hasattr(model, name))


def shocked(
    model: Any, market: Market, shocks: Mapping[str, float], overrides: Mapping[str, float]
) -> tuple[Any, Market]:
    """`overrides` set fields of the model, and then `shocks` move the market."""
    numeric = [field.name for field in fields(model) if "domain" in field.metadata]
    for what, given, known in [("shock", shocks, SHOCKS), ("field", overrides, numeric)]:
        for name, value in given.items():
            if name not in known:
                raise InputError(f"There is no {what} '{name}'. {suggestion(name, known)}")
            if not (isinstance(value, Real) and isfinite(value)):
                raise InputError(f"{name} is {value!r}. Give a finite number.")
    model = replace(model, **overrides)
    fx, rate, vol, spread = (float(shocks.get(name, 0)) for name in SHOCKS)
    today = float(np.sqrt(model.v) if hasattr(model, "v") else model.vol)
    if fx <= -1 or (vol < 0 and today + vol <= 0) or max(abs(rate), abs(vol) / 2, abs(spread)) > 1:
        raise InputError(
            f"Those shocks are out of range, from a vol of {today:.1%}. Check their units."
        )
    model, market = moved(model, fx, rate, vol), market.moved(fx, rate)
    return _widened(model, market, spread) if spread else model, market


def _widened(model: Any, market: Market, shock: float) -> Any:
    name = lever_of(model)
    lowest, highest = np.array(_LEVERS[name]) * (float(model.revenue) if name == "revenue" else 1)

    def spread(value: Any) -> Array:
        moved = replaced(model, **{name: jnp.asarray(value, float)})
        return cds_spread(moved, BENCHMARK_TENOR, market.usd)

    target = float(spread(getattr(model, name))) + shock
    least, most = sorted(float(np.nan_to_num(spread(end), nan=np.inf)) for end in (lowest, highest))
    if not least <= target <= most:
        raise InputError(
            f"The shock takes the five-year spread to {1e4 * target:.0f} bp, and this model "
            f"reaches only {1e4 * least:.0f} to {1e4 * most:.0f}. Give a smaller one."
        )
    found = brentq(lambda x: np.arctan(float(spread(x)) - target), lowest, highest, xtol=1e-13)
    return replaced(model, **{name: jnp.asarray(found)})
