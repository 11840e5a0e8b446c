"""Prices and risks as plain text."""

from typing import TYPE_CHECKING

import pandas as pd

from sovjax.report.summary import aligned

if TYPE_CHECKING:
    from sovjax.desk.risk import Risk

_NO_HEDGES = "Hedges need a CDFX fit of both markets, with fx and a forward or a local rate."


def table_text(table: pd.DataFrame) -> str:
    columns = [[str(name), *_cells(column)] for name, column in table.items()]
    return aligned(list(zip(*columns, strict=True)))


def _cells(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d")
    if column.dtype.kind != "f":
        return column.astype(str)
    largest = column.abs().max()
    places = 0 if largest >= 1e4 else 2 if largest >= 100 else 4
    return column.map(lambda x: "" if pd.isna(x) else f"{x:z,.{places}f}")


def risk_text(risk: "Risk") -> str:
    parts = [
        "In dollars: for 1 bp on spreads or rates, 1% on fx, and 1 point on vols",
        table_text(risk.positions.drop(columns=["kind", "maturity"])),
    ]
    if len(risk.quotes):
        totals = risk.quotes.groupby(["country", "quote"], sort=False)["change"].sum()
        parts += ["The whole book, by quote", table_text(totals.reset_index())]
    if not len(risk.hedges):
        return "\n\n".join([*parts, _NO_HEDGES])
    risks = [name for name in risk.hedges.columns if name.startswith("risk")]
    parts += [
        "Hedges to add",
        table_text(risk.hedges.drop(columns=risks)),
        "Their effect: the deviation of a year's gains, at today's rate of risk",
        table_text(risk.hedges[["country", "hedge_of", *risks]].drop_duplicates()),
    ]
    return "\n\n".join(parts)
