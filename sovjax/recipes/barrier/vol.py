"""The currency's vol, as both barrier models read it."""

import numpy as np
import pandas as pd

from sovjax.data.dated import warn_on_dates
from sovjax.fitting.parameters import Parameter

_VOL_WINDOW = 60  # returns
_FEWEST_RETURNS = 20


def historical_vol(fx: pd.Series) -> pd.Series:
    """Return the annual vol of the last 60 returns, at whatever frequency `fx` is quoted."""
    quoted = fx.dropna()
    days = quoted.index.to_numpy().astype("M8[D]").astype(float)
    returns = pd.Series(np.log(quoted)).diff()
    steps = pd.Series(np.diff(days, prepend=np.nan) / 365, quoted.index)
    variance = returns.rolling(_VOL_WINDOW, min_periods=_FEWEST_RETURNS).var()
    mean_step = steps.rolling(_VOL_WINDOW, min_periods=_FEWEST_RETURNS).mean()
    return pd.Series(np.sqrt(np.maximum(variance / mean_step, 0)))


def bounded_vol(country: str, vol: pd.Series, limits: Parameter) -> pd.Series:
    """Return `vol` within its bounds, since a peg's can be zero. A fixed vol needs no data."""
    if not limits.is_free:
        return pd.Series(limits.lower, vol.index)
    values = vol.to_numpy()
    outside = vol.index[(values < limits.lower) | (values > limits.upper)]
    finding = f"the vol is outside {limits.lower:.1%} to {limits.upper:.0%}"
    warn_on_dates("vol_outside_bounds", country, outside, finding, "The nearer bound is used")
    return pd.Series(values.clip(limits.lower, limits.upper), vol.index, name=vol.name)
