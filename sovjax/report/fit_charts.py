"""One country's charts. Each draws what the tables hold, or nothing, whatever the model."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.estimation.gaps import longest_quote
from sovjax.estimation.procedure import Tables
from sovjax.estimation.tables import YEARS
from sovjax.report.chart import (
    COLOURS,
    MARKET,
    MODEL,
    RULE,
    THIRD,
    Band,
    Bars,
    Chart,
    Heat,
    Line,
    Mark,
    Panel,
    history,
)
from sovjax.report.faults import baselines

_NINETY = 1.645
_FACTORS = {
    "v": ("Variance of the currency, v", "a year"),
    "z": ("Default intensity beyond v's, z", "a year"),
    "m": ("Its central tendency, m", "a year squared"),
}
_LEVELS = {
    ("fx", "barrier"): "local currency per dollar",
    ("revenue", "boundary"): "index points, in dollars",
    ("reserves", "debt"): "the panel's unit",
}


def _unit(series: str) -> str:
    return "vol points" if series.endswith("_pct") else "bp"


def _quotes_and_curve(x: pd.Index | pd.Series, market: pd.Series, model: pd.Series) -> list[Line]:
    return [Line(x, market, "market", MARKET, "points"), Line(x, model, "model", MODEL)]


def _latest(fitted: pd.DataFrame, columns: list[Column]) -> pd.DataFrame:
    """These series on the last date that has the most of them."""
    own = fitted[fitted["series"].isin([column.name for column in columns])]
    counts = own.groupby("date").size()
    return own[own["date"] == counts.index[counts == counts.max()].max()].set_index("series")


def _market_and_model(tables: Tables) -> Chart | None:
    fitted = tables["fitted"].dropna(subset="model")
    if fitted["date"].nunique() < 2:
        return None
    names = list(fitted["series"].unique())
    counts, cds = fitted["series"].value_counts(), columns_of(names, "cds")
    chosen = [nearest(cds, 5.0).name] if cds else []
    for columns in filter(
        None, (columns_of(names, kind) for kind in ("spread_bp", "spread", "atm", "rr", "bf"))
    ):
        chosen.append(max(columns, key=lambda column: (counts[column.name], column.delta)).name)
    groups = {name: fitted[fitted["series"] == name] for name in chosen}
    bonds = fitted[~fitted["series"].isin([column.name for column in columns_of(names)])]
    if len(bonds):
        groups["The bonds' mean spread"] = bonds.groupby("date", as_index=False)[
            ["market", "model"]
        ].mean()
    panels, sides = [], {"market": MARKET, "model": MODEL}
    for name, own in groups.items():
        lines = [history(own["date"], own[x], x, sides[x]) for x in sides if own[x].notna().any()]
        panels.append(Panel(name, lines, _unit(name)))
    return Chart(panels)


def _default_probabilities(tables: Tables) -> Chart | None:
    table = tables["default_probabilities"].dropna().set_index("date").filter(like="default_") * 100
    if table.empty:
        return None
    year_ago = table.index[table.index <= table.index[-1] - pd.Timedelta(days=365)][-1:]
    dates, unit = [table.index[-1], *year_ago], "percent, risk-neutral"
    longest, curves = longest_quote(tables), []
    for date, colour in zip(dates, COLOURS, strict=False):
        curve = table.loc[date].set_axis(YEARS)
        curves.append(history(YEARS[longest >= YEARS], curve[:longest], f"{date:%Y-%m-%d}", colour))
        if longest < YEARS[-1]:
            beyond = curve[np.floor(longest) :]
            curves.append(
                Line(beyond.index, beyond, "extrapolated" * (date == dates[-1]), colour, "dashes")
            )
    paths = [
        history(table.index, table[f"default_{t}y"], f"{t}y" + ", extrapolated" * bool(t > longest))
        for t in (5, 1)
    ]
    by_horizon = Panel("Default probability by horizon", curves, unit, "years")
    return Chart([by_horizon, Panel("Default probability over time", paths, unit)][: len(table)])


def _term_structures(tables: Tables) -> Chart | None:
    names = tables["fitted"]["series"].unique()
    titles = {"cds": "CDS", "atm": "At-the-money vol"}
    kinds = {
        title: own for kind, title in titles.items() if len(own := columns_of(names, kind)) > 1
    }
    if not kinds:
        return None
    panels = []
    for title, columns in kinds.items():
        day = _latest(tables["fitted"], columns)
        tenors = pd.Series({c.name: c.tenor for c in columns if c.name in day.index})
        lines = _quotes_and_curve(tenors, day["market"][tenors.index], day["model"][tenors.index])
        dated = f"{title}, {day['date'].iloc[0]:%Y-%m-%d}"
        panels.append(Panel(dated, lines, _unit(columns[0].name), "years"))
    return Chart(panels)


def _smiles(tables: Tables) -> Chart | None:
    names = set(tables["fitted"]["series"].unique())
    wings = [c for c in columns_of(names, "rr") if c.name.replace("rr", "bf") in names]
    if not wings:
        return None
    labels = list(dict.fromkeys(nearest(wings, tenor).tenor_label for tenor in (1 / 12, 0.25, 1.0)))
    panels = []
    for label in labels:
        quoted = [c for c in columns_of(names, "atm", "rr", "bf") if c.tenor_label == label]
        day = _latest(tables["fitted"], quoted)
        both = day[["market", "model"]].reindex([column.name for column in quoted])
        vols = {50.0: both.loc[f"atm_{label}_pct"]}
        for wing in (c for c in wings if c.tenor_label == label):
            middle = vols[50] + both.loc[wing.name.replace("rr", "bf")]
            vols[100 * wing.delta] = middle - both.loc[wing.name] / 2
            vols[100 - 100 * wing.delta] = middle + both.loc[wing.name] / 2
        smile = pd.DataFrame(vols).T.sort_index()
        ticks = {
            x: "ATM" if x == 50 else f"{min(x, 100 - x):.0f} {'put' if x < 50 else 'call'}"
            for x in smile.index
        }
        title = f"Smile at {label}, {day['date'].iloc[0]:%Y-%m-%d}"
        lines = _quotes_and_curve(smile.index, smile["market"], smile["model"])
        panels.append(Panel(title, lines, "vol points", "delta, on the dollar", ticks))
    return Chart(panels, 3)


def _states(tables: Tables) -> Chart | None:
    states = tables["states"].set_index("date")
    if len(states) < 2:
        return None
    if factors := [x for x in _FACTORS if x in states]:
        return Chart([_factor(states, x) for x in factors], 3)
    for names, unit in _LEVELS.items():
        if set(names) <= set(states):
            columns = ["real_fx" if x == "fx" and "real_fx" in states else x for x in names]
            lines = [history((path := states[x].dropna()).index, path, x) for x in columns]
            title = " and ".join(names).replace("fx", "exchange rate").capitalize()
            return Chart([Panel(title, lines, unit)])
    return None


def _factor(states: pd.DataFrame, name: str) -> Panel:
    path, (title, unit) = states.get(f"{name}_smoothed", states[name]), _FACTORS[name]
    marks: list[Mark] = [Line(states.index, path, "estimate")]
    if f"{name}_smoothed_sd" in states:
        half = _NINETY * states[f"{name}_smoothed_sd"]
        marks.append(Band(states.index, (path - half).clip(lower=0), path + half))
    return Panel(title, marks, unit)


def _rich_and_cheap(tables: Tables) -> Chart | None:
    today = tables.get("rich_cheap", pd.DataFrame()).dropna()
    if len(today) < 2:
        return None
    today = today.sort_values("duration")
    curve = _quotes_and_curve(today["duration"], today["market_bp"], today["model_bp"])
    cheap = today["market_bp"] - today["model_bp"]
    gaps = Bars(list(today["series"].str[:30]), cheap, np.where(cheap > 0, MODEL, THIRD).tolist())
    panels = (
        Panel(f"Spreads, {today['date'].iloc[0]:%Y-%m-%d}", curve, "bp", "duration, years"),
        Panel("Rich (left) and cheap (right)", [gaps], x_label="market less model, bp"),
    )
    return Chart(panels, height=max(2.7, 0.17 * len(today)))


def _premium_surface(tables: Tables) -> Chart | None:
    if tables.get("surface", pd.DataFrame()).empty:
        return None
    grid = tables["surface"].pivot_table("premium_bp", "floating_share", "term")
    shares, term, share = 100 * grid.index, "term, years", "floating share, percent"
    if min(grid.shape) == 1:  # the limits leave one choice
        x, label = (grid.columns, term) if len(grid) == 1 else (shares, share)
        line = Line(x, grid.to_numpy().ravel(), style="both")
        return Chart([Panel("The premium", [line], "bp", label)], height=3.2)
    # The short end is far dearer than the rest, and would take all the colours.
    levels = np.unique(np.quantile(grid, np.linspace(0, 1, 11)).round())
    levels = levels if len(levels) > 1 else levels + np.array([-1, 1])
    best = tables["best_mix"].head(1)
    marks = (
        Heat(grid.columns, shares, grid.to_numpy(), levels, "premium, bp"),
        Line(best["term"], 100 * best["floating_share"], colour=THIRD, style="star"),
    )
    title = "The premium, and the best mix within the limits"
    return Chart([Panel(title, marks, share, term)], height=3.2)


def _errors(tables: Tables) -> Chart | None:
    if not (groups := baselines(tables["diagnostics"].iloc[0])):
        return None
    panels = []
    for title, unit, errors in groups:
        colours = [MODEL] + [RULE] * (len(errors) - 1)
        texts = [f"{x:.{2 if x < 100 else 0}f}" for x in errors.values()]
        bars = Bars(list(errors), np.array(list(errors.values())), colours, texts)
        panels.append(Panel(title, [bars], x_label=unit))
    return Chart(panels, height=1.7)


_DRAWN: dict[str, Callable[[Tables], Chart | None]] = {
    "market_and_model": _market_and_model,
    "default_probabilities": _default_probabilities,
    "term_structures": _term_structures,
    "smiles": _smiles,
    "states": _states,
    "rich_and_cheap": _rich_and_cheap,
    "premium_surface": _premium_surface,
    "errors": _errors,
}


def fit_charts(tables: Tables) -> dict[str, Chart]:
    return {name: chart for name, draw in _DRAWN.items() if (chart := draw(tables))}
