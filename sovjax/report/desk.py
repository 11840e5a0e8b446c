"""Prices and risks as plain text, under a fit or a posterior."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sovjax.desk.totals import BOOK
from sovjax.fitting.presentation import aligned

if TYPE_CHECKING:
    from sovjax.desk.risk import Risk

_WIDTH = 100
_ENDS = ("q05", "q95")
_UNITS = "In dollars: for 1 bp on spreads or rates, 1% on fx, and 1 point on vols"
_NO_HEDGES = "Hedges need a fit to both options and CDS, with fx and a forward or a local rate."
_LINKED = (
    "fx_delta_linked lets every quote move with the currency, as it has in the panel. If the fit "
    "has no exchange rate, the quotes move as a typical country's do."
)
_MOVES_WITH_OPTIONS = (
    "cs01, rate01, fx_delta and vega hold the other quotes still. The hedges let them move."
)
_MOVES_WITHOUT_OPTIONS = (
    "cs01 and rate01 hold the other quotes still. fx_delta and vega let spreads move as the model "
    "says."
)


def table_text(table: pd.DataFrame) -> str:
    """Return a table as aligned text, with fewer decimals in a column of larger numbers."""
    columns = [[str(name), *_cells(column)] for name, column in table.items()]
    return aligned(list(zip(*columns, strict=True)))


def prices_text(table: pd.DataFrame, from_marks: bool = True) -> str:
    """Return a fit's prices, their gaps to the market, and any scenario. One table is too wide."""
    signal = ["gap", "usual_gap", "half_life_days", "signal"]
    others = [*signal, "extrapolated", "kind", "shocked_quote", "shocked_value", "change", "moved"]
    prices = _without_intervals(table).drop(columns=others, errors="ignore")
    prices["maturity"] = _cells(prices["maturity"]) + _stars(table)
    note = "quote and value are the model's; the marked ones reprice that date's quotes."
    if table["extrapolated"].any():
        note += "\n* Outside the quoted tenors, and so extrapolated."
    parts = [table_text(prices), note, *_prior_intervals(table, ["marked_quote", "marked_value"])]
    if (table["signal"] != "").any():
        half_lives = table["half_life_days"].map("{:.0f}".format).replace("nan", "")
        gaps = table[_with_country(table, ["name", *signal])].assign(half_life_days=half_lives)
        parts += [
            "Marked less fair value, in dollars. Rich is dearer than fair by more than usual",
            table_text(gaps),
        ]
    if "change" in table:
        start = "marked_" if from_marks else ""
        figures = [f"{start}quote", "shocked_quote", f"{start}value", "shocked_value", "change"]
        shocked = table[_with_country(table, ["name", *figures])]
        parts += [_shocked_heading(from_marks), table_text(shocked), *_what_moved(table)]
    return "\n\n".join(parts)


def risk_text(risk: "Risk", fits_options: bool) -> str:
    """Return a fit's sensitivities and hedges. `fits_options` is whether its model prices them."""
    table = _without_intervals(risk.positions).drop(columns=["kind", "maturity"])
    moves = _MOVES_WITH_OPTIONS if fits_options else _MOVES_WITHOUT_OPTIONS
    parts = [
        _UNITS,
        table_text(table),
        textwrap.fill(f"{moves} {_LINKED}", _WIDTH),
        *_prior_intervals(risk.positions, ["value", "cs01", "fx_delta", "vega", "jump_to_default"]),
    ]
    if len(risk.quotes):
        totals = risk.quotes.groupby(["country", "quote"], sort=False)["change"].sum()
        parts += ["The whole book, by quote", table_text(totals.reset_index())]
    if risk.hedges.empty:
        return "\n\n".join([*parts, _NO_HEDGES])
    risks = [name for name in risk.hedges.columns if name.startswith("risk")]
    parts += [
        "Hedges to add",
        table_text(risk.hedges.drop(columns=risks)),
        "Their effect: the deviation of a year's gains, at today's rate of risk",
        table_text(risk.hedges[["country", "hedge_of", *risks]].drop_duplicates()),
    ]
    return "\n\n".join(parts)


def posterior_prices_text(table: pd.DataFrame, bands: pd.DataFrame, from_marks: bool = True) -> str:
    """Return a posterior's prices with their credible intervals. `bands` is its table."""
    table = table.assign(name=table["name"] + _stars(table))
    blocks = {
        "The model's fair prices": ["quote", "value"],
        "Marked to that date's quotes": ["marked_quote", "marked_value"],
        _shocked_heading(from_marks): ["shocked_quote", "change"],
    }
    parts = [_posterior_heading(table)]
    parts += [
        f"{title}\n{_credible_table(table, ['name', 'quoted_in'], figures)}"
        for title, figures in blocks.items()
        if figures[0] in table
    ]
    parts += _what_moved(table)
    if table["extrapolated"].any():
        parts.append("* Beyond the longest quote, and so extrapolated.")
    return "\n\n".join([*parts, *_devaluation_note(table, bands)])


