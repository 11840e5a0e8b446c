"""Tables as one Excel workbook."""

import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

_ROWS_PER_SHEET = 1_048_575


def workbook_of(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Return an .xlsx file with a sheet for each table, or several if the table is too long."""
    content = io.BytesIO()
    with pd.ExcelWriter(content, "xlsxwriter", datetime_format="yyyy-mm-dd") as writer:
        for name, table in tables.items():
            for n, first in enumerate(range(0, max(len(table), 1), _ROWS_PER_SHEET)):
                title = f"{name} {n + 1}" if n else name
                sheet = writer.book.add_worksheet(title)
                sheet.add_write_handler(str, _as_text)
                sheet.set_column(0, len(table.columns), 16)
                part = table.iloc[first : first + _ROWS_PER_SHEET]
                part.to_excel(writer, sheet_name=title, index=False, freeze_panes=(1, 0))
    return content.getvalue()


def _as_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> int:
    """Write text as it is. Otherwise =1+1 would become a formula, and an address a link."""
    return sheet.write_string(row, column, text, *style) if text else 0
