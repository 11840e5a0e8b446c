"""What one country's draws imply: credible bands, pricing models, and predictive checks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.bayes.density import Density
from sovjax.bayes.mode import vector_of
from sovjax.bayes.models import CountryModel
from sovjax.estimation.tables import YEARS
from sovjax.estimation.target import Target
from sovjax.jobs import map_batch, run_compiled
from sovjax.market.cds import cds_spread
from sovjax.market.curves import Curve
from sovjax.numerics.arrays import stack

_MOST_DRAWS = 400
_FOLLOWED = 5.0  # years: the horizon that is banded on every date
_STATISTICS = ("mean", "size", "largest", "persistence", "clustering")
_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


def consequences(
    target: Target,
    model: CountryModel,
    values: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> tuple[dict[str, pd.DataFrame], float]:
    """`bands`, `pricers` and `checks`, and the share of the draws that could not be priced."""
    density = Density(model)
    points = density.point(values).reshape(-1, len(density.names))
    points = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_DRAWS)).astype(int)]

    def follow(lane: tuple[np.ndarray, np.random.Generator]) -> Any:
        point, own = lane
        vector, at = vector_of(model, density.values(point)), density(point)
        if not np.isfinite(at.potential):
            return None
        prices, fields = {}, {}
        if len(target.priced_dates):
            priced = target.pricer(vector, at.output, own)
            prices, fields = run_compiled(_prices, priced, target.curve, brief=True)
            if target.benchmark:
                market, modelled = target.benchmark
                prices |= {
                    "market_bp": np.ravel(market),
                    "model_bp": np.ravel(modelled(at.output, priced)),
                }
        pairs = {}
        for group, shocks in target.shocks(vector, at.output, own).items():
            replica = np.where(np.isnan(shocks), np.nan, own.standard_normal(shocks.shape))
            pairs[group] = np.array([_statistics(shocks), _statistics(replica)])
        prices = jax.tree.map(np.asarray, prices)
        return (
            (prices, fields, pairs) if all(np.isfinite(x).all() for x in prices.values()) else None
        )

    lanes = list(zip(points, rng.spawn(len(points)), strict=True))
    found = [follow(lanes[0])]  # alone, or each thread would compile a copy
    found += map_batch(follow, lanes[1:])
    priced = [each for each in found if each is not None]
    prices, fields, pairs = stack(priced) if priced else ({}, {}, {})
    bands = _bands(prices, target.priced_dates)
    tables = {
        "bands": bands.assign(extrapolated=bands["years"] > target.longest),
        "checks": _checks(pairs),
        "pricers": pd.DataFrame(fields).assign(
            date=target.priced_dates.max(), extrapolated_after=float(target.longest)
        ),
    }
    return tables, 1 - len(priced) / len(found)


def _prices(model: Any, curve: Curve | None) -> tuple[dict[str, Array], dict[str, Array]]:
    """The last date's curves, and one default probability on every date; and the last fields."""
    last = jax.tree.map(lambda field: jnp.ravel(field)[-1], model)
    prices = {
        "history": jnp.atleast_1d(model.default_probability(_FOLLOWED)),
        "default_probability": last.default_probability(YEARS),
    }
    fields = {path[-1].name: field for path, field in jax.tree.leaves_with_path(last)}
    if curve is None:
        return prices | {"spread_bp": 1e4 * last.spread(YEARS)}, fields
    return prices | {
        "cds_bp": 1e4 * cds_spread(last, YEARS, curve),
        "devaluation_on_default": last.devaluation_on_default()[None],
    }, fields


def _bands(prices: dict[str, np.ndarray], dates: pd.DatetimeIndex) -> pd.DataFrame:
    columns, parts = ["date", "quantity", "years", "mean", *_QUANTILES], []
    for quantity, draws in prices.items():
        labels: dict[str, Any] = {"date": dates[-1], "quantity": quantity, "years": YEARS}
        if quantity == "history":
            labels = {"date": dates[:-1], "quantity": "default_probability", "years": _FOLLOWED}
            draws = draws[:, : len(dates) - 1]
        elif draws.shape[1] == 1:
            labels["years"] = 0.0
        quantiles = {name: np.quantile(draws, q, axis=0) for name, q in _QUANTILES.items()}
        parts.append(pd.DataFrame(labels | {"mean": draws.mean(axis=0)} | quantiles))
    if not parts:
        return pd.DataFrame(columns=columns)
    return pd.concat(parts).sort_values(columns[:3], ignore_index=True)


def _statistics(shocks: np.ndarray) -> list[float]:
    """The last two are the autocorrelations of the shocks and of their sizes."""

    def autocorrelation(x: np.ndarray) -> float:
        return np.nansum(x[1:] * x[:-1]) / np.nansum(x**2)

    sizes = np.abs(shocks)
    moments = np.nanmean(shocks), np.nanmean(shocks**2) ** 0.5, np.nanmax(sizes)
    return [*moments, autocorrelation(shocks), autocorrelation(sizes - np.nanmean(sizes))]


def _checks(pairs: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = [
        (group, name, seen.mean(), *np.quantile(made, [0.05, 0.95]), np.mean(made >= seen))
        for group, both in pairs.items()
        for name, (seen, made) in zip(_STATISTICS, both.T, strict=True)
    ]
    names = ["shocks", "statistic", "observed", "replicated_q05", "replicated_q95", "p_value"]
    return pd.DataFrame(rows, columns=names)
