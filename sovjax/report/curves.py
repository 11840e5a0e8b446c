"""A fit's charts of default curves, term structures and smiles, on a date that the reader picks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import (
    MARKET,
    MODEL,
    RULE,
    THIRD,
    Band,
    Chart,
    Line,
    Mark,
    Subplot,
    time_series,
)
from sovjax.fitting.gaps import longest_quote
from sovjax.fitting.likelihood import YEARS
from sovjax.fitting.tables import DEFAULTS
from sovjax.report.histories import QuoteHistories

_SMILE_TENORS = (1 / 12, 0.25, 1.0)
_AT_THE_MONEY = 50.0  # the put's delta, in percent
_UNIT = "percent, risk-neutral"

_Columns = dict[str, np.ndarray]


def default_probabilities(tables: Tables, horizon: str) -> Chart | None:
    """Draw the default curve and, given several dates, three of its points through time."""
    dates, columns = _defaults_by_date(tables)
    if dates.empty:
        return None
    percent = 100 * _curves(columns, DEFAULTS)
    shortest = columns.get("extrapolated_before", np.zeros(len(dates)))
    longest = columns["extrapolated_after"]
    label = "marked" if "fair_1y" in columns else "within the quoted tenors"
    curves = _dashed_where_extrapolated(YEARS, percent, label, shortest, longest)
    paths: list[Mark] = []
    if "default_1y_q05" in columns:
        for end, label in {"q05": "90% interval", "q95": ""}.items():
            bounds = 100 * _curves(columns, [f"{name}_{end}" for name in DEFAULTS])
            curves.append(Line(YEARS, bounds, label, RULE))
        low, high = columns["default_1y_q05"], columns["default_1y_q95"]
        if (is_bounded := (high - low >= 1e-9) & (high - low <= 0.999)).any():
            low, high = np.where(is_bounded, [100 * low, 100 * high], np.nan)
            paths.append(Band(dates, low, high, "1Y, 90% interval", RULE))
    if "fair_1y" in columns:
        # It is drawn first, or it would hide the marked curve where the two agree.
        curves.insert(0, Line(YEARS, 100 * _fair_curves(columns), "fair model", THIRD))
    subplots = [Subplot("Default probability", curves, _UNIT, "years", dates=dates)]
    if len(dates) > 1:
        for years in (5, 3, 1):
            is_quoted = shortest[-1] <= years <= longest[-1]
            label = f"{years}Y" if is_quoted else f"{years}Y, extrapolated"
            paths.append(time_series(dates, 100 * columns[f"default_{years}y"], label))
        subplots.append(Subplot("Default probability over time", paths, _UNIT))
    return Chart(subplots, note=f"Each is the chance of default {horizon} that number of years.")


def term_structures(tables: Tables, quotes: QuoteHistories) -> Chart:
    """Draw the CDS curve and the at-the-money vols by tenor."""
    subplots = []
    note = ""
    if cds := quotes.columns("cds"):
        subplots.append(_cds_curve(tables, quotes, cds))
        note = "Away from its quoted tenors, the model's CDS curve is read off its default curve."
    if len(straddles := quotes.columns("atm")) > 1:
        subplots.append(_by_tenor("At-the-money vol", "vol points", quotes, straddles))
    return Chart([subplot for subplot in subplots if len(subplot.dates)], note=note)


def smiles(quotes: QuoteHistories) -> Chart:
    """Draw the smiles whose tenors are nearest one month, three months and one year."""
    wings = [
        wing for wing in quotes.columns("rr") if wing.name.replace("rr", "bf") in quotes.market
    ]
    tenors = [nearest(wings, years).tenor_label for years in _SMILE_TENORS] if wings else []
    subplots = []
    for tenor in dict.fromkeys(tenors):
        if f"atm_{tenor}_pct" not in quotes.market:
            continue
        market, model = (_vols_by_delta(side, tenor, wings) for side in quotes)
        subplot = _cross_section(f"{tenor.upper()} smile", market, model)
        ticks = {delta: _delta_label(delta) for delta in market}
        subplots.append(
            subplot._replace(
                y_label="vol points",
                x_label="strike, as the delta of an option on the dollar",
                x_ticks=ticks,
            )
        )
    return Chart([subplot for subplot in subplots if len(subplot.dates)], 3)


def _defaults_by_date(tables: Tables) -> tuple[pd.Index, _Columns]:
    """Return the dates that have default probabilities, and each column on those dates."""
    table = tables["default_probabilities"]
    numbers = table.drop(columns=["date", "country"])
    by_column = numbers.to_numpy(float).T
    dates = pd.Index(table["date"])
    if not (is_priced := ~np.isnan(by_column).any(axis=0)).all():
        dates = dates[is_priced]
        by_column = by_column[:, is_priced]
    columns = dict(zip(numbers.columns.tolist(), by_column, strict=True))
    if "extrapolated_after" not in columns:  # the first release saved none
        columns["extrapolated_after"] = np.full(len(dates), longest_quote(tables))
    return dates, columns


def _curves(columns: _Columns, names: Sequence[str]) -> np.ndarray:
    return np.array([columns[name] for name in names]).T


def _fair_curves(columns: _Columns) -> np.ndarray:
    """Return the model's own default probabilities, before any marking, as dates x `YEARS`."""
    return _curves(columns, [name for name in columns if name.startswith("fair_")] or DEFAULTS)


