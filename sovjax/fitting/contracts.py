"""What a country's CDS quotes mean: their maturities and recovery, and where they end."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of
from sovjax.data.dated import warn_on_dates
from sovjax.data.market_defaults import standard_recovery
from sovjax.market.cds_dates import ROLL, standard_maturity
from sovjax.notices import CREDIT_MARKET

_ANY_RECOVERY = 0.4


class Recovery(NamedTuple):
    by_row: np.ndarray
    source: str  # of the last


def recovery_of(country: str, rows: pd.DataFrame, options: Any) -> Recovery:
    """Return the user's recovery, else the last `recovery_pct`, else the region's standard."""
    if (given := options.recovery) is not None:
        return Recovery(np.full(len(rows), given), "given")
    if region := standard_recovery(country):
        usual = region[1]
        source = f"standard for {region[0]}"
    else:
        cds = columns_of(rows.columns.tolist(), "cds")
        has_cds = any(not np.isnan(rows[column.name].to_numpy()).all() for column in cds)
        usual = _ANY_RECOVERY if has_cds else options.published_recovery
        source = "region unknown"
    if "recovery_pct" not in rows or rows["recovery_pct"].isna().all():
        return Recovery(np.full(len(rows), usual), source)
    return Recovery((rows["recovery_pct"] / 100).ffill().fillna(usual).to_numpy(), "recovery_pct")


def warn_of_recovery_gaps(country: str, rows: pd.DataFrame, options: Any) -> None:
    if options.recovery is None and "recovery_pct" in rows and rows["recovery_pct"].count():
        warn_on_dates(
            "no_recovery",
            country,
            rows["date"][rows["recovery_pct"].isna()],
            "recovery_pct is empty",
            "The last one is used, or else the region's",
            market=CREDIT_MARKET,
        )


def maturities(dates: Any, column: Column) -> np.ndarray:
    """Return the standard contract's maturity. A tenor not in quarters runs just that long."""
    days = np.asarray(dates).astype("M8[D]")
    months = round(12 * column.tenor)
    if column.tenor_label[-1] in "my" and months % 3 == 0 and months < 1000:
        return standard_maturity(days, f"{months}m")
    return days + np.timedelta64(max(round(365 * column.tenor), 2), "D")


def years_to_run(dates: Any, columns: Iterable[Column], standard: bool) -> np.ndarray:
    """Return dates x columns of years. A continuous premium runs for its tenor."""
    days = np.asarray(dates).astype("M8[D]")
    years = [
        (maturities(days, c) - days).astype(float) / 365
        if standard
        else np.full(len(days), c.tenor)
        for c in columns
    ]
    return np.reshape(years, (len(years), len(days))).T


def horizon_after(longest: Any, options: Any) -> Any:
    """Return the years after which a curve is extrapolated, or 0 if it never is.

    That is clear of the contract of this `longest` tenor.
    """
    return longest + ROLL if options.extrapolate else 0.0 * longest
