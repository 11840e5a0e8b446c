"""The model's inputs on each date: fx, its vol and drift, the short rate and their correlation."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads its optimisers on first use

from sovjax.data.columns import columns_of
from sovjax.data.dated import as_of, warn_on_dates
from sovjax.errors import ConvergenceWarning, FitError
from sovjax.fitting.parameters import Parameter
from sovjax.notices import warn
from sovjax.recipes.barrier.vol import bounded_vol, historical_vol

_VOL_TENOR = 0.25  # years
_FEWEST_CHANGES_FOR_DCC = 250
_FEWEST_CHANGES = 20  # for any correlation


class DynamicCorrelation(NamedTuple):
    """A fitted DCC-GARCH."""

    path: pd.Series  # each date's forecast, from the shocks before it
    news: float  # the weight of the last shock
    decay: float  # the weight of the last forecast
    converged: bool


def daily_market(
    country: str,
    history: pd.DataFrame,
    dates: pd.DatetimeIndex,
    short_rate: str,
    limits: Mapping[str, Parameter],
    *,
    parity: bool,
) -> pd.DataFrame:
    """Return the inputs on those of the `dates` that have them all.

    `short_rate` names a column of the `history`. The result's `carry` is the part of the drift that
    is not fitted, which is zero unless it follows interest `parity`.
    """
    vol, source = _vol_and_source(history, dates)
    levels = history[["fx", short_rate]]
    days = pd.DataFrame(
        {
            "fx": as_of(history["fx"], dates),
            "vol": bounded_vol(country, vol, limits["vol"]),
            "vol_source": source if limits["vol"].is_free else "fixed",
            # The model's rate cannot be negative. Bills have been, by a few basis points.
            "rate": as_of(history[short_rate], dates).clip(lower=0) / 100,
            "correlation": _correlation(country, levels, dates, limits["correlation"]),
            "carry": _carry(history, dates) if parity else 0.0,
        }
    )
    findings = {
        "fx": "there is no recent fx",
        "vol": "there is no recent vol",
        "rate": f"{short_rate}, which is the shortest given, has no recent value",
        "carry": "there is no recent local rate",
    }
    for name, finding in findings.items():
        missing = days.index[days[name].isna()]
        warn_on_dates(f"no_recent_{name}", country, missing, finding, "Nothing is fitted there")
        days = days.dropna(subset=name)
    return days


def dcc_garch(changes: pd.DataFrame) -> DynamicCorrelation:
    """Fit Engle and Sheppard's DCC-GARCH to two columns of changes with no gaps, in any units."""
    from arch import arch_model  # slow to load, as is the next
    from scipy.signal import lfilter

    # GARCH searches fail on small numbers, and a correlation does not depend on scale.
    scaled = changes / changes.std()
    with warnings.catch_warnings():  # arch changes the warning filters as it fits
        margins = [
            arch_model(scaled[name], rescale=False).fit(disp="off", show_warning=False)
            for name in scaled
        ]
    first, second = (np.asarray(margin.std_resid) for margin in margins)
    products = np.array([first**2, second**2, first * second])
    surprises = products - products.mean(axis=1, keepdims=True)

    def weights(point: np.ndarray) -> tuple[float, float]:
        persistence, news_share = point
        return persistence * news_share, persistence * (1 - news_share)

    def correlations(point: np.ndarray) -> np.ndarray:
        news, decay = weights(point)
        moments = products - surprises + lfilter([0, news], [1, -decay], surprises)
        return np.clip(moments[2] / np.sqrt(moments[0] * moments[1]), -0.999, 0.999)

    def deviance(point: np.ndarray) -> float:
        rho = correlations(point)
        mahalanobis = (products[0] + products[1] - 2 * rho * products[2]) / (1 - rho**2)
        return float(np.sum(np.log1p(-(rho**2)) + mahalanobis))

    bounds = [(0, 0.9995), (0, 0.5)]
    searches = [
        scipy.optimize.minimize(deviance, start, method="Nelder-Mead", bounds=bounds)
        for start in [(0.99, 0.02), (0.8, 0.05)]
    ]
    best = min(searches, key=lambda search: search.fun)
    converged = best.success and not any(margin.convergence_flag for margin in margins)
    path = pd.Series(correlations(best.x), changes.index)
    return DynamicCorrelation(path, *weights(best.x), bool(converged))