def _dashed_where_extrapolated(
    years: np.ndarray, curves: np.ndarray, label: str, shortest: Any, longest: Any
) -> list[Line]:
    """Draw curves of dates x years, in dashes outside each date's quoted tenors."""
    first, last = (np.asarray(tenor).reshape(-1, 1) for tenor in (shortest, longest))
    is_outside = (years < first) | (years > last)
    padded = np.pad(is_outside, [(0, 0), (1, 1)])
    is_dashed = is_outside | padded[:, :-2] | padded[:, 2:]  # with the neighbours, so lines meet
    return [
        Line(years, np.where(is_outside, np.nan, curves), label, MODEL, "both"),
        Line(years, np.where(is_dashed, curves, np.nan), "extrapolated", MODEL, "dashes"),
    ]


def _by_tenor(title: str, unit: str, quotes: QuoteHistories, columns: Sequence[Column]) -> Subplot:
    market, model = ({column.tenor: side[column.name] for column in columns} for side in quotes)
    return _cross_section(title, market, model)._replace(y_label=unit, x_label="years")


def _cross_section(title: str, *sides: dict[float, pd.Series]) -> Subplot:
    """Draw the market's points and the model's line, on the dates that have two or more."""
    market, model = (pd.DataFrame(side).sort_index(axis="columns") for side in sides)
    has_curve = model.count(axis="columns") > 1
    x = market.columns.to_numpy(float)
    marks = [
        Line(x, market[has_curve].to_numpy(), "market", MARKET, "points"),
        Line(x, model[has_curve].to_numpy(), "model", MODEL),
    ]
    if_empty = "This date has too few option quotes for this curve."
    return Subplot(title, marks, dates=market.index[has_curve], if_empty=if_empty)


def _cds_curve(tables: Tables, quotes: QuoteHistories, cds: Sequence[Column]) -> Subplot:
    """Draw par spreads of yearly premia, scaled to meet the model's at the quoted tenors."""
    names = [column.name for column in cds]
    tenors = np.array([column.tenor for column in cds])
    priced, columns = _defaults_by_date(tables)
    dates = quotes.model[names].dropna(how="all").index.intersection(priced)
    places = priced.get_indexer(dates)
    defaults = {name: column[places] for name, column in columns.items()}
    years = np.union1d(YEARS, tenors)
    shapes = _par_spreads(_fair_curves(defaults), _dollar_rates(tables["panel"], dates))
    shapes = _interpolated(years, YEARS, shapes)
    ratios = quotes.model.loc[dates, names].to_numpy() / shapes[:, np.searchsorted(years, tenors)]
    is_known = ~np.isnan(ratios)
    scales = np.full(shapes.shape, np.nan)
    for pattern in np.unique(is_known[is_known.any(axis=1)], axis=0):
        rows = (is_known == pattern).all(axis=1)
        scales[rows] = _interpolated(years, tenors[pattern], ratios[rows][:, pattern])
    shortest = defaults.get("extrapolated_before", 0)
    longest = defaults["extrapolated_after"]
    points = Line(tenors, quotes.market.loc[dates, names].to_numpy(), "market", MARKET, "points")
    lines = _dashed_where_extrapolated(years, shapes * scales, "model", shortest, longest)
    if_empty = "This date has no CDS quotes."
    return Subplot("CDS curve", [points, *lines], "bp", "years", dates=dates, if_empty=if_empty)


def _interpolated(x: np.ndarray, knots: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Interpolate every row linearly, from its values at the `knots`."""
    return rows @ np.array([np.interp(x, knots, basis) for basis in np.eye(len(knots))])


def _par_spreads(defaults: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return par spreads per unit of loss, with an intensity that is constant within each year."""
    cumulative_hazards = -np.log1p(-np.clip(defaults, 1e-12, 1 - 1e-12))
    hazards = np.diff(cumulative_hazards, prepend=0)
    annuities = np.exp(hazards / 2 - cumulative_hazards - rates[:, None] * YEARS)
    return np.cumsum(hazards * annuities, axis=1) / np.cumsum(annuities, axis=1)


def _dollar_rates(panel: pd.DataFrame, dates: pd.Index) -> np.ndarray:
    columns = [column for column in columns_of(panel.columns, "usd") if panel[column.name].count()]
    if not columns:
        return np.zeros(len(dates))
    rates = panel.set_index("date")[nearest(columns, 5.0).name].dropna() / 100
    return rates.reindex(dates, method="ffill").fillna(rates.iloc[0]).to_numpy()


def _vols_by_delta(
    quotes: pd.DataFrame, tenor: str, wings: Sequence[Column]
) -> dict[float, pd.Series]:
    """Return one tenor's vols by the put's delta, in percent."""
    vols = {_AT_THE_MONEY: quotes[f"atm_{tenor}_pct"]}
    for wing in wings:
        if wing.tenor_label == tenor:
            strangle = vols[_AT_THE_MONEY] + quotes[wing.name.replace("rr", "bf")]
            vols[100 * wing.delta] = strangle - quotes[wing.name] / 2
            vols[100 - 100 * wing.delta] = strangle + quotes[wing.name] / 2
    return vols


def _delta_label(delta: float) -> str:
    if delta == _AT_THE_MONEY:
        return "ATM"
    return f"{delta:.0f} put" if delta < _AT_THE_MONEY else f"{100 - delta:.0f} call"
