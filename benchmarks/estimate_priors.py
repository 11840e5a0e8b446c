"""Estimate the priors from market data, and print `sovjax/priors/estimated.py`.

Give the folder that holds `panels`, `vendor` and `defaults.csv`. docs/priors.md has the method.
"""

import argparse
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.real_markets import rms
from sovjax.data.columns import columns_of
from sovjax.priors import cds_curve
from sovjax.priors.cds_curve import LONG_MIDPOINT, SHORT_MIDPOINT, TENORS, CDSCurvePrior
from sovjax.priors.market import MarketPriors, NormalPrior
from sovjax.priors.vol_curve import VolCurvePrior, VolHistory
from sovjax.screening.screen import Screen, rows_without

# These have no currency of their own to devalue: a hard peg, the dollar, or a currency union.
_TIED = {"Barbados", "Belize", "Chad", "Dominica", "Ecuador", "Greece", "Grenada"}
_TIED |= {"St. Kitts and Nevis"}
_ONE_CRISIS = 3  # years, within which a country's later defaults belong to its first
_LONG_HISTORY = 10  # years
VOLS = "bbg_atm_vols_1m_3m_1y_2000_2022.xlsx"
SPREADS = "bbg_cds5y_27_sovereigns_2000_2021.xlsx"


@cache
def month_ends(path: Path) -> pd.DataFrame:
    """Return a panel or a vendor's file at month-ends, without its stale and mistyped quotes."""
    with warnings.catch_warnings(action="ignore", category=sj.SovjaxWarning):
        panel = sj.read(path) if path.suffix == ".csv" else sj.build_panel(path)[0]
    screened = [rows_without(x, Screen().of_rows(str(c), x)) for c, x in panel.groupby("country")]
    panel = pd.concat(screened, ignore_index=True)
    return panel.groupby(["country", panel["date"].dt.to_period("M")]).tail(1)


def _line(x: pd.Series, y: pd.Series, weights: Any = None) -> tuple[tuple[float, float], pd.Series]:
    """Return the intercept and slope of least squares, and its residuals."""
    slope, intercept = np.polyfit(x, y, 1, w=weights)
    return (intercept, slope), y - intercept - slope * x


def _ratio(y: pd.Series, x: pd.Series) -> float:
    """Return the slope of least squares through the origin, over the rows that have both."""
    both = (x + y).notna()
    return float(x[both] @ y[both] / (x[both] @ x[both]))


def _memory(panel: pd.DataFrame, residuals: pd.Series, levels: pd.Series) -> tuple[float, float]:
    """Return the years that count as one observation of a country's mean shape, and of its
    response to the log `levels`. Both follow from how far the countries scatter."""
    table = pd.DataFrame({"residual": residuals, "level": levels}).dropna()
    scatter = []
    for _, rows in table.groupby(panel["country"]):
        if len(rows) > 12:
            scores = (rows["level"] - rows["level"].mean()) / rows["level"].std(ddof=0)
            moments = rows["residual"].mean(), (rows["residual"] * scores).mean()
            scatter.append(len(rows) / 12 * np.square(moments))
    mean, response = np.mean(scatter, axis=0) / rms(residuals) ** 2
    return mean, response


def cds_curve_prior(curves: pd.DataFrame) -> CDSCurvePrior:
    five = curves["cds_5y_bp"] / 1e4
    logs = {c.tenor: np.log(curves[c.name] / 1e4 / five) for c in columns_of(curves.columns, "cds")}
    short = -logs[1].dropna()
    long = logs[10].dropna()
    profile = [_ratio(logs[t], -logs[1] if t < cds_curve.PIVOT else logs[10]) for t in TENORS]
    near, far = (cds_curve.distress(five, x) for x in (SHORT_MIDPOINT, LONG_MIDPOINT))
    short_mean, short_residuals = _line(near[short.index], short)
    long_mean, long_residuals = _line(far[long.index], long)

    # The three-year spread, given those at one and five years, is a Brownian bridge.
    bridge = np.log(3) * np.log(5 / 3) / np.log(5)
    noise = rms(logs[3] + profile[list(TENORS).index(3)] * logs[1]) / np.sqrt(bridge)
    whole = rms(short_residuals)
    persistent_share = np.sqrt(1 - noise**2 * np.log(5) / whole**2)
    sizes, _ = _line(far[short.index], short_residuals.abs())
    short_sd = (
        persistent_share * whole / rms(sizes[0] + sizes[1] * far[short.index]) * np.array(sizes)
    )
    # One day shows nothing of how the long end varies over time. So it takes its share of the
    # short end's variation too.
    long_share = _ratio(logs[10], -logs[1])
    long_sd = np.hypot(rms(long_residuals), long_share * persistent_share * whole)
    return CDSCurvePrior(
        tuple(profile),
        short_mean,
        tuple(short_sd),
        long_mean,
        (long_sd, 0.0),
        noise,
        _memory(curves, short_residuals, np.log(five)),
    )


