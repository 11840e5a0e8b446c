"""Simulated markets for the barrier fits."""

from functools import cache

import numpy as np
import pandas as pd

import sovjax as sj

BONDS = {
    f"{coupon}% {year}": (coupon, f"{year}-03-15")
    for coupon, year in [(4, 2023), (9, 2025), (5, 2027), (11, 2030), (6, 2034), (7, 2040)]
}


@cache
def _market():
    rng, dates = np.random.default_rng(0), pd.bdate_range("2019-01-01", periods=420)
    panel = pd.DataFrame({"date": dates, "country": "Simulia"})
    panel["fx"] = 4 * np.exp(0.008 * rng.normal(size=420).cumsum())
    panel["usd_3m_pct"] = 2 + 0.02 * rng.normal(size=420).cumsum()
    month_end = dates.is_month_end | (np.arange(420) == 0)
    panel["cpi"] = np.where(month_end, 100 * np.exp(0.0004 * np.arange(420)), np.nan)
    panel["us_cpi"] = np.where(month_end, 250.0, np.nan)
    return panel


def market():
    return _market().copy()


@cache
def _bonds(days):
    rows = market().tail(days)
    # A barrier three deviations away, with a drift that wanders and a hazard of 2%.
    drift = 0.01 + 0.002 * np.sin(np.arange(days) / 3)
    model = sj.FXBarrier(1.0, np.exp(0.3), drift, 0.1, hazard=0.02)
    parts = []
    for name, (coupon, maturity) in BONDS.items():
        flows = sj.Bond(coupon / 100, maturity).cash_flows(rows["date"].to_numpy())
        price = sj.bond_price(model, flows, rows["usd_3m_pct"].to_numpy() / 100, recovery_of="face")
        terms = {"bond": name, "coupon_pct": coupon, "maturity": maturity}
        parts.append(rows[["date", "country"]].assign(**terms, clean_price=100 * np.asarray(price)))
    return pd.concat(parts, ignore_index=True)


def bonds(days=30):
    return _bonds(days).copy()
