"""Carr & Wu's published estimates, set against their published mean quotes."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from sovjax.data import carr_wu
from sovjax.estimation.cdfx.design import common_shape
from sovjax.estimation.cdfx.model_quotes import model_quotes
from sovjax.estimation.cdfx.parameters import pricer
from sovjax.estimation.cdfx.quotes import arrange_quotes
from sovjax.market.curves import Curve
from sovjax.market.smile import log_moneyness_at_delta
from sovjax.models.cdfx import CDFX

RATE = 0.03  # a stand-in, as the paper does not print its dollar curve


class Match(NamedTuple):
    v: float
    z: float
    option_rms: float  # of the errors in the fifteen vols at their quoted strikes, in vol points
    quotes: pd.DataFrame  # `market` and `model`, by series


def match_mean_quotes() -> dict[str, Match]:
    """For each country, Table 4's model at the state that best fits Table 1's mean vols."""
    with jax.enable_x64(True):
        return {country: _match(country) for country in carr_wu.MEAN_QUOTES}


def _match(country: str) -> Match:
    row = pd.DataFrame([carr_wu.MEAN_QUOTES[country]], dtype=float)
    quotes = arrange_quotes(country, row, Curve(np.ones(1), np.full((1, 1), RATE)))
    tenors, deltas, vols = np.array([(p.tenor, p.call_delta, *p.vol) for p in quotes.pillars]).T
    strikes = log_moneyness_at_delta(deltas, tenors, vols)

    def at(state: np.ndarray) -> CDFX:
        return pricer(carr_wu.ESTIMATES[country], state[:1], state[1:], 0.4)

    def misses(state: np.ndarray) -> np.ndarray:
        return 100 * (np.asarray(at(state).implied_vol(strikes, tenors)) - vols)

    found = least_squares(misses, [0.02, 0.02], bounds=(0, np.inf), diff_step=1e-5)
    shape = common_shape([quotes])._replace(dates=1)
    model = model_quotes(at(found.x), quotes, shape, as_published=False)
    table = pd.DataFrame({"market": row.iloc[0], "model": model.iloc[0][row.columns]})
    return Match(found.x[0], found.x[1], float(np.sqrt(np.mean(found.fun**2))), table)
