"""Carr & Wu's published estimates, set against their published mean quotes."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from sovjax.calibration.cdfx.variants import BASIC, Variant
from sovjax.estimation.cdfx.model_quotes import model_quotes
from sovjax.estimation.cdfx.quotes import arrange_quotes
from sovjax.estimation.cdfx.strikes import strikes_at
from sovjax.market.curves import Curve
from sovjax.market.deltas import flags_of
from sovjax.models.currency_credit import CurrencyCreditModel
from sovjax.papers.printed import carr_wu

RATE = 0.03  # a stand-in, as the paper does not print its dollar curve


class Match(NamedTuple):
    state: dict[str, float]
    option_rms: float  # of the errors in the fifteen vols at their quoted strikes, in vol points
    quotes: pd.DataFrame  # `market` and `model`, by series


def match_mean_quotes(variant: Variant = BASIC) -> dict[str, Match]:
    """For each country, the published model at the state that best fits Table 1's mean vols."""
    with jax.enable_x64(True):
        return {country: _match(country, variant) for country in carr_wu.MEAN_QUOTES}


def estimates(variant: Variant) -> dict[str, dict[str, float]]:
    """Table 4 or Table 7, by country."""
    return carr_wu.ESTIMATES if variant == BASIC else carr_wu.CENTRAL_TENDENCY


def _match(country: str, variant: Variant) -> Match:
    row = pd.DataFrame([carr_wu.MEAN_QUOTES[country]], dtype=float)
    quotes = arrange_quotes(country, row, Curve(np.ones(1), np.full((1, 1), RATE)))
    pillars = [([p.tenor], p.forward_delta, p.vol) for p in quotes.pillars]
    tenors, deltas, vols = np.array(pillars).swapaxes(0, 1)
    strikes = strikes_at(deltas, vols * np.sqrt(tenors), flags_of(quotes.convention))

    def at(state: np.ndarray) -> CurrencyCreditModel:
        return variant.pricer(estimates(variant)[country], state[:, None], 0.4)

    def misses(state: np.ndarray) -> np.ndarray:
        return 100 * np.ravel(np.asarray(at(state).implied_vol(strikes, tenors)) - vols)

    found = least_squares(misses, [0.02] * len(variant.factors), bounds=(0, np.inf), diff_step=1e-5)
    model = model_quotes(at(found.x), quotes, (len(pillars), 1), as_published=False)
    table = pd.DataFrame({"market": row.iloc[0], "model": model.iloc[0][row.columns]})
    state = dict(zip(variant.factors, found.x.tolist(), strict=True))
    return Match(state, float(np.sqrt(np.mean(found.fun**2))), table)
