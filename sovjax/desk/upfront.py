"""Standard CDS quotes, from spreads to cash or back."""

import jax
import numpy as np
import pandas as pd

from sovjax.data.checks import refuse_rows
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import StandardCDS
from sovjax.numerics.status import Status

_YEAR = np.timedelta64(365, "D")


def converted(quotes: pd.DataFrame, discounts: pd.DataFrame) -> pd.DataFrame:
    """Return the `quotes` with whichever of `upfront` and `spread_bp` they lack, and `accrued`."""
    dates = quotes["date"].to_numpy()
    maturities = quotes["maturity"].to_numpy()
    origin = min(dates.min(), discounts["date"].to_numpy()[0])
    years = (discounts["date"].to_numpy() - origin) / _YEAR
    forwards = -np.diff(np.log(discounts["discount"].to_numpy())) / np.diff(years)
    knots_used = 1 + np.searchsorted(years[1:], (maturities.max() - origin) / _YEAR + 0.02)
    coupons = quotes["coupon_bp"].to_numpy() / 1e4
    given = "spread_bp" if "spread_bp" in quotes else "upfront"
    with jax.enable_x64(True):
        contracts = StandardCDS(dates, maturities, curve_date=origin)
        rates = Curve(years[1:][:knots_used], forwards[:knots_used])
        terms = coupons, rates, quotes["recovery"].to_numpy()
        if given == "spread_bp":
            value, status = contracts.upfront(quotes[given].to_numpy() / 1e4, *terms)
            added = {"upfront": np.asarray(value)}
        else:
            value, status = contracts.quoted_spread(quotes[given].to_numpy(), *terms)
            added = {"spread_bp": 1e4 * np.asarray(value)}
        added["accrued"] = coupons * np.asarray(contracts.accrued)
    status = np.asarray(status)
    for code in np.unique(status[status != Status.OK]):
        refuse_rows(quotes[given], status == code, Status(code).remedy)
    return quotes.assign(**added)
