"""The model's inputs on each date: fx, its vol and drift, the short rate and their correlation."""

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.dated import as_of, warn_on_dates
from sovjax.errors import ConvergenceWarning, FitError
from sovjax.fitting.parameters import Parameter
from sovjax.notices import warn
from sovjax.recipes.barrier.history import bounded_vol, historical_vol
from sovjax.recipes.two_factor.correlation import dcc_garch

_VOL_TENOR = 0.25
_FEWEST_FOR_DCC, _FEWEST_FOR_ANY = 250, 20


def daily_market(
    country: str,
    history: pd.DataFrame,
    dates: pd.DatetimeIndex,
    short_rate: str,
    limits: dict[str, Parameter],
    *,
    parity: bool,
) -> pd.DataFrame:
    """The rows of `dates` that have every input. `carry` is the drift that is not fitted."""
    vol, source = _vol(history, dates)
    days = pd.DataFrame(
        {
            "fx": as_of(history["fx"], dates),
            "vol": bounded_vol(country, vol, limits["vol"]),
            "vol_source": "fixed" if limits["vol"].lower == limits["vol"].upper else source,
            # The model's rate cannot be negative; bills have been, by a few basis points.
            "rate": as_of(history[short_rate], dates).clip(lower=0) / 100,
            "correlation": _correlation(
                country, history[["fx", short_rate]], dates, limits["correlation"]
            ),
            "carry": _carry(history, dates) if parity else 0.0,
        }
    )
    needs = {
        "fx": "there is no recent fx",
        "vol": "there is no recent vol",
        "rate": f"{short_rate}, which is the shortest given, has no recent value",
        "carry": "there is no recent local rate",
    }
    for name, lack in needs.items():
        warn_on_dates(
            f"no_recent_{name}",
            country,
            days.index[days[name].isna()],
            lack,
            "Nothing is fitted there",
        )
        days = days.dropna(subset=name)
    return days


def _vol(history: pd.DataFrame, dates: pd.DatetimeIndex) -> tuple[pd.Series, pd.Series]:
    """The 25-delta call's, else the straddle's, else the historical; nearest three months first."""
    straddles = sorted(
        columns_of(history.columns, "atm"), key=lambda c: abs(np.log(c.tenor / _VOL_TENOR))
    )
    wings = {
        (c.kind, c.tenor): history[c.name]
        for c in columns_of(history.columns, "rr", "bf")
        if c.delta == 0.25
    }
    candidates = {
        f"25-delta call {c.tenor_label}": (
            history[c.name] + wings["bf", c.tenor] + wings["rr", c.tenor] / 2
        )
        / 100
        for c in straddles
        if ("rr", c.tenor) in wings and ("bf", c.tenor) in wings
    }
    candidates |= {f"ATM {c.tenor_label}": history[c.name] / 100 for c in straddles}
    candidates["historical"] = historical_vol(history["fx"])
    table = pd.DataFrame({name: as_of(vol, dates) for name, vol in candidates.items()})
    return table.bfill(axis="columns").iloc[:, 0], table.notna().idxmax(axis="columns").astype(str)


def _correlation(
    country: str, levels: pd.DataFrame, dates: pd.DatetimeIndex, limits: Parameter
) -> pd.Series:
    if limits.lower == limits.upper:
        return pd.Series(limits.lower, dates)
    changes = levels.dropna().assign(fx=lambda table: np.log(table["fx"])).diff().dropna()
    moves = len(changes) >= _FEWEST_FOR_ANY and (changes.std() > 0).all()
    if moves and len(changes) >= _FEWEST_FOR_DCC:
        found = dcc_garch(changes)
        if not found.converged:
            warn(
                "correlation_not_converged",
                "the DCC-GARCH search did not converge, so the correlations are rough. "
                "To hold them, use --fix correlation=0.",
                ConvergenceWarning,
                country=country,
            )
        path = as_of(found.path, dates, None).fillna(found.path.iloc[0])
    else:
        path = pd.Series(changes.corr().to_numpy()[0, 1] if moves else 0.0, dates)
        warn(
            "correlation_held",
            f"DCC-GARCH needs {_FEWEST_FOR_DCC} changes in fx and the short rate, so "
            f"their correlation is held at {path.iloc[0]:.2f}. Set it with --fix correlation=0.",
            country=country,
        )
    return path.clip(limits.lower, limits.upper)


def _carry(history: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.Series:
    """The local rate less the dollar's, at the longest tenor that each date has."""
    dollar = {c.tenor: history[c.name] for c in columns_of(history.columns, "usd")}
    gaps = {
        c.tenor: np.log(history[c.name] / history["fx"]) / c.tenor
        for c in columns_of(history.columns, "fwd")
    }
    gaps |= {
        c.tenor: (history[c.name] - dollar[c.tenor]) / 100
        for c in columns_of(history.columns, "local")
        if c.tenor in dollar
    }
    table = pd.DataFrame({tenor: as_of(pd.Series(gaps[tenor]), dates) for tenor in sorted(gaps)})
    if table.isna().all(axis=None):
        raise FitError(
            "the parity drift needs a forward such as fwd_1y, or local_1y_pct beside usd_1y_pct. "
            "Add one, or choose another --drift."
        )
    return table.ffill(axis="columns").iloc[:, -1]
