"""The quotes that a model would make, in the market's own terms."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from sovjax.estimation.cdfx.design import Shape
from sovjax.estimation.cdfx.quotes import Quotes
from sovjax.market.cds import cds_spread, quarterly_cds_spread
from sovjax.market.curves import Curve
from sovjax.models.cdfx import CDFX

_TOLERANCE = 1e-7  # relative, in vol
_MOST_STEPS = 50


def model_quotes(model: CDFX, quotes: Quotes, shape: Shape, *, as_published: bool) -> pd.DataFrame:
    """Each of the country's series and wing vols, from a `model` with `shape.dates` states."""
    count, pillars = len(quotes.rows), quotes.pillars
    # Repeats fill the padding, so that every country has the same array sizes.
    dates = np.minimum(np.arange(shape.dates), count - 1)
    padded = [pillars[n % len(pillars)] for n in range(shape.tenors * shape.per_tenor)]
    deltas, tenors = np.array([[(p.call_delta, p.tenor)] for p in padded]).transpose(2, 0, 1)
    guess = np.array([np.nan_to_num(p.vol, nan=np.nanmean(p.vol))[dates] for p in padded])
    vols = 100 * vols_at_deltas(model, deltas, tenors, guess)
    series = {pillar.name: vol for pillar, vol in zip(padded, vols, strict=True)}
    for wings in quotes.wings:
        put, call = series[wings.put.name], series[wings.call.name]
        series[wings.risk_reversal] = call - put
        series[wings.butterfly] = (call + put) / 2 - series[wings.straddle.name]
    curves = Curve(quotes.curves.times, np.asarray(quotes.curves.forwards)[dates])
    spread = quarterly_cds_spread if as_published else cds_spread
    for column in quotes.cds:
        series[column.name] = np.asarray(spread(model, column.tenor, curves)) / column.scale
    return pd.DataFrame({name: v[:count] for name, v in series.items() if name}, quotes.rows.index)


def _strikes_at_deltas(call_delta: np.ndarray, t: np.ndarray, vol: np.ndarray) -> np.ndarray:
    """`log_moneyness_at_delta`, in NumPy so that a loop around it compiles nothing."""
    deviation = vol * np.sqrt(t)
    return deviation * (deviation / 2 - np.vectorize(NormalDist().inv_cdf)(call_delta))


def vols_at_deltas(
    model: CDFX, call_delta: np.ndarray, t: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """The model's implied vol at the strike where that vol gives `call_delta`; NaN if not found.

    Delta falls with the strike on any smile free of arbitrage, so there is one such vol.
    """

    def miss(log_vol: np.ndarray) -> np.ndarray:
        strikes = _strikes_at_deltas(call_delta, t, np.exp(log_vol))
        return log_vol - np.log(model.solve_implied_vol(strikes, t).value)

    log_vol = np.log(guess)
    gap, slope = miss(log_vol), np.ones_like(guess)
    for _ in range(_MOST_STEPS):
        going = ~(np.abs(gap) < _TOLERANCE)
        if not going.any():
            break
        # A NaN is a strike too far out to have a time value, so move towards the money.
        step = np.where(np.isnan(gap), -0.5, np.clip(-gap / slope, -0.5, 0.5)) * going
        log_vol, last_gap, gap = log_vol + step, gap, miss(log_vol + step)
        secant = (gap - last_gap) / np.where(going, step, 1)
        slope = np.clip(np.nan_to_num(secant, nan=1), 0.05, 20)
    return np.where(np.abs(gap) < _TOLERANCE, np.exp(log_vol - gap / slope), np.nan)
