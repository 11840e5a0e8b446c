"""What-if moves of the market, as changes to a pricing model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any

import equinox as eqx
import numpy as np
import scipy  # which loads its optimisers on first use
from jax import Array

from sovjax.desk.batching import map_cases
from sovjax.desk.marks import BENCHMARK_TENOR
from sovjax.desk.snapshot import Market, Snapshot, has_currency
from sovjax.errors import InputError, suggestion
from sovjax.fitting.spec import ModelSpec
from sovjax.market.cds import cds_spread
from sovjax.market.cds_dates import standard_maturity
from sovjax.market.standard_cds import StandardCDS

SHOCKS = ("fx", "rate", "vol", "spread")


def apply_shocks(
    snapshots: Sequence[Snapshot],
    markets: Sequence[Market],
    shocks: Mapping[str, float],
    overrides: Mapping[str, float],
) -> list[tuple[list[Any], Market]]:
    """Return each country's models and market, after `overrides` set fields and `shocks` move."""
    _check_numbers("shock", shocks, SHOCKS)
    _check_numbers("field", overrides, _numeric_fields(snapshots[0].model))
    fx, rate, vol, spread = (float(shocks.get(name, 0)) for name in SHOCKS)
    cases = []
    for snapshot in snapshots:
        models = [replace(x, **overrides) if overrides else x for x in snapshot.models]
        for model in models:
            _check_sizes(model, fx, rate, vol, spread)
        cases.append([(model, fx, rate, vol) for model in models])
    by_country = map_cases(partial(_shocked, snapshots[0].spec), cases)
    shocked = []
    for snapshot, market, models in zip(snapshots, markets, by_country, strict=True):
        market = market.shocked(fx, rate)
        if spread:
            models = [_with_spread_shock(model, market, snapshot, spread) for model in models]
        shocked.append((models, market))
    return shocked


def _shocked(spec: ModelSpec, model: Any, fx: Array, rate: Array, vol: Array) -> Any:
    return spec.shock(model, fx, rate, vol)


def _check_sizes(model: Any, fx: float, rate: float, vol: float, spread: float) -> None:
    today = float(np.sqrt(model.v) if has_currency(model) else getattr(model, "vol", np.nan))
    if fx <= -1 or (vol < 0 and today + vol <= 0) or max(abs(rate), abs(vol) / 2, abs(spread)) > 1:
        origin = "" if np.isnan(today) else f", from a vol of {today:.1%}"
        raise InputError(f"Those shocks are out of range{origin}. Check their units.")


def _numeric_fields(model: Any) -> list[str]:
    """Return the fields that declare a domain or, in a user's own model, just hold a number."""
    return [
        field.name
        for field in (fields(model) if is_dataclass(model) else ())
        if "domain" in field.metadata
        or (eqx.is_array_like(getattr(model, field.name)) and not field.metadata.get("static"))
    ]


def _check_numbers(role: str, given: Mapping[str, float], known: Collection[str]) -> None:
    for name, value in given.items():
        if name not in known:
            raise InputError(f"There is no {role} '{name}'. {suggestion(name, known)}")
        if not (isinstance(value, Real) and isfinite(value)):
            raise InputError(f"{name} is {value!r}. Give a finite number.")


def _with_spread_shock(model: Any, market: Market, snapshot: Snapshot, shock: float) -> Any:
    """Return the model whose five-year spread is wider by `shock`, by the first lever that can."""
    contract = None
    if snapshot.options.standard_cds:
        contract = StandardCDS(snapshot.date, standard_maturity(snapshot.date, "5y"))

    def spread_of(curve: Any) -> float:
        if contract is None:
            return float(cds_spread(curve, BENCHMARK_TENOR, market.usd))
        return float(contract.par_spread(curve, market.usd))

    def residual(value: float, lever: Callable[[Any], Any]) -> float:
        # The arctangent keeps it finite where the model is in default.
        return np.arctan(spread_of(lever(np.asarray(value))) - target)

    target = spread_of(model) + shock
    for lever, ends in snapshot.spec.spread_drivers(model, snapshot.options):
        spreads = [spread_of(lever(np.asarray(end, float))) for end in ends]
        least, most = sorted(np.nan_to_num(spreads, nan=np.inf, posinf=np.inf))
        if least <= target <= most:
            return lever(np.asarray(scipy.optimize.brentq(residual, *ends, (lever,), xtol=1e-13)))
    raise InputError(
        f"The shock takes the five-year spread to {1e4 * target:.0f} bp, and this model "
        f"reaches only {1e4 * least:.0f} to {1e4 * most:.0f}. Give a smaller one."
    )
