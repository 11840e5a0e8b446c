"""The row that adds up a table of positions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.desk.ranges import Figures, Scenarios, range_columns
from sovjax.fitting.tables import ALL

TOTAL = "total"  # its `name`
BOOK = "book"  # the `kind` of any row that adds up others
IN_DOLLARS = ("value", "shocked_value", "change", "marked_value", "gap")  # of a table of prices


def total_labels(table: pd.DataFrame, name: str = TOTAL) -> pd.DataFrame:
    """Return the row that says which positions are added up. Its other text cells are empty."""
    countries = table["country"].unique()
    row: dict[Any, Any] = dict.fromkeys(
        table.select_dtypes(exclude=["number", "datetime", "bool"]), ""
    )
    row |= {"date": table["date"].max(), "name": name, "kind": BOOK}
    row["country"] = countries[0] if len(countries) == 1 else ALL
    if "extrapolated" in table:
        row["extrapolated"] = table["extrapolated"].any()
    if "rests_on" in table:
        unknowns = (x for text in table["rests_on"].dropna() for x in text.split(", ") if x)
        row["rests_on"] = ", ".join(dict.fromkeys(unknowns))
    return pd.DataFrame([row]).astype({"date": table["date"].dtype})


def with_total(
    table: pd.DataFrame, summed: Iterable[str], ranges: Mapping[str, Any]
) -> pd.DataFrame:
    """Add a last row with the sums of these columns, and the ends of their `ranges`."""
    sums = {name: table[name].sum(skipna=False) for name in summed if name in table}
    return pd.concat([table, total_labels(table).assign(**sums, **ranges)], ignore_index=True)


def total_ranges(
    by_country: Sequence[tuple[Figures, Scenarios]], summed: Sequence[str]
) -> dict[str, np.ndarray]:
    """Return the ends of the totals' 90% intervals, from each country's figures and scenarios.

    An unknown moves all of a country's positions at once. Different countries' are independent.
    """
    totals = {x: sum(figures[x].sum(keepdims=True) for figures, _ in by_country) for x in summed}
    scenarios = {
        f"{n} {unknown}": [
            {x: totals[x] + np.sum(end[x] - figures[x]) for x in summed} for end in ends
        ]
        for n, (figures, by_unknown) in enumerate(by_country)
        for unknown, ends in by_unknown.items()
    }
    return range_columns(totals, scenarios)
