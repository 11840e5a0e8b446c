"""What the summary and the report say of a country's bonds: recovery, rich and cheap, and basis."""

import numpy as np
import pandas as pd

from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import (
    MARKET,
    MODEL,
    RULE,
    THIRD,
    Band,
    Bars,
    Chart,
    Line,
    Mark,
    Subplot,
    time_series,
)
from sovjax.fitting.presentation import Sections

_USUAL = (0.1, 0.9)  # the quantiles of the usual range
_FEWEST_WEEKS = 12  # for a usual range
_LONGEST_NAME = 30  # characters
_COLOUR_BY_SIGNAL = {"cheap": MODEL, "rich": THIRD, "fair": RULE}
_NEAR = "bonds near the CDS tenors"
_FAR = "bonds far from the CDS tenors"


def on_last_date(tables: Tables, name: str) -> pd.DataFrame:
    """Return the rows of a table of bonds on its last date, by maturity. There may be none."""
    if not len(table := tables.get(name, pd.DataFrame())):
        return table
    return table[table["date"] == table["date"].max()].sort_values("maturity")


def describe_recovery(tables: Tables) -> Sections:
    if (states := _bond_states(tables)).empty:
        return {}
    last = states.iloc[-1]
    lines = {"on the last date": f"held at {last['recovery']:.1%}"}
    if last["recovery_estimated"]:
        lines = {
            "on the last date": f"estimated at {last['recovery']:.1%}",
            "90% interval": f"{last['recovery_q05']:.1%} to {last['recovery_q95']:.1%}",
        }
    if len(states) > 1:
        lines["estimated on"] = f"{states['recovery_estimated'].sum():.0f} of {len(states)} dates"
    return {"Recovery of face value": lines}


def describe_rich_and_cheap(tables: Tables) -> Sections:
    if (bonds := on_last_date(tables, "rich_cheap")).empty:
        return {}
    counts = bonds["signal"].value_counts().reindex(list(_COLOUR_BY_SIGNAL), fill_value=0)
    lines = {
        "as of": f"{bonds['date'].iloc[0]:%Y-%m-%d}",
        ", ".join(counts.index): ", ".join(map(str, counts)),
    }
    for signal, label in {"cheap": "cheapest", "rich": "richest"}.items():
        chosen = bonds[bonds["signal"] == signal].dropna()
        lines[label] = "none"
        if len(chosen):
            bond = chosen.iloc[chosen["gap_bp"].abs().argmax()]
            lines[label] = f"{bond['bond'][:_LONGEST_NAME]} {bond['gap_bp']:+.0f} bp"
    return {"Each bond against the curve of the others": lines}


def describe_basis(tables: Tables) -> Sections:
    if not (histories := _basis_histories(tables)):
        return {}
    bonds, history = _headline(histories)
    latest = history.iloc[-1]
    lines = {
        "as of": f"{history.index[-1]:%Y-%m-%d}",
        "median of": bonds,
        "latest": f"{latest:+z.0f} bp",
    }
    if usual := _usual_range(history):
        low, high = usual
        lines["usual range"] = f"{low:+z.0f} to {high:+z.0f} bp"
        lines["against that range"] = "inside"
        if latest < low:
            lines["against that range"] = "below: bonds are cheap"
        elif latest > high:
            lines["against that range"] = "above: bonds are rich"
    return {"CDS-bond basis (CDS less bond)": lines}


def recovery_chart(tables: Tables) -> Chart | None:
    states = _bond_states(tables)
    if len(states) < 2 or not states["recovery_estimated"].any():
        return None
    dates = states["date"]
    marks: list[Mark] = [
        time_series(dates, 100 * states["recovery"], "recovery", MODEL),
        Band(dates, 100 * states["recovery_q05"], 100 * states["recovery_q95"], "90% interval"),
    ]
    note = "The recovery is estimated where it has an interval, and held elsewhere."
    return Chart([Subplot("Recovery", marks, "percent of face value")], note=note)


