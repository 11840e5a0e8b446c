"""Dollar rates as they are quoted, turned into continuously compounded zero rates. In percent."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sovjax.data.columns import Column
from sovjax.data.joining.meanings import DEPOSIT, DISCOUNT, PAR

_MONEY_MARKET = 365 / 360
_RECENT = pd.Timedelta(days=10)
_NEWTON_STEPS = 8


def needs_bootstrap(column: Column, how: str) -> bool:
    return how == PAR and column.tenor > 0.5


def continuous(series: pd.Series, column: Column, how: str) -> pd.Series:
    """Of an instrument with one payment. Any other series is returned as it is."""
    if how not in (PAR, DEPOSIT, DISCOUNT) or needs_bootstrap(column, how):
        return series
    sign, years = -1 if how == DISCOUNT else 1, column.tenor
    interest = series / 100 * years * (1 if how == PAR else _MONEY_MARKET)
    return 100 * sign * (sign * interest).apply(np.log1p) / years


def bootstrapped(par: pd.Series, tenor: float, zeros: Mapping[float, pd.Series]) -> pd.Series:
    """The zero rate at which a bond with these semiannual coupons is at par.

    `zeros` are by tenor. The curve goes through the shorter ones, with flat forwards between them,
    as a panel's does.
    """
    times = np.arange(tenor, 1e-9, -0.5)
    coupons = par.to_numpy()[:, None] / 100 * np.minimum(times, 0.5)
    logs, (last, level) = np.zeros(coupons.shape), np.zeros((2, len(par), 1))
    for knot in sorted(knot for knot in zeros if knot < tenor):
        zero_rate = (
            zeros[knot].reindex(par.index, method="ffill", tolerance=_RECENT).to_numpy()[:, None]
        )
        known, knot_level = ~np.isnan(zero_rate), zero_rate / 100 * knot
        between = level + (knot_level - level) * (times - last) / (knot - last)
        logs = np.where(known & (times > last), between, logs)
        last, level = np.where(known, knot, last), np.where(known, knot_level, level)
    logs, later = np.where(times > last, level, logs), np.maximum(times - last, 0)
    payments, forward = coupons + (times == tenor), par.to_numpy()[:, None] / 100
    for _ in range(_NEWTON_STEPS):
        values = payments * np.exp(-logs - forward * later)
        price, slope = (x.sum(axis=1, keepdims=True) for x in (values, values * later))
        forward = forward + (price - 1) / slope
    return pd.Series(100 * (level + forward * later[:, :1])[:, 0] / tenor, par.index, name=par.name)
