"""Simulated panels of any size."""

import numpy as np
import pandas as pd

import sovjax as sj
from sovjax.papers.simulate import TRUTH, simulate_country

FEW_SERIES = [
    *(f"{kind}_{tenor}_pct" for kind in ("atm", "rr25", "bf25") for tenor in ("1m", "1y")),
    *("cds_1y_bp", "cds_5y_bp"),
]


def option_countries(count: int, dates: int, series: list[str] | None = None) -> pd.DataFrame:
    """Weekly quotes, at Mexico's and Brazil's estimates in turn. All 18 series by default."""
    parts = [
        simulate_country(list(TRUTH)[n % 2], seed=n // 2, dates=dates)[0].assign(
            country=f"Simulated {n}"
        )
        for n in range(count)
    ]
    panel = pd.concat(parts, ignore_index=True)
    return panel[["date", "country", *series, "usd_5y_pct"]] if series else panel


def option_history(dates: int, frequency: str) -> pd.DataFrame:
    """One country's 18 series, which are simulated by week and then given these dates."""
    days = pd.date_range("2002-01-02", periods=dates, freq=frequency)
    return simulate_country("Brazil", seed=0, dates=dates)[0].assign(date=days)


def month_ends(months: int) -> pd.DataFrame:
    """One country's 18 series, on the last simulated week of each month."""
    weeks = simulate_country("Brazil", seed=0, dates=5 * months)[0]
    return weeks.groupby(weeks["date"].dt.to_period("M")).tail(1)[:months]


def barrier_countries(count: int, days: int) -> pd.DataFrame:
    """Daily exchange rates, and the seven-year spreads of a barrier 50% away."""
    rng, dates = np.random.default_rng(0), pd.bdate_range("2000-01-03", periods=days)
    drift = 0.02 + 0.01 * np.sin(np.arange(days) / 200 + rng.uniform(0, 6, (count, 1)))
    index = pd.MultiIndex.from_product([[f"Simulated {n}" for n in range(count)], dates])
    columns = {
        "fx": 4 * np.exp(0.008 * rng.normal(size=(count, days)).cumsum(axis=1)).ravel(),
        "spread_bp": 1e4 * np.ravel(sj.FXBarrier(1.0, 1.5, drift, 0.13).spread(7.0)),
    }
    return pd.DataFrame(columns | {"duration": 7.0}, index).reset_index(names=["country", "date"])


def barrier_fit(panel: object, out: object) -> tuple[object, ...]:
    """The command for those countries, whose one spread a day cannot place the barrier."""
    return "fit", "fx-barrier", panel, "--fix", "distance=3", "--out", out