def rich_and_cheap_chart(tables: Tables) -> Chart | None:
    if (bonds := on_last_date(tables, "rich_cheap")).empty:
        return None
    bonds = bonds.merge(tables["fitted"].rename(columns={"series": "bond"}))
    years = _years_to_run(bonds)
    curve = [
        Line(years, bonds["market"], "market", MARKET, "points"),
        Line(years, bonds["model"], "fitted curve", MODEL),
    ]
    bars = Bars(
        labels=[name[:_LONGEST_NAME] for name in bonds["bond"]],
        values=bonds["gap_bp"],
        colours=[_COLOUR_BY_SIGNAL[signal] for signal in bonds["signal"]],
    )
    subplots = [
        Subplot(
            f"Z-spreads on the last date, {bonds['date'].iloc[0]:%Y-%m-%d}",
            curve,
            "bp",
            "years to maturity",
        ),
        Subplot("Rich (left) and cheap (right)", [bars], x_label="over the others' curve, bp"),
    ]
    note = (
        "The bars run from the shortest bond to the longest, and a grey one is within the usual "
        "error. The fitted spreads depend on each bond's coupon, so their line may not be smooth."
    )
    return Chart(subplots, height=max(2.7, 0.8 + 0.17 * len(bonds)), note=note)


def basis_chart(tables: Tables) -> Chart | None:
    if not (histories := _basis_histories(tables)):
        return None
    bonds = on_last_date(tables, "basis")
    years = _years_to_run(bonds)
    curves = [
        Line(years, bonds["par_equivalent_bp"], "bonds, par-equivalent", MARKET, "points"),
        Line(years, bonds["cds_bp"], "CDS curve", MODEL, "both"),
    ]
    title = f"Bonds and CDS on the last date, {bonds['date'].iloc[0]:%Y-%m-%d}"
    subplots = [Subplot(title, curves, "bp", "years to maturity")]
    if tables["basis"]["date"].nunique() > 1:
        marks: list[Mark] = [
            time_series(history.index, history, label, MODEL if label == _NEAR else THIRD)
            for label, history in reversed(histories.items())
        ]
        history = _headline(histories)[1]
        if usual := _usual_range(history):
            low, high = (np.full(2, end) for end in usual)
            marks.append(Band(history.index[[0, -1]], low, high, "usual range", RULE))
        subplots.append(Subplot("Median basis", marks, "CDS less bond, bp"))
    note = (
        "A negative basis means that bonds are cheap against CDS. The usual range holds the middle "
        "80% of weeks. Far from the quoted tenors, the CDS curve rests on the prior's shape."
    )
    return Chart(subplots, note=note)


def _bond_states(tables: Tables) -> pd.DataFrame:
    """Return the states on the dates that were fitted to bonds."""
    names = ["date", "recovery", "recovery_q05", "recovery_q95", "recovery_estimated"]
    return tables["states"].reindex(columns=names).dropna()


def _years_to_run(bonds: pd.DataFrame) -> pd.Series:
    return (bonds["maturity"] - bonds["date"]).dt.days / 365


def _basis_histories(tables: Tables) -> dict[str, pd.Series]:
    """Return the median basis by date of the bonds near the CDS tenors, and then of the others."""
    if not len(table := tables.get("basis", pd.DataFrame())):
        return {}
    return {
        _FAR if is_far else _NEAR: rows.groupby("date")["basis_bp"].median()
        for is_far, rows in table.groupby("extrapolated")
    }


def _usual_range(history: pd.Series) -> list[float]:
    """Return its ends, or none for a short history. Each week counts once."""
    weeks = history.resample("W").median().dropna()
    return weeks.quantile(_USUAL).tolist() if len(weeks) >= _FEWEST_WEEKS else []


def _headline(histories: dict[str, pd.Series]) -> tuple[str, pd.Series]:
    """Return the history that ends latest, and of two that end together the first."""
    return max(histories.items(), key=lambda item: item[1].index[-1])