def _vol_and_source(history: pd.DataFrame, dates: pd.DatetimeIndex) -> tuple[pd.Series, pd.Series]:
    """Return the 25-delta call's vol, else the straddle's, else the historical, and which it is.

    Among options, the tenor nearest three months comes first.
    """
    straddles = sorted(
        columns_of(history.columns, "atm"),
        key=lambda column: abs(np.log(column.tenor / _VOL_TENOR)),
    )
    wings = {
        (column.kind, column.tenor): history[column.name]
        for column in columns_of(history.columns, "rr", "bf")
        if column.delta == 0.25
    }
    candidates = {}
    for atm in straddles:
        if ("rr", atm.tenor) in wings and ("bf", atm.tenor) in wings:
            call = history[atm.name] + wings["bf", atm.tenor] + wings["rr", atm.tenor] / 2
            candidates[f"25-delta call {atm.tenor_label}"] = call / 100
    candidates |= {f"ATM {atm.tenor_label}": history[atm.name] / 100 for atm in straddles}
    candidates["historical"] = historical_vol(history["fx"])
    table = pd.DataFrame({source: as_of(vol, dates) for source, vol in candidates.items()})
    return table.bfill(axis="columns").iloc[:, 0], table.notna().idxmax(axis="columns").astype(str)


def _correlation(
    country: str, levels: pd.DataFrame, dates: pd.DatetimeIndex, limits: Parameter
) -> pd.Series:
    if not limits.is_free:
        return pd.Series(limits.lower, dates)
    changes = levels.dropna().assign(fx=lambda table: np.log(table["fx"])).diff().dropna()
    is_measurable = len(changes) >= _FEWEST_CHANGES and (changes.std() > 0).all()
    if is_measurable and len(changes) >= _FEWEST_CHANGES_FOR_DCC:
        dcc = dcc_garch(changes)
        if not dcc.converged:
            warn(
                "correlation_not_converged",
                "the DCC-GARCH search did not converge, so the correlations are rough. "
                "To hold them, use --fix correlation=0.",
                ConvergenceWarning,
                country=country,
            )
        path = as_of(dcc.path, dates, None).fillna(dcc.path.iloc[0])
    else:
        path = pd.Series(changes.corr().to_numpy()[0, 1] if is_measurable else 0.0, dates)
        warn(
            "correlation_held",
            f"DCC-GARCH needs {_FEWEST_CHANGES_FOR_DCC} changes in fx and the short rate, so "
            f"their correlation is held at {path.iloc[0]:.2f}. Set it with --fix correlation=0.",
            country=country,
        )
    return path.clip(limits.lower, limits.upper)


def _carry(history: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.Series:
    """Return the local rate less the dollar's, at the longest tenor that each date has."""
    dollar = {column.tenor: history[column.name] for column in columns_of(history.columns, "usd")}
    by_tenor = {
        column.tenor: np.log(history[column.name] / history["fx"]) / column.tenor
        for column in columns_of(history.columns, "fwd")
    }
    by_tenor |= {
        column.tenor: (history[column.name] - dollar[column.tenor]) / 100
        for column in columns_of(history.columns, "local")
        if column.tenor in dollar
    }
    table = pd.DataFrame(
        {tenor: as_of(pd.Series(by_tenor[tenor]), dates) for tenor in sorted(by_tenor)}
    )
    if table.isna().all(axis=None):
        raise FitError(
            "the parity drift needs a forward such as fwd_1y, or local_1y_pct beside usd_1y_pct. "
            "Add one, or choose another --drift."
        )
    return table.ffill(axis="columns").iloc[:, -1]
