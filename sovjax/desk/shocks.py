"""What-if moves of the market, as changes to a model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy  # which loads its optimisers on first use

from sovjax.desk.snapshot import Market, Snapshot
from sovjax.errors import InputError, suggestion
from sovjax.market.cds import cds_spread
from sovjax.market.cds_dates import standard_maturity
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import HIGHEST_HAZARD, StandardCDS
from sovjax.models.domains import replaced
from sovjax.models.hazard_curve import HazardCurve
from sovjax.models.two_factor import TwoFactorBarrier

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
    elif hasattr(model, "vol"):
        changes["vol"] = model.vol + vol
    if hasattr(model, "rates"):
        changes["rates"] = replaced(model.rates, rate=jnp.maximum(model.rates.rate + rate, 1e-8))
    return replaced(model, **changes) if changes else model


def shocked(
    snapshot: Snapshot, market: Market, shocks: Mapping[str, float], overrides: Mapping[str, float]
) -> tuple[Any, Market]:
    """`overrides` set fields of the model, and then `shocks` move the market."""
    model = snapshot.model
    numeric = [field.name for field in fields(model) if "domain" in field.metadata]
    for what, given, known in [("shock", shocks, SHOCKS), ("field", overrides, numeric)]:
        for name, value in given.items():
            if name not in known:
                raise InputError(f"There is no {what} '{name}'. {suggestion(name, known)}")
            if not (isinstance(value, Real) and isfinite(value)):
                raise InputError(f"{name} is {value!r}. Give a finite number.")
    model = replace(model, **overrides)
    fx, rate, vol, spread = (float(shocks.get(name, 0)) for name in SHOCKS)
    today = float(np.sqrt(model.v) if hasattr(model, "v") else getattr(model, "vol", np.nan))
    if fx <= -1 or (vol < 0 and today + vol <= 0) or max(abs(rate), abs(vol) / 2, abs(spread)) > 1:
        origin = "" if np.isnan(today) else f", from a vol of {today:.1%}"
        raise InputError(f"Those shocks are out of range{origin}. Check their units.")
    model, market = moved(model, fx, rate, vol), market.moved(fx, rate)
    return _widened(model, market, snapshot, spread) if spread else model, market


def _levers(model: Any, levelled: bool) -> Iterator[tuple[Callable[[Any], Any], np.ndarray]]:
    """The model as a function of what may explain a move in spreads, and its range. Best first."""
    if isinstance(model, HazardCurve):
        yield partial(_shifted, model), np.array([-HIGHEST_HAZARD, HIGHEST_HAZARD])
        return
    # The two-factor drift is small, and one that moved five years would swamp the long end.
    if levelled and isinstance(model, TwoFactorBarrier):
        yield partial(_with, model, "hazard"), np.array([0, HIGHEST_HAZARD])
    name = next(name for name in _LEVERS if hasattr(model, name))
    ends = np.array(_LEVERS[name]) * (float(model.revenue) if name == "revenue" else 1)
    yield partial(_with, model, name), ends


def _with(model: Any, name: str, value: float) -> Any:
    return replaced(model, **{name: jnp.asarray(value, float)})


def _shifted(model: HazardCurve, shift: float) -> HazardCurve:
    hazards = np.maximum(np.asarray(model.hazards.forwards) + shift, 0)
    return replaced(model, hazards=Curve(model.hazards.times, hazards))


def _widened(model: Any, market: Market, snapshot: Snapshot, shock: float) -> Any:
    contract = snapshot.standard and StandardCDS(
        snapshot.date, standard_maturity(snapshot.date, "5y")
    )

    def spread(own: Any) -> float:
        if contract:
            return float(contract.par_spread(own, market.usd))
        return float(cds_spread(own, BENCHMARK_TENOR, market.usd))

    def miss(value: float, at: Callable[[Any], Any]) -> float:
        return np.arctan(spread(at(value)) - target)

    target = spread(model) + shock
    for at, ends in _levers(model, snapshot.settings.get("levelled", False)):
        least, most = sorted(np.nan_to_num(spread(at(end)), nan=np.inf) for end in ends)
        if least <= target <= most:
            return at(scipy.optimize.brentq(miss, *ends, args=(at,), xtol=1e-13))
    raise InputError(
        f"The shock takes the five-year spread to {1e4 * target:.0f} bp, and this model "
        f"reaches only {1e4 * least:.0f} to {1e4 * most:.0f}. Give a smaller one."
    )