def posterior_risk_text(risk: "Risk", bands: pd.DataFrame) -> str:
    """Return a posterior's sensitivities and hedges with their credible intervals."""
    blocks = (
        ["value", "jump_to_default"],
        ["cs01", "rate01", "vega"],
        ["fx_delta", "fx_delta_linked"],
    )
    parts = [_posterior_heading(risk.positions), _UNITS]
    parts += [_credible_table(risk.positions, ["name"], figures) for figures in blocks]
    if risk.hedges.empty:
        parts.append(_NO_HEDGES)
    else:
        effects = risk.hedges.drop_duplicates(["country", "hedge_of"])
        parts += [
            "Hedges to add",
            _credible_table(risk.hedges, ["hedge_of", "kind", "maturity", "strike"], ["notional"]),
            "Their effect: the deviation of a year's gains, with each draw's own hedge",
            _credible_table(effects, ["hedge_of"], ["risk_unhedged", "risk_hedged"]),
        ]
    return "\n\n".join([*parts, *_devaluation_note(risk.positions, bands)])


def _stars(table: pd.DataFrame) -> np.ndarray:
    return np.where(table["extrapolated"] & (table["kind"] != BOOK), "*", " ")


def _shocked_heading(from_marks: bool) -> str:
    return f"Shocked, from the {'marked' if from_marks else 'fair'} values"


def _what_moved(table: pd.DataFrame) -> list[str]:
    """Return a paragraph with each country's moves, or none if nothing was shocked."""
    if "moved" not in table or not (table["moved"] != "").any():
        return []
    rows = table[table["kind"] != BOOK].drop_duplicates("country")
    lines = (
        textwrap.fill(
            f"{country}: {moved or 'nothing'}", _WIDTH, initial_indent="- ", subsequent_indent="  "
        )
        for country, moved in zip(rows["country"], rows["moved"], strict=True)
    )
    return ["\n".join(["What moved", *lines])]


def _cells(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d").fillna("")
    if column.dtype.kind != "f":
        return column.fillna("").astype(str)
    largest = column.abs().max()
    places = 0 if largest >= 1e4 else 2 if largest >= 50 else 4
    return column.map(lambda x: "" if pd.isna(x) else f"{x:z,.{places}f}")


def _with_country(table: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Return the names of the `columns`, after "country" if the table has several."""
    return ["country", *columns] if table["country"].nunique() > 1 else list(columns)


def _without_intervals(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=table.filter(regex="_q05$|_q95$|^rests_on$").columns)


def _prior_intervals(table: pd.DataFrame, figures: Sequence[str]) -> list[str]:
    """Return a table of the intervals of the positions that rest on something unquoted."""
    if "rests_on" not in table or (rows := table[table["rests_on"] != ""]).empty:
        return []
    shown = rows[_with_country(table, ["name"])].copy()
    for figure in figures:
        low, high = (_cells(rows[f"{figure}_{end}"]) for end in _ENDS)
        shown[figure] = low.where(low == high, low + " to " + high)
    shown["rests on"] = rows["rests_on"]
    return [
        "90% intervals of the figures that depend on something that nobody quotes",
        table_text(shown),
    ]


def _posterior_heading(table: pd.DataFrame) -> str:
    dates = ", ".join(table["date"].dt.strftime("%Y-%m-%d").unique())
    return f"Medians, with 90% credible intervals, on {dates}"


def _credible_table(table: pd.DataFrame, labels: Sequence[str], figures: Sequence[str]) -> str:
    columns = [table[name] for name in _with_country(table, labels)]
    for figure in figures:
        rows = table[[figure, *(f"{figure}_{end}" for end in _ENDS)]].to_numpy()
        texts = [_credible_interval(*row, is_quote=figure.endswith("quote")) for row in rows]
        columns.append(pd.Series(texts, table.index, name=figure))
        if (share := f"{figure}_from_devaluation") in table:
            columns.append(
                table[share]
                .map("{:.0%}".format, na_action="ignore")
                .astype(object)
                .rename("by the fall")
            )
    return table_text(pd.concat(columns, axis="columns"))


def _credible_interval(median: float, low: float, high: float, *, is_quote: bool) -> str:
    if pd.isna(median):
        return ""
    places = (1 if abs(median) >= 50 else 2 if abs(median) >= 10 else 4) if is_quote else 0
    centre, start, end = (f"{x:z,.{places}f}" for x in (median, low, high))
    return centre if start == end else f"{centre} ({start} to {end})"


def _devaluation_note(table: pd.DataFrame, bands: pd.DataFrame) -> list[str]:
    is_fall = bands["quantity"] == "devaluation_on_default"
    falls = bands[is_fall & bands["country"].isin(table["country"])]
    if falls.empty:
        return []
    sizes = "; ".join(
        f"{row.country} {row.q50:.0%} ({row.q05:.0%} to {row.q95:.0%})"
        for row in falls.itertuples()
    )
    text = (
        f"The currency's fall on default: {sizes}. Quotes say little about it. 'By the fall' is "
        "the share of the figure's variance that it explains."
    )
    return [textwrap.fill(text, _WIDTH)]