def vol_curve_prior(vols: pd.DataFrame) -> VolCurvePrior:
    vols = vols.dropna(subset=["atm_1m_pct", "atm_3m_pct", "atm_1y_pct"])
    month, quarter, year = (np.log(vols[f"atm_{tenor}_pct"]) for tenor in ("1m", "3m", "1y"))
    z_scores = vols.groupby("country")["atm_1m_pct"].transform(
        lambda history: VolHistory.of(history.to_numpy(), len(history) / 12).z_score(history)
    )
    # An error matters in vol points, so a date counts by its vol.
    weights = vols["atm_1m_pct"] / vols.groupby("country")["atm_1m_pct"].transform("mean")
    (premium, slope), residuals = _line(z_scores, year - month, weights)
    share = _ratio(year - quarter, year - month)
    return VolCurvePrior(premium, -slope, rms(residuals), share, _memory(vols, residuals, month))


def crises(defaults: pd.DataFrame) -> pd.DataFrame:
    """Return the first default of each crisis, in the countries that could devalue."""
    floating = defaults[~defaults["country"].isin(_TIED)].sort_values("month")
    years = pd.to_datetime(floating["month"]).dt.year
    return floating[~(years.groupby(floating["country"]).diff() <= _ONE_CRISIS)]


def devaluation_prior(defaults: pd.DataFrame) -> NormalPrior:
    """Return a normal prior of the dollar's rise. Unlike one of its log, it all but rules out an
    expected fall beyond any that was seen, to which a likelihood would otherwise pull."""
    falls = crises(defaults)["fall_6m_pct"] / 100
    jumps = falls / (1 - falls)
    # The prior is on a country's expected fall, so it leaves out the variance among one country's
    # crises. That part has a flat prior, and the few countries that defaulted twice update it.
    by_country = jumps.groupby(defaults["country"])
    repeats = (by_country.count() - 1).sum()
    squares = ((jumps - by_country.transform("mean")) ** 2).sum()
    within = np.linspace(0.005, 0.995, 100) * jumps.var()
    likelihood = within ** (-repeats / 2) * np.exp(-squares / (2 * within))
    between = jumps.var() - np.average(within, weights=likelihood)
    return NormalPrior(jumps.mean(), np.sqrt(between + jumps.var() / len(jumps)))


def long_run_prior(panel: pd.DataFrame, levels: pd.Series) -> NormalPrior:
    """Return how far a long sample's mean may be from the long-run one, from its two halves."""
    gaps = [
        np.log(history[len(history) // 2 :].mean() / history[: len(history) // 2].mean())
        for _, history in levels.dropna().groupby(panel["country"])
        if len(history) > 12 * _LONG_HISTORY
    ]
    # Each half's mean has twice the variance of the whole's, and their gap twice that again.
    return NormalPrior(0.0, rms(pd.Series(gaps)) / 2)


@cache
def estimated_priors(folder: Path, without: str | None = None) -> MarketPriors:
    """Estimate every prior, `without` one country's data if it is named."""

    def others(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["country"] != without].reset_index(drop=True)

    names = ("cds_curves_monthly.csv", "curves_one_day.csv")
    curves = others(pd.concat(month_ends(folder / "panels" / name) for name in names))
    vols, spreads = (others(month_ends(folder / "vendor" / name)) for name in (VOLS, SPREADS))
    return _rounded(
        MarketPriors(
            cds_curve_prior(curves),
            vol_curve_prior(vols),
            devaluation_prior(others(pd.read_csv(folder / "defaults.csv"))),
            long_run_prior(spreads, spreads["cds_5y_bp"]),
            long_run_prior(vols, vols["atm_1m_pct"] ** 2),
        )
    )


def _rounded(value: Any) -> Any:
    if not isinstance(value, tuple):
        return round(float(value), 3) + 0.0
    parts = list(map(_rounded, value))
    return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    priors = estimated_priors(parser.parse_args().folder)
    print('"""The default priors, as `python -m benchmarks.estimate_priors` prints them."""\n')
    print("from sovjax.priors.cds_curve import CDSCurvePrior")
    print("from sovjax.priors.market import MarketPriors, NormalPrior")
    print("from sovjax.priors.vol_curve import VolCurvePrior\n")
    print(f"ESTIMATED = {priors!r}")


if __name__ == "__main__":
    main()
