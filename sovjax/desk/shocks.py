"""What-if moves of the market: which country each is for, and what they do to a fair model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
import scipy  # which loads its optimisers on first use
from jax import Array

from sovjax.data.columns import columns_of
from sovjax.data.panel import DateLike, parse_date
from sovjax.desk.batching import map_cases
from sovjax.desk.links import Leader, PastQuotes, spread_leader
from sovjax.desk.marks import BENCHMARK_TENOR
from sovjax.desk.snapshot import Market, Snapshot, has_currency
from sovjax.errors import InputError, suggestion
from sovjax.fitting.result import Result, by_country
from sovjax.fitting.spec import ModelSpec
from sovjax.market.cds import cds_spread
from sovjax.market.cds_dates import standard_maturity
from sovjax.market.standard_cds import StandardCDS

SHOCKS = ("fx", "rate", "vol", "spread")
# How a move in decimals is written: its factor, and its unit.
_WRITTEN = {"fx": (100, "%"), "rate": (1e4, " bp"), "vol": (100, " points"), "spread": (1e4, " bp")}


class Scenario(NamedTuple):
    """A what-if, as `Fit.price` was asked for it."""

    shocks: dict[str, dict[str, float]]  # for every country of the result, those that reach it
    overrides: Mapping[str, float]
    marked: bool  # whether it starts from the marked values, and not from the fair ones
    linked: bool
    leaders: list[Leader]  # the shocked countries' spreads, if there are peers to follow them
    named: list[str]  # the countries that have a shock of their own


def scenario_of(
    result: Result,
    shocks: Mapping[str, float] | None,
    overrides: Mapping[str, float] | None,
    date: DateLike | None,
    *,
    linked: bool,
    marked: bool,
) -> Scenario | None:
    """Check the arguments of `Fit.price`, and return their scenario if they have one."""
    if linked and not (shocks and marked):
        raise InputError("--linked carries a shock over to the marks. Give a shock, and no --fair.")
    if not shocks and not overrides:
        return None
    in_panel = set(result.panel["country"].unique())
    countries = [country for country in result._countries if country in in_panel]
    to_all, own = _by_country(shocks or {}, countries)
    reaching = {country: to_all | own.get(country, {}) for country in countries}
    for shock in (to_all, *own.values()):
        check_sizes(None, shock)
    leading = [country for country in countries if set(reaching[country]) - {"rate"}]
    leaders: list[Leader] = []
    if linked and 0 < len(leading) < len(countries):
        until = result.panel["date"].max() if date is None else parse_date(date, "date")
        for part in by_country(result, leading):
            past = PastQuotes.of(part.country, part.tables, until)
            leaders += filter(None, [spread_leader(past, reaching[part.country])])
    return Scenario(reaching, overrides or {}, marked and bool(shocks), linked, leaders, list(own))


def describe_moves(shock: Mapping[str, float], quotes: Mapping[str, float]) -> str:
    """Return words for a shock in decimals, and for moves of `quotes` in their columns' units."""
    moves = [(name, _WRITTEN[name][0] * size, _WRITTEN[name][1]) for name, size in shock.items()]
    for column in columns_of(quotes):
        name, _, unit = column.name.rpartition("_")
        moves.append((name, quotes[column.name], " bp" if unit == "bp" else " points"))
    return "; ".join(
        f"{name} {round(size, 3 if abs(size) < 1 else 1):+g}{unit}"
        for name, size, unit in moves
        if round(size, 3)
    )


def with_overrides(snapshot: Snapshot, scenario: Scenario) -> list[Any]:
    """Return the snapshot's models, with the fields that the scenario sets."""
    overrides = scenario.overrides
    _check_numbers("field", overrides, _numeric_fields(snapshot.model))
    return [replace(model, **overrides) if overrides else model for model in snapshot.models]


def check_sizes(model: Any, shock: Mapping[str, float], quoted_vol: float = np.nan) -> None:
    """Raise if a shock is absurd. The vol starts from the quoted one, or else from the model's."""
    fx, rate, vol, spread = (shock.get(name, 0.0) for name in SHOCKS)
    today = quoted_vol
    if np.isnan(today):
        today = float(np.sqrt(model.v) if has_currency(model) else getattr(model, "vol", np.nan))
    if fx <= -1 or (vol < 0 and today + vol <= 0) or max(abs(rate), abs(vol) / 2, abs(spread)) > 1:
        origin = "" if np.isnan(today) else f", from a vol of {today:.1%}"
        raise InputError(f"Those shocks are out of range{origin}. Check their units.")


def shocked_fair_models(
    snapshots: Sequence[Snapshot], markets: Sequence[Market], scenario: Scenario
) -> list[tuple[list[Any], Market]]:
    """Return each country's fair models and its market, after the scenario."""
    cases = []
    sizes = []
    for snapshot in snapshots:
        shock = scenario.shocks[snapshot.country]
        models = with_overrides(snapshot, scenario)
        for model in models:
            check_sizes(model, shock)
        sizes.append([shock.get(name, 0.0) for name in SHOCKS])
        cases.append([(model, *sizes[-1][:3]) for model in models])
    moved = map_cases(partial(_shocked, snapshots[0].spec), cases)
    shocked = []
    for snapshot, market, models, size in zip(snapshots, markets, moved, sizes, strict=True):
        fx, rate, _, spread = size
        market = market.shocked(fx, rate)
        if spread:
            models = [_with_spread_shock(model, market, snapshot, spread) for model in models]
        shocked.append((models, market))
    return shocked


def _by_country(
    shocks: Mapping[str, float], countries: Sequence[str]
) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """Return the shocks to every country, and those to each one that is named."""
    spellings = {name.casefold(): name for name in countries} | {name: name for name in countries}
    to_all: dict[str, float] = {}
    own: dict[str, dict[str, float]] = {}
    for key, size in shocks.items():
        # The last colon divides them, as a country's name may hold others.
        given, colon, name = map(str.strip, str(key).rpartition(":"))
        _check_numbers("shock", {name: size}, SHOCKS)
        shock = to_all
        if colon:
            if (country := spellings.get(given) or spellings.get(given.casefold())) is None:
                raise InputError(
                    f"The fit has no country '{given}'. {suggestion(given, countries)}"
                )
            if name == "rate" and len(countries) > 1:
                raise InputError(
                    f"Dollar rates are the same for every country, so they cannot move for "
                    f"{country} alone. Shock the rate with no country, or {country}'s spread."
                )
            shock = own.setdefault(country, {})
        if name in shock:
            raise InputError(f"The shocks name {key} twice. Keep one.")
        shock[name] = float(size)
    return to_all, own


def _shocked(spec: ModelSpec, model: Any, fx: Array, rate: Array, vol: Array) -> Any:
    return spec.shock(model, fx, rate, vol)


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
