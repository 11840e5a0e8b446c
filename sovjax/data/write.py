"""Tables as CSV text."""

import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$)")


def csv_text(table: pd.DataFrame) -> str:
    """With an apostrophe before any text, such as =1+1, that a spreadsheet would run."""

    def safe(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    text = {n: column.map(safe) for n, column in table.items() if column.dtype.kind not in "Mfib"}
    table = table.assign(**{str(name): column for name, column in text.items()}).rename(
        columns=safe
    )
    return table.to_csv(index=False, date_format="%Y-%m-%d", lineterminator="\n")
