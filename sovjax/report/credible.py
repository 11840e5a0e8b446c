"""A posterior's prices and risks as plain text."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from sovjax.desk.intervals import ENDS
from sovjax.desk.risk import Risk
from sovjax.report.desk import NO_HEDGES, table_text

_SHARE = "_from_devaluation"


def prices_text(table: pd.DataFrame, bands: pd.DataFrame) -> str:
    table = table.assign(name=table["name"] + table["extrapolated"].map({True: "*", False: " "}))
    blocks = {
        "The model's fair prices": ["quote", "value"],
        "Marked to that date's quotes": ["marked_quote", "marked_value"],
        "Shocked": ["shocked_quote", "change"],
    }
    parts = [
        f"{title}\n{_table(table, ['name', 'quoted_in'], names)}"
        for title, names in blocks.items()
        if names[0] in table
    ]
    notes = ["* Beyond the longest quote, and so extrapolated."] * bool(table["extrapolated"].any())
    return "\n\n".join([_heading(table), *parts, *notes, *_devaluation(table, bands)])


def risk_text(risk: Risk, bands: pd.DataFrame) -> str:
    groups = (
        ["value", "jump_to_default"],
        ["cs01", "rate01", "vega"],
        ["fx_delta", "fx_delta_linked"],
    )
    parts = [
        _heading(risk.positions),
        "In dollars: for 1 bp on spreads or rates, 1% on fx, and 1 point on vols",
        *(_table(risk.positions, ["name"], names) for names in groups),
    ]
    if len(risk.hedges):
        effects = risk.hedges.drop_duplicates(["country", "hedge_of"])
        parts += [
            "Hedges to add",
            _table(risk.hedges, ["hedge_of", "kind", "maturity", "strike"], ["notional"]),
            "Their effect: the deviation of a year's gains, with each draw's own hedge",
            _table(effects, ["hedge_of"], ["risk_unhedged", "risk_hedged"]),
        ]
    parts += [NO_HEDGES] * risk.hedges.empty
    return "\n\n".join([*parts, *_devaluation(risk.positions, bands)])


def _heading(table: pd.DataFrame) -> str:
    dates = ", ".join(table["date"].dt.strftime("%Y-%m-%d").unique())
    return f"Medians, with 90% credible intervals, on {dates}"


def _table(table: pd.DataFrame, labels: Sequence[str], figures: Sequence[str]) -> str:
    shown = [table[name] for name in ["country"] * (table["country"].nunique() > 1) + list(labels)]
    for name in figures:
        rows = table[[name, *(f"{name}_{end}" for end in ENDS)]].to_numpy()
        texts = [_interval(*row, in_dollars=not name.endswith("quote")) for row in rows]
        shown.append(pd.Series(texts, table.index, name=name))
        if name + _SHARE in table:
            shown.append(table[name + _SHARE].map("{:.0%}".format).rename("by the fall"))
    return table_text(pd.concat(shown, axis="columns"))


def _interval(*numbers: float, in_dollars: bool) -> str:
    if pd.isna(numbers[0]):
        return ""
    places = 0 if in_dollars else 1 if abs(numbers[0]) >= 50 else 2 if abs(numbers[0]) >= 10 else 4
    median, low, high = (f"{x:z,.{places}f}" for x in numbers)
    return median if low == high else f"{median} ({low} to {high})"


def _devaluation(table: pd.DataFrame, bands: pd.DataFrame) -> list[str]:
    falls = bands[
        (bands["quantity"] == "devaluation_on_default") & bands["country"].isin(table["country"])
    ]
    if falls.empty:
        return []
    sizes = "; ".join(
        f"{x.country} {x.q50:.0%} ({x.q05:.0%} to {x.q95:.0%})" for x in falls.itertuples()
    )
    text = (
        f"The currency's fall on default: {sizes}. Quotes say little about it. 'By the fall' is "
        "the share of the figure's variance that it explains."
    )
    return [textwrap.fill(text, 100)]
