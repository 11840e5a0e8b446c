"""Write the tutorials' simulated input files beside this script. Every country is invented."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from sovjax.papers.simulate import TRUTH, simulate_country

DAYS = pd.bdate_range(end="2025-06-30", periods=30)
RATE = 0.04

# The five-year spread at the start, in bp, and the one-year and three-year as shares of it.
CDS_CURVES = {
    "Andor": (60, 0.35, 0.65),
    "Borea": (160, 0.4, 0.7),
    "Cadia": (290, np.nan, np.nan),
    "Dorne": (850, 0.85, 0.95),
    "Elbia": (420, 0.55, 0.8),
}
# Each bond's coupon in percent, by the year in which it matures.
COUPONS = {2027: 4.5, 2028: 6.0, 2030: 5.25, 2032: 8.0, 2035: 6.5, 2038: 7.0, 2045: 7.5}
# The true growth of each country's revenue, and its debt service beside a stock index of 100.
ECONOMIES = {"Andor": (-0.01, 50), "Borea": (-0.01, 60), "Cadia": (-0.02, 60), "Dorne": (-0.03, 70)}


def random_walk(rng: np.random.Generator, step: float, count: int) -> np.ndarray:
    return step * rng.normal(size=count).cumsum()


def cds_quotes() -> pd.DataFrame:
    """Return five countries' curves, with one mistyped quote and one country that stops trading."""
    rng = np.random.default_rng(0)
    common = random_walk(rng, 0.012, len(DAYS))
    parts = []
    for country, (start, one_year, three_year) in CDS_CURVES.items():
        level = start * np.exp(common + random_walk(rng, 0.01, len(DAYS)))
        spreads = {
            "cds_1y_bp": one_year * level * np.exp(random_walk(rng, 0.005, len(DAYS))),
            "cds_3y_bp": three_year * level,
            "cds_5y_bp": level,
        }
        parts.append(pd.DataFrame({"date": DAYS, "country": country, **spreads}))
    quotes = pd.concat(parts).sort_values(["date", "country"], ignore_index=True)
    quotes.loc[(quotes["country"] == "Borea") & (quotes["date"] == DAYS[12]), "cds_5y_bp"] *= 10
    stopped = (quotes["country"] == "Elbia") & (quotes["date"] > DAYS[-12])
    return quotes[~stopped].assign(usd_5y_pct=100 * RATE)


def treasury_yields() -> pd.DataFrame:
    """Return a flat curve of par yields, laid out as the US Treasury's download is."""
    par_yield = round(200 * np.expm1(RATE / 2), 2)
    tenors = ["6 Mo", "1 Yr", "2 Yr", "5 Yr", "10 Yr", "30 Yr"]
    return pd.DataFrame({"Date": DAYS[:-6:-1].strftime("%m/%d/%Y")}).assign(
        **dict.fromkeys(tenors, par_yield)
    )


def bond_prices() -> pd.DataFrame:
    """Return a week of noisy prices from a rising hazard. The 2032 bond is two points too cheap."""
    rng = np.random.default_rng(1)
    days = DAYS[-5:]
    curve = sj.HazardCurve.bootstrap(
        days[-1], ["1y", "3y", "5y", "10y"], np.array([0.018, 0.027, 0.034, 0.04]), RATE, 0.25
    ).value
    print(f"The bonds' true five-year default probability is {curve.default_probability(5.0):.1%}.")
    parts = []
    for year, coupon in COUPONS.items():
        maturity = f"{year}-03-15"
        flows = sj.Bond(coupon / 100, maturity).cash_flows(days.to_numpy())
        price = 100 * np.asarray(sj.bond_price(curve, flows, RATE, recovery_of="face"))
        price += 0.1 * rng.normal(size=len(days)) - (2 if year == 2032 else 0)
        terms = {"bond": f"FEN {year}", "coupon_pct": coupon, "maturity": maturity}
        parts.append(
            pd.DataFrame({"date": days, "country": "Fenwick", **terms, "clean_price": price})
        )
    return pd.concat(parts).sort_values(["date", "maturity"])


def options_and_cds() -> pd.DataFrame:
    """Return 64 weeks of noisy CDFX quotes. The currency is expected to lose 40% on default."""
    rng = np.random.default_rng(2)
    jump = {"jump_mean": -np.log(1 - 0.4), "jump_variance": 0.05}
    truth = TRUTH["Mexico"] | jump | {"sigma_v": 0.25, "rho": -0.5, "option_error_sd": 5e-4}
    panel, states = simulate_country("Mexico", seed=0, dates=64, truth=truth)
    weeks = pd.date_range(end="2025-06-25", periods=64, freq="7D")
    smiles = [f"{kind}_{tenor}_pct" for tenor in ("1m", "1y") for kind in ("atm", "rr25", "bf25")]
    quotes = pd.DataFrame({"date": weeks, "country": "Galdor"}).join(panel[smiles])
    # A standard contract's length depends on its date, so the CDS are priced again.
    pricing = {k: v for k, v in truth.items() if "physical" not in k and "error" not in k}
    model = sj.CDFX(*states.T, **pricing, recovery=0.25)
    for tenor in ("1y", "5y"):
        contracts = sj.StandardCDS(weeks, sj.standard_maturity(weeks, tenor))
        spread = 1e4 * np.asarray(contracts.par_spread(model, 0.03))
        quotes[f"cds_{tenor}_bp"] = spread + 0.03 * spread.mean() * rng.normal(size=len(weeks))
    moves = random_walk(rng, 0.015, len(weeks))
    return quotes.assign(usd_5y_pct=3.0, local_5y_pct=8.0, fx=20 * np.exp(moves - moves[-1]))


def stocks_and_spreads() -> pd.DataFrame:
    """Return two years of weekly spreads from the strategic-default model, with 5 bp of noise."""
    rng = np.random.default_rng(3)
    weeks = pd.date_range(end="2025-06-25", periods=104, freq="7D")
    parts = []
    for country, (growth, service) in ECONOMIES.items():
        equity = 100 * np.exp(random_walk(rng, 0.24 / np.sqrt(52), len(weeks)))
        model = sj.StrategicDefault(equity, service, growth, 0.24, RATE, 0.02, 0.4, 0.7)
        spread = 1e4 * np.asarray(model.perpetual_spread()) + 5 * rng.normal(size=len(weeks))
        columns = {"equity": equity, "spread_bp": spread}
        parts.append(pd.DataFrame({"date": weeks, "country": country, **columns}))
    return pd.concat(parts)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    cds = cds_quotes()
    today = cds["date"] == DAYS[-1]
    tables = {
        "cds": cds[~today],
        "cds-today": cds[today],
        "treasury": treasury_yields(),
        "bonds": bond_prices(),
        "options": options_and_cds(),
        "stocks": stocks_and_spreads(),
    }
    for name, table in tables.items():
        path = Path(__file__).with_name(f"simulated-{name}.csv")
        table.to_csv(path, index=False, float_format="%.2f")


if __name__ == "__main__":
    main()
