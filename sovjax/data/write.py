"""Tables as CSV text."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$)")
_ROWS_AT_ONCE = 50_000


def csv_pieces(table: pd.DataFrame) -> Iterator[str]:
    """`csv_text`, a block of rows at a time."""
    for first in range(0, max(len(table), 1), _ROWS_AT_ONCE):
        yield csv_text(table.iloc[first : first + _ROWS_AT_ONCE], header=first == 0)


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """With an apostrophe before any text, such as =1+1, that a spreadsheet would run."""

    def safe(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    text = {n: column.map(safe) for n, column in table.items() if column.dtype.kind not in "Mfib"}
    table = table.assign(**{str(name): column for name, column in text.items()}).rename(
        columns=safe
    )
    return table.to_csv(index=False, header=header, date_format="%Y-%m-%d", lineterminator="\n")
