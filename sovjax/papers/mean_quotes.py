"""Carr & Wu's published estimates, set against their published mean quotes."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import least_squares

from sovjax.data.columns import columns_of
from sovjax.fitting.likelihood import Quotes
from sovjax.market.curves import Curve
from sovjax.market.deltas import FXConvention, pillar_strike
from sovjax.market.option_quotes import Layout, flags_by_tenor, smiles_of
from sovjax.papers import carr_wu_tables
from sovjax.recipes.cdfx.implied import model_quotes
from sovjax.recipes.cdfx.surface import SurfaceData
from sovjax.recipes.cdfx.variants import BASIC, Variant
from sovjax.runner.rows import cached_jit

RATE = 0.03  # a stand-in, as the paper does not print its dollar curve
RECOVERY = 0.4

_LAYOUT = Layout.of(columns_of(carr_wu_tables.MEAN_QUOTES["Mexico"]), [FXConvention()])
_MARKET = SurfaceData(
    curve_times=np.ones(1),
    forwards=np.full(1, RATE),
    recovery=RECOVERY,
    flags=flags_by_tenor(FXConvention(), _LAYOUT.tenors),
    maturities=None,
    horizon=0.0,
)


class MeanQuoteFit(NamedTuple):
    """A country's published model, at the state that fits its mean vols."""

    state: dict[str, float]
    option_rms: float  # of the errors in the fifteen vols at their quoted strikes, in vol points
    quotes: pd.DataFrame  # `market` and `model`, by series


def match_mean_quotes(variant: Variant = BASIC) -> dict[str, MeanQuoteFit]:
    """Return, by country, the published model at the state that best fits Table 1's mean vols."""
    with jax.enable_x64(True):
        return {country: _fit_state(country, variant) for country in carr_wu_tables.MEAN_QUOTES}


def published_estimates(variant: Variant) -> dict[str, dict[str, float]]:
    """Return Table 4 or Table 7, by country."""
    return carr_wu_tables.ESTIMATES if variant == BASIC else carr_wu_tables.CENTRAL_TENDENCY


def _fit_state(country: str, variant: Variant) -> MeanQuoteFit:
    market = {name: float(quote) for name, quote in carr_wu_tables.MEAN_QUOTES[country].items()}
    model_at = partial(variant.pricer, published_estimates(variant)[country], recovery=RECOVERY)
    solution = least_squares(
        lambda state: cached_jit(_vol_residuals)(model_at(state), market),
        [0.02] * len(variant.factors),
        bounds=(0, np.inf),
        diff_step=1e-5,
    )
    modelled = cached_jit(_model_quotes)(model_at(solution.x), market)
    return MeanQuoteFit(
        state=dict(zip(variant.factors, solution.x.tolist(), strict=True)),
        option_rms=float(np.sqrt(np.mean(solution.fun**2))),
        quotes=pd.DataFrame({"market": market, "model": modelled}, list(market), dtype=float),
    )


def _vol_residuals(model: Any, quotes: Quotes) -> Array:
    """Return the model's vols at the quoted strikes less the market's, in vol points."""
    usd = Curve(_MARKET.curve_times, _MARKET.forwards)
    smiles = smiles_of(_LAYOUT, quotes, usd, _MARKET.flags)
    tenors = np.array(_LAYOUT.tenors)[_LAYOUT.places]
    strikes = pillar_strike(smiles.deltas, smiles.vols * np.sqrt(tenors), smiles.flags)
    return 100 * (model.solve_implied_vol(strikes, tenors).value - smiles.vols)


def _model_quotes(model: Any, quotes: Quotes) -> dict[str, Array]:
    return model_quotes(model, _LAYOUT, quotes, _MARKET).quotes
