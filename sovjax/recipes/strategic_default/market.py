"""One country's stock index, spread and regressors, by date."""

import warnings

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of, nearest
from sovjax.data.dated import as_of, warn_on_dates
from sovjax.errors import ConvergenceWarning, FitError
from sovjax.notices import warn

FEWEST_DATES = 30
_FEWEST_FOR_GARCH = 250
_PLAIN = {"spread": ("spread_bp", 1e4), "debt_ratio": ("debt_to_gdp_pct", 100.0)}


def daily_market(country: str, rows: pd.DataFrame) -> pd.DataFrame:
    """On the dates that quote the index or the spread. In decimals, but for `spread_bp`."""
    rows = rows.set_index("date")
    index, dates = rows["equity"].dropna(), pd.DatetimeIndex(rows.index)
    if len(index) < FEWEST_DATES:
        raise FitError(
            f"only {len(index)} dates have equity, and {FEWEST_DATES} are needed. Add dates, or "
            "widen the period."
        )
    rates = [c for c in columns_of(rows.columns, "usd") if rows[c.name].notna().any()]
    rows = rows.reindex(columns=[*rows.columns.union([name for name, _ in _PLAIN.values()])])
    steps = index.index.to_series().diff().dt.days / 365
    days = pd.DataFrame(
        {
            "revenue": as_of(index, dates),
            # Scaled to a year by the mean step, so that weekends do not count as calm days.
            "return": index.apply(np.log).diff() / steps.mean() ** 0.5,
            "treasury": as_of(rows[nearest(rates, 5.0).name], dates) / 100 if rates else np.nan,
            "vix": as_of(rows["vix_pct"], dates) / 100 if "vix_pct" in rows else np.nan,
            "spread_bp": rows["spread_bp"].astype(float),
            **{name: rows[column] / unit for name, (column, unit) in _PLAIN.items()},
        }
    )
    lacking = dates[days["spread"].notna() & days["revenue"].isna()]
    warn_on_dates(
        "no_recent_equity", country, lacking, "there is no recent equity", "Nothing is fitted there"
    )
    days["stock_vol"] = as_of(garch_vol(country, days["return"].dropna()), dates)
    return days[(rows["equity"].notna() | days["spread"].notna()) & days["revenue"].notna()]


def garch_vol(country: str, returns: pd.Series) -> pd.Series:
    """The conditional vol of an AR(3)-GARCH(1,1), in the returns' units. NaN if they are few."""
    scale = returns.std()
    if len(returns) < _FEWEST_FOR_GARCH or not scale > 0:
        return returns * np.nan
    from arch import arch_model

    # Its search fails on small numbers, and it changes the warning filters as it fits.
    with warnings.catch_warnings():
        model = arch_model((returns / scale).to_numpy(), mean="ar", lags=3, rescale=False)
        found = model.fit(disp="off", show_warning=False)
    if found.convergence_flag:
        warn(
            "garch_not_converged",
            "the GARCH search did not converge, so stock_vol is rough. It enters the "
            "regressions alone.",
            ConvergenceWarning,
            country=country,
        )
    return scale * pd.Series(found.conditional_volatility, returns.index)
