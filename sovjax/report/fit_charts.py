"""One country's charts. Each draws what the tables hold, or nothing, whatever the model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.estimation.procedure import Tables
from sovjax.report.canvas import MARKET, MODEL, THIRD, Charts, labelled, panels, styled
from sovjax.report.verdict import baselines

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


def _style(points: Any) -> dict[str, Any]:
    return {"marker": "o", "markersize": 3} if len(points) < 30 else {}


def _latest(fitted: pd.DataFrame, columns: list[Column]) -> pd.DataFrame:
    """These series on the last date that has the most of them."""
    own = fitted[fitted["series"].isin([column.name for column in columns])]
    counts = own.groupby("date").size()
    return own[own["date"] == counts.index[counts == counts.max()].max()].set_index("series")


def _market_and_model(tables: Tables) -> Figure | None:
    fitted = tables["fitted"].dropna(subset="model")
    if fitted["date"].nunique() < 2:
        return None
    names = list(fitted["series"].unique())
    counts, cds = fitted["series"].value_counts(), columns_of(names, "cds")
    chosen = [nearest(cds, 5.0).name] if cds else []
    for columns in filter(
        None, (columns_of(names, kind) for kind in ("spread_bp", "atm", "rr", "bf"))
    ):
        chosen.append(max(columns, key=lambda column: (counts[column.name], column.delta)).name)
    groups = {name: fitted[fitted["series"] == name] for name in chosen}
    bonds = fitted[~fitted["series"].isin([column.name for column in columns_of(names)])]
    if len(bonds):
        groups["The bonds' mean spread"] = bonds.groupby("date", as_index=False)[
            ["market", "model"]
        ].mean()
    figure, grid = panels(len(groups))
    for axes, (name, own) in zip(grid, groups.items(), strict=True):
        for side, colour in {"market": MARKET, "model": MODEL}.items():
            if own[side].notna().any():
                axes.plot(own["date"], own[side], color=colour, label=side, **_style(own))
        labelled(axes, name, _unit(name))
    return figure


def _default_probabilities(tables: Tables) -> Figure | None:
    table = tables["default_probabilities"].dropna().set_index("date").filter(like="default_") * 100
    if table.empty:
        return None
    figure, (curve, *history) = panels(1 + (len(table) > 1))
    year_ago = table.index[table.index <= table.index[-1] - pd.Timedelta(days=365)][-1:]
    for date in [table.index[-1], *year_ago]:
        curve.plot(
            range(1, 11), table.loc[date], marker="o", markersize=3, label=f"{date:%Y-%m-%d}"
        )
    labelled(curve, "Default probability by horizon", "percent, risk-neutral", "years")
    for axes in history:
        for tenor in ("5y", "1y"):
            axes.plot(table[f"default_{tenor}"], label=tenor, **_style(table))
        labelled(axes, "Default probability over time", "percent, risk-neutral")
    return figure


def _term_structures(tables: Tables) -> Figure | None:
    names = tables["fitted"]["series"].unique()
    titles = {"cds": "CDS", "atm": "At-the-money vol"}
    kinds = {
        title: own for kind, title in titles.items() if len(own := columns_of(names, kind)) > 1
    }
    if not kinds:
        return None
    figure, grid = panels(len(kinds))
    for axes, (title, columns) in zip(grid, kinds.items(), strict=True):
        day = _latest(tables["fitted"], columns)
        tenors = pd.Series({c.name: c.tenor for c in columns if c.name in day.index})
        axes.plot(tenors, day["market"][tenors.index], "o", color=MARKET, label="market")
        axes.plot(tenors, day["model"][tenors.index], color=MODEL, label="model")
        labelled(axes, f"{title}, {day['date'].iloc[0]:%Y-%m-%d}", _unit(columns[0].name), "years")
    return figure


def _smiles(tables: Tables) -> Figure | None:
    names = set(tables["fitted"]["series"])
    wings = [c for c in columns_of(names, "rr") if c.name.replace("rr", "bf") in names]
    if not wings:
        return None
    labels = list(dict.fromkeys(nearest(wings, tenor).tenor_label for tenor in (1 / 12, 0.25, 1.0)))
    figure, grid = panels(len(labels), 3)
    for axes, label in zip(grid, labels, strict=True):
        quoted = [c for c in columns_of(names, "atm", "rr", "bf") if c.tenor_label == label]
        day = _latest(tables["fitted"], quoted)
        both = day[["market", "model"]].reindex([column.name for column in quoted])
        vols = {50.0: both.loc[f"atm_{label}_pct"]}
        for wing in (c for c in wings if c.tenor_label == label):
            middle = vols[50] + both.loc[wing.name.replace("rr", "bf")]
            vols[100 * wing.delta] = middle - both.loc[wing.name] / 2
            vols[100 - 100 * wing.delta] = middle + both.loc[wing.name] / 2
        smile = pd.DataFrame(vols).T.sort_index()
        axes.plot(smile["market"], "o", color=MARKET, label="market")
        axes.plot(smile["model"], color=MODEL, label="model")
        ticks = [
            "ATM" if x == 50 else f"{min(x, 100 - x):.0f} {'put' if x < 50 else 'call'}"
            for x in smile.index
        ]
        axes.set_xticks(smile.index, ticks)
        labelled(
            axes,
            f"Smile at {label}, {day['date'].iloc[0]:%Y-%m-%d}",
            "vol points",
            "delta, on the dollar",
        )
    return figure


def _states(tables: Tables) -> Figure | None:
    states = tables["states"].set_index("date")
    if len(states) < 2:
        return None
    if factors := [x for x in _FACTORS if x in states]:
        figure, grid = panels(len(factors), 3)
        for axes, x in zip(grid, factors, strict=True):
            path = states.get(f"{x}_smoothed", states[x])
            axes.plot(path, label="estimate")
            if f"{x}_smoothed_sd" in states:
                half = _NINETY * states[f"{x}_smoothed_sd"]
                band = (path - half).clip(lower=0), path + half
                axes.fill_between(states.index, *band, alpha=0.3, linewidth=0, label="90% band")
            labelled(axes, *_FACTORS[x])
        return figure
    for names, unit in _LEVELS.items():
        if set(names) <= set(states):
            figure, (axes,) = panels(1)
            for name in names:
                path = states["real_fx" if name == "fx" and "real_fx" in states else name].dropna()
                axes.plot(path, label=path.name, **_style(path))
            labelled(axes, " and ".join(names).replace("fx", "exchange rate").capitalize(), unit)
            return figure
    return None


def _rich_and_cheap(tables: Tables) -> Figure | None:
    today = tables.get("rich_cheap", pd.DataFrame()).dropna()
    if len(today) < 2:
        return None
    today = today.sort_values("duration")
    figure, (curve, gaps) = panels(2, height=max(2.7, 0.17 * len(today)))
    curve.plot(
        today["duration"], today["market_bp"], "o", color=MARKET, markersize=4, label="market"
    )
    curve.plot(today["duration"], today["model_bp"], color=MODEL, label="model")
    labelled(curve, f"Spreads, {today['date'].iloc[0]:%Y-%m-%d}", "bp", "duration, years")
    cheap = today["market_bp"] - today["model_bp"]
    gaps.barh(range(len(today)), cheap, color=np.where(cheap > 0, MODEL, THIRD).tolist())
    gaps.set_yticks(range(len(today)), today["series"].str[:30], fontsize=7)
    gaps.invert_yaxis()
    labelled(gaps, "Rich (left) and cheap (right)", "", "market less model, bp")
    return figure


def _premium_surface(tables: Tables) -> Figure | None:
    if tables.get("surface", pd.DataFrame()).empty:
        return None
    grid = tables["surface"].pivot_table("premium_bp", "floating_share", "term")
    figure, (axes,) = panels(1, height=3.2)
    if min(grid.shape) == 1:  # the limits leave one choice
        line = grid.iloc[0] if len(grid) == 1 else grid.iloc[:, 0].rename(lambda share: 100 * share)
        axes.plot(line, marker="o")
        labelled(
            axes,
            "The premium",
            "bp",
            "term, years" if len(grid) == 1 else "floating share, percent",
        )
        return figure
    # The short end is far dearer than the rest, and would take all the colours.
    levels = np.unique(np.quantile(grid, np.linspace(0, 1, 11)).round())
    levels = levels if len(levels) > 1 else levels + np.array([-1, 1])
    norm = BoundaryNorm(levels, 256, extend="both")
    filled = axes.pcolormesh(
        grid.columns, 100 * grid.index, grid, cmap="cividis", norm=norm, rasterized=True
    )
    figure.colorbar(filled, label="premium, bp", ticks=levels)
    best = tables["best_mix"].iloc[0]
    axes.plot(
        best["term"], 100 * best["floating_share"], "*", color=THIRD, markersize=14, clip_on=False
    )
    labelled(
        axes,
        "The premium, and the best mix within the limits",
        "floating share, percent",
        "term, years",
    )
    return figure


def _errors(tables: Tables) -> Figure | None:
    if not (groups := baselines(tables["diagnostics"].iloc[0])):
        return None
    figure, grid = panels(len(groups), height=1.7)
    for axes, (title, unit, errors) in zip(grid, groups, strict=True):
        bars = axes.barh(
            list(errors), list(errors.values()), color=[MODEL] + ["#aaaaaa"] * (len(errors) - 1)
        )
        axes.bar_label(bars, [f"{x:.{2 if x < 100 else 0}f}" for x in errors.values()], padding=3)
        axes.invert_yaxis()
        axes.margins(x=0.15)
        labelled(axes, title, "", unit)
    return figure


_DRAWN: dict[str, Callable[[Tables], Figure | None]] = {
    "market_and_model": _market_and_model,
    "default_probabilities": _default_probabilities,
    "term_structures": _term_structures,
    "smiles": _smiles,
    "states": _states,
    "rich_and_cheap": _rich_and_cheap,
    "premium_surface": _premium_surface,
    "errors": _errors,
}


def fit_charts(tables: Tables) -> Charts:
    with styled():
        return Charts({name: figure for name, draw in _DRAWN.items() if (figure := draw(tables))})
