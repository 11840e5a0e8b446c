"""Curves and smiles, on a date that the reader chooses."""

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.estimation.gaps import longest_quote
from sovjax.estimation.procedure import Tables
from sovjax.estimation.tables import YEARS
from sovjax.report.chart import MARKET, MODEL, Chart, Line, Panel, history
from sovjax.report.fits.quoted import Quoted

_ENOUGH_TENORS = 3  # for a curve


def default_probabilities(tables: Tables) -> Chart | None:
    chances, longest = _default_curves(tables)
    if chances.empty:
        return None
    unit, curves = "percent, risk-neutral", _marked(100 * chances, longest, "quoted tenors")
    by_horizon = Panel("Default probability", curves, unit, "years", dates=chances.index)
    paths = [
        history(
            chances.index, 100 * chances[t], f"{t}Y" + ", extrapolated" * bool(t > longest.iloc[-1])
        )
        for t in (5, 3, 1)
    ]
    return Chart([by_horizon, Panel("Default probability over time", paths, unit)][: len(chances)])


def _default_curves(tables: Tables) -> tuple[pd.DataFrame, pd.Series]:
    """Dates x `YEARS`, and each date's longest quote."""
    table = tables["default_probabilities"].dropna().set_index("date")
    longest = pd.Series(table.get("extrapolated_after", longest_quote(tables)), table.index)
    return table.filter(like="default_").set_axis(YEARS, axis="columns"), longest


def _marked(curves: pd.DataFrame, longest: pd.Series, label: str) -> list[Line]:
    """In dashes from the last point that the quotes reach."""
    years, reach = curves.columns.to_numpy(float), longest.to_numpy()[:, None]
    beyond = years > reach
    joined = beyond | np.pad(beyond[:, 1:], [(0, 0), (0, 1)])
    return [
        Line(years, np.where(beyond, np.nan, curves), label, MODEL),
        Line(years, np.where(joined, curves, np.nan), "extrapolated", MODEL, "dashes"),
    ]


def term_structures(tables: Tables, quoted: Quoted) -> Chart:
    panels, note, cds = [], "", quoted.columns("cds")
    if len(cds) >= _ENOUGH_TENORS:
        panels.append(_by_tenor("CDS curve", "bp", quoted, cds))
    elif cds:
        panels.append(_filled_in(tables, quoted, cds))
        note = "Away from its quoted tenors, the model's CDS curve is read off its default curve."
    if len(straddles := quoted.columns("atm")) > 1:
        panels.append(_by_tenor("At-the-money vol", "vol points", quoted, straddles))
    return Chart([panel for panel in panels if len(panel.dates)], note=note)


def _by_tenor(title: str, unit: str, quoted: Quoted, columns: list[Column]) -> Panel:
    sides = ({c.tenor: side[c.name] for c in columns} for side in quoted)
    return _across(title, *sides)._replace(y_label=unit, x_label="years")


def _across(title: str, *sides: dict[float, pd.Series]) -> Panel:
    """The market's points and the model's line, on the dates that have two or more."""
    market, model = (pd.DataFrame(side).sort_index(axis="columns") for side in sides)
    kept, x = model.count(axis="columns") > 1, market.columns.to_numpy(float)
    marks = [
        Line(x, market[kept].to_numpy(), "market", MARKET, "points"),
        Line(x, model[kept].to_numpy(), "model", MODEL),
    ]
    return Panel(title, marks, dates=market.index[kept])


def _filled_in(tables: Tables, quoted: Quoted, cds: list[Column]) -> Panel:
    """Par spreads of yearly premia, scaled to pass through the model's own at the quoted tenors."""
    chances, longest = _default_curves(tables)
    names, tenors = [c.name for c in cds], [c.tenor for c in cds]
    dates = quoted.model[names].dropna(how="all").index.intersection(chances.index)
    shape = _par_spreads(chances.loc[dates].to_numpy(), _dollar_rate(tables["panel"], dates))
    years = np.union1d(YEARS, tenors)
    shape = shape @ np.array([np.interp(years, YEARS, row) for row in np.eye(len(YEARS))])
    scales = quoted.model.loc[dates, names] / shape[:, np.searchsorted(years, tenors)]
    scales = scales.set_axis(tenors, axis="columns").reindex(columns=years)
    scales = scales.interpolate("index", axis="columns", limit_direction="both")
    points = Line(tenors, quoted.market.loc[dates, names].to_numpy(), "market", MARKET, "points")
    marks = [points, *_marked(shape * scales, longest[dates], "model")]
    return Panel("CDS curve", marks, "bp", "years", dates=dates)


def _par_spreads(chances: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Per unit of loss. The intensity is constant within each year."""
    hazards = -np.log1p(-np.clip(chances, 1e-12, 1 - 1e-12))
    steps = np.diff(hazards, prepend=0)
    annuities = np.exp(steps / 2 - hazards - rate[:, None] * YEARS)
    return np.cumsum(steps * annuities, axis=1) / np.cumsum(annuities, axis=1)


def _dollar_rate(panel: pd.DataFrame, dates: pd.Index) -> np.ndarray:
    rates = [c for c in columns_of(panel.columns, "usd") if panel[c.name].notna().any()]
    if not rates:
        return np.zeros(len(dates))
    known = panel.set_index("date")[nearest(rates, 5.0).name].dropna() / 100
    return known.reindex(dates, method="ffill").fillna(known.iloc[0]).to_numpy()


def smiles(quoted: Quoted) -> Chart:
    wings = [c for c in quoted.columns("rr") if c.name.replace("rr", "bf") in quoted.market]
    tenors = (nearest(wings, tenor).tenor_label for tenor in (1 / 12, 0.25, 1.0) if wings)
    panels = []
    for tenor in (each for each in dict.fromkeys(tenors) if f"atm_{each}_pct" in quoted.market):
        own = [wing for wing in wings if wing.tenor_label == tenor]
        market, model = (_vols(side, tenor, own) for side in quoted)
        ticks = {
            x: "ATM" if x == 50 else f"{min(x, 100 - x):.0f} {'put' if x < 50 else 'call'}"
            for x in market
        }
        panel = _across(f"{tenor.upper()} smile", market, model)
        panels.append(
            panel._replace(y_label="vol points", x_label="delta, on the dollar", x_ticks=ticks)
        )
    return Chart([panel for panel in panels if len(panel.dates)], 3)


def _vols(quotes: pd.DataFrame, tenor: str, wings: list[Column]) -> dict[float, pd.Series]:
    """By the put's delta, in percent."""
    vols = {50.0: quotes[f"atm_{tenor}_pct"]}
    for wing in wings:
        middle = vols[50] + quotes[wing.name.replace("rr", "bf")]
        vols[100 * wing.delta] = middle - quotes[wing.name] / 2
        vols[100 - 100 * wing.delta] = middle + quotes[wing.name] / 2
    return vols
