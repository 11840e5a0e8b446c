"""Simulated panels with known parameters, in the shape of Carr & Wu's sample."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.columns import columns_of
from sovjax.fitting.contracts import years_to_run
from sovjax.market.cds import quoted_spread
from sovjax.market.deltas import FXConvention, flags_of
from sovjax.market.option_quotes import vols_at_deltas
from sovjax.papers import carr_wu_tables
from sovjax.papers.mean_quotes import RATE, RECOVERY
from sovjax.recipes.cdfx.variants import BASIC
from sovjax.runner.rows import cached_jit

# Table 4, with error sizes like Table 3's for Mexico's options. The CDS's keep spreads positive.
TRUTH = {
    country: estimates | {"cds_error_sd": 0.03, "option_error_sd": 0.002}
    for country, estimates in carr_wu_tables.ESTIMATES.items()
}
TRUTH_BY_LABEL = {f"{country} (simulated)": values for country, values in TRUTH.items()}
# The states that price Table 1's mean option quotes.
_FIRST_STATE = {"Mexico": (0.009, 0.007), "Brazil": (0.028, 0.144)}
_WEEK = 7 / 365
_PAPERS_CONVENTION = FXConvention()
_STRADDLES = columns_of(carr_wu_tables.MEAN_QUOTES["Mexico"], "atm")
_CDS = columns_of(carr_wu_tables.MEAN_QUOTES["Mexico"], "cds")
_DELTAS = np.array([-0.25, 0, 0.25])
_spreads = jax.jit(quoted_spread, static_argnums=3)


def simulate_panel(seed: int) -> pd.DataFrame:
    """Return a simulated Mexico and Brazil in one panel."""
    return pd.concat([simulate_country(country, seed)[0] for country in TRUTH], ignore_index=True)


def simulate_country(
    country: str,
    seed: int,
    *,
    dates: int = 166,
    truth: Mapping[str, float] | None = None,
    standard: bool = True,
    convention: FXConvention = _PAPERS_CONVENTION,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a weekly panel of noisy quotes, and its true v and z as dates x 2.

    Args:
        country: "Mexico" or "Brazil".
        seed: The seed of the random draws.
        dates: How many weeks the panel has.
        truth: The parameters by name. By default they are the country's in `TRUTH`.
        standard: Whether the CDS are standard contracts, or else have a continuous premium.
        convention: That of the options. It must have forward deltas and the smile's butterflies.
    """
    values = TRUTH[country] if truth is None else truth
    rng = np.random.default_rng([seed, list(TRUTH).index(country)])
    states = np.column_stack(
        [
            _square_root_path(rng, values, factor, first, dates)
            for factor, first in zip(BASIC.factors, _FIRST_STATE[country], strict=True)
        ]
    )
    days = pd.date_range("2002-01-02", periods=dates, freq="7D")
    with jax.enable_x64(True):
        model = BASIC.pricer(values, states.T, RECOVERY)
        vols = cached_jit(partial(_smile_vols, convention))(model)
        spreads = np.asarray(_spreads(model, years_to_run(days, _CDS, standard).T, RATE, standard))
    put, atm, call = 100 * (vols + _pricing_errors(rng, values, "option", vols.shape))
    relative_errors = _pricing_errors(rng, values, "cds", spreads.shape)
    spreads = spreads + spreads.mean(axis=1, keepdims=True) * relative_errors

    panel = pd.DataFrame({"date": days})
    panel["country"] = f"{country} (simulated)"
    for kind, quotes in {"atm": atm, "rr25": call - put, "bf25": (call + put) / 2 - atm}.items():
        panel[[column.name.replace("atm", kind) for column in _STRADDLES]] = quotes.T
    panel[[column.name for column in _CDS]] = 1e4 * np.where(spreads > 0, spreads, np.nan).T
    panel["usd_5y_pct"] = 100 * RATE
    return panel, states


def _smile_vols(convention: FXConvention, model: Any) -> Array:
    """Return the model's vols as deltas x tenors x dates."""
    tenors = [column.tenor for column in _STRADDLES]
    deltas, t = (grid.reshape(-1, 1) for grid in np.meshgrid(_DELTAS, tenors))
    guess: Any = np.full((len(t), len(model.v)), 0.1)
    vols = vols_at_deltas(model, deltas, t, guess, flags_of(convention, t))
    return vols.reshape(len(tenors), len(_DELTAS), -1).swapaxes(0, 1)


def _pricing_errors(
    rng: np.random.Generator, values: Mapping[str, float], market: str, shape: tuple[int, ...]
) -> np.ndarray:
    """Return errors with the weeks last. They are an AR(1) if the `values` have a half-life."""
    errors = rng.standard_normal(shape)
    if half_life := values.get(f"{market}_error_half_life_days"):
        decay = 0.5 ** (7 / half_life)
        for n in range(1, shape[-1]):
            errors[..., n] = decay * errors[..., n - 1] + np.sqrt(1 - decay**2) * errors[..., n]
    return values[f"{market}_error_sd"] * errors


def _square_root_path(
    rng: np.random.Generator, values: Mapping[str, float], factor: str, first: float, dates: int
) -> np.ndarray:
    """Return exact weekly draws of a factor, from the noncentral chi-squared law."""
    kappa = values[f"kappa_{factor}_physical"]
    variance = values[f"sigma_{factor}"] ** 2
    decay = np.exp(-kappa * _WEEK)
    scale = variance * (1 - decay) / (4 * kappa)
    degrees_of_freedom = 4 * values[f"theta_{factor}"] / variance
    path = [first]
    for _ in range(dates - 1):
        path.append(scale * rng.noncentral_chisquare(degrees_of_freedom, path[-1] * decay / scale))
    return np.array(path)
