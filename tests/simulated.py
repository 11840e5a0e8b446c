"""Simulated markets."""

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


RESERVES_TRUTH = {
    "reserves_drift": 0.1,
    "rate_drift": -0.002,
    "rate_vol": 0.008,
    "rate_loading": 0.05,
    "domestic_vol": 0.2,
}


def reserves_panel(seed=0):
    """Ten years of month-ends, with debt each December."""
    mu, alpha, sigma, first, second = RESERVES_TRUTH.values()
    dates, t = pd.date_range("2000-01-31", periods=120, freq="ME"), np.arange(120) / 12
    shared, own = np.random.default_rng(seed).normal(size=(2, 120)).cumsum(axis=1) / np.sqrt(12)
    forward = 100 * (0.08 + alpha * t + sigma * shared)
    reserves = 50 * np.exp((mu - (first**2 + second**2) / 2) * t + first * shared + second * own)
    columns = {"reserves": reserves, "usd_10y_pct": 5.0, "usd_30y_pct": (2 * forward + 5) / 3}
    debt = {"debt": np.where(dates.month == 12, 150.0, np.nan), "floating_share_pct": 40.0}
    return pd.DataFrame({"date": dates, "country": "Simulia", **columns, **debt, "duration": 8.0})


def equity_panel(seed=0, count=1100):
    """Spreads from a debt service that grows by 5% to 60, with growth of -2% and noisy quotes."""
    rng, dates = np.random.default_rng(seed), pd.bdate_range("2010-01-01", periods=count)
    equity = 100 * np.exp(0.015 * rng.normal(size=count).cumsum())
    service = 60 * np.exp(0.05 * (dates - dates[-1]).days.to_numpy() / 365)
    model = sj.StrategicDefault(equity, service, -0.02, 0.24, 0.04, 0.02, 0.4, 0.7)
    spread = 1e4 * np.asarray(model.perpetual_spread()) + 5 * rng.normal(size=count)
    rate, vix = 0.02 * rng.normal(size=(2, count)).cumsum(axis=1)
    columns = {"usd_5y_pct": 4 + rate - rate.mean(), "vix_pct": 20 * np.exp(vix)}
    market = {"equity": equity, "spread_bp": spread, "debt_to_gdp_pct": 30.0}
    return pd.DataFrame({"date": dates, "country": f"Simulia {seed}", **market, **columns})


def cds_panel(count=6):
    """Rising curves whose level wanders."""
    level = np.exp(0.01 * np.random.default_rng(0).normal(size=count).cumsum())
    spreads = {f"cds_{t}y_bp": bp * level for t, bp in {1: 80, 3: 140, 5: 200}.items()}
    dates = pd.bdate_range("2019-01-02", periods=count)
    return pd.DataFrame({"date": dates, "country": "Simulia", **spreads, "usd_5y_pct": 3.0})


CIR_TRUTH = {"drift": 0.006, "kappa": -0.1, "sigma": 0.08, "error_bp": 3.0}


@cache
def _cir_panel():
    from tests.new_model import cir_module

    drift, kappa, sigma, error_bp = CIR_TRUTH.values()
    rng = np.random.default_rng(0)
    dates = pd.date_range("2015-01-31", periods=40, freq="ME")
    intensity = np.full(len(dates), 0.03)
    shocks = rng.normal(size=len(dates) - 1)
    shocks /= np.sqrt(np.mean(shocks**2))  # so that a short sample has the true volatility
    for n, shock in enumerate(shocks):
        intensity[n + 1] = intensity[n] + sigma * np.sqrt(intensity[n] / 12) * shock
    model = cir_module().CIR(intensity, drift, kappa, sigma, 0.4)
    panel = pd.DataFrame({"date": dates, "country": "Simulia", "usd_5y_pct": 3.0})
    for tenor in (1, 3, 5):
        contracts = sj.StandardCDS(dates, sj.standard_maturity(dates, f"{tenor}y"))
        errors = 0 if tenor == 5 else error_bp * rng.normal(size=len(dates))
        panel[f"cds_{tenor}y_bp"] = 1e4 * np.asarray(contracts.par_spread(model, 0.03)) + errors
    return panel.assign(recovery_pct=40.0)


def cir_panel():
    """Forty month-ends from the CIR model of the docs."""
    return _cir_panel().copy()


PEERS = {"Andor": (0.5, 0.2), "Borea": (0.4, 0.35), "Cadia": (0.55, 0.25), "Dorne": (0.25, 0.4)}


def peers_panel(weeks=120, seed=0):
    """Countries with these loadings and own vols. Andor has a second tenor, and Borea has fx."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2020-01-01", periods=weeks, freq="7D")

    def walk():
        return np.cumsum(rng.normal(size=weeks)) * (5 / 261) ** 0.5

    factor = walk()
    parts = []
    for country, (loading, vol) in PEERS.items():
        level = loading * factor + vol * walk()
        columns = {"cds_5y_bp": 200 * np.exp(level), "usd_5y_pct": 3.0}
        if country == "Andor":
            columns["cds_1y_bp"] = 90 * np.exp(1.2 * level + 0.2 * walk())
        if country == "Borea":
            columns["fx"] = 5 * np.exp(0.15 * level + 0.06 * walk())
        parts.append(pd.DataFrame({"date": dates, "country": country, **columns}))
    panel = pd.concat(parts, ignore_index=True)
    return panel.assign(cds_5y_bp=panel["cds_5y_bp"].mask(panel.index % 11 == 3))
