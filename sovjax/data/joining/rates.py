"""Convert quoted dollar rates to continuously compounded zero rates. All are in percent."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sovjax.data.columns import Column
from sovjax.data.joining.meanings import DEPOSIT, DISCOUNT, PAR

_MONEY_MARKET = 365 / 360
_RECENT = pd.Timedelta(days=10)
_NEWTON_STEPS = 8


def needs_bootstrap(column: Column, conversion: str) -> bool:
    return conversion == PAR and column.tenor > 0.5


def continuous(series: pd.Series, column: Column, conversion: str) -> pd.Series:
    """Return the zero rate of an instrument with one payment, or any other series unchanged."""
    if conversion not in (PAR, DEPOSIT, DISCOUNT) or needs_bootstrap(column, conversion):
        return series
    sign = -1 if conversion == DISCOUNT else 1
    years = column.tenor
    interest = series / 100 * years * (1 if conversion == PAR else _MONEY_MARKET)
    return 100 * sign * (sign * interest).apply(np.log1p) / years


def bootstrapped(par: pd.Series, tenor: float, zeros: Mapping[float, pd.Series]) -> pd.Series:
    """Return the zero rate at which a bond with these semiannual coupons is at par.

    `zeros` are by tenor. The curve goes through the shorter ones, with flat forwards between them,
    as a panel's does.
    """
    times = np.arange(tenor, 1e-9, -0.5)
    coupons = par.to_numpy()[:, None] / 100 * np.minimum(times, 0.5)
    logs = np.zeros(coupons.shape)
    (last, level) = np.zeros((2, len(par), 1))
    for knot in sorted(knot for knot in zeros if knot < tenor):
        zero_rate = (
            zeros[knot].reindex(par.index, method="ffill", tolerance=_RECENT).to_numpy()[:, None]
        )
        known = ~np.isnan(zero_rate)
        knot_level = zero_rate / 100 * knot
        between = level + (knot_level - level) * (times - last) / (knot - last)
        logs = np.where(known & (times > last), between, logs)
        last = np.where(known, knot, last)
        level = np.where(known, knot_level, level)
    logs = np.where(times > last, level, logs)
    later = np.maximum(times - last, 0)
    payments = coupons + (times == tenor)
    forward = par.to_numpy()[:, None] / 100
    for _ in range(_NEWTON_STEPS):
        values = payments * np.exp(-logs - forward * later)
        price, slope = (x.sum(axis=1, keepdims=True) for x in (values, values * later))
        forward = forward + (price - 1) / slope
    return pd.Series(100 * (level + forward * later[:, :1])[:, 0] / tenor, par.index, name=par.name)
