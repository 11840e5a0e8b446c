"""A workbook's sheets. Each is measured first, since a small file can describe a vast one."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

from sovjax.data.files.limits import Budget
from sovjax.data.files.rows import Rows
from sovjax.errors import InputError

_TAG = re.compile(rb"<(?:\w+:)?(row|c)(?=[\s/>])([^<>]*)>(?:\s*<(?:\w+:)?v>\s*(\d{1,9})\s*<)?")
_PLACE = re.compile(rb"\sr\s*=\s*[\"']([A-Za-z]*)(\d+)")
_SHARED = re.compile(rb"\st\s*=\s*[\"']s[\"']")
_STRING = re.compile(rb"<(?:\w+:)?si[\s/>]")
_MARKUP = 16  # bytes around each shared string
_REMEDY = "is not a workbook that can be read ({}). Save it again."


def xlsx_sheets(archive: zipfile.ZipFile, budget: Budget) -> Iterator[tuple[str, Rows]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(_measured(archive, budget))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            first = 1 + (sheet.start or (0, 0))[0]
            yield title, Rows.of_cells(dict(enumerate(sheet.to_python(), first)))
    except CalamineError as error:
        raise InputError(_REMEDY.format(error)) from None


def _measured(archive: zipfile.ZipFile, budget: Budget) -> io.BytesIO:
    """A copy, as calamine refuses the slightly wrong archives that some banks write."""
    packed, names, lengths = io.BytesIO(), list(dict.fromkeys(archive.namelist())), [0]
    with zipfile.ZipFile(packed, "w") as copy:
        for name in sorted(names, key=lambda name: "sharedstrings" not in name.lower()):
            copy.writestr(name, content := archive.read(name))
            if "sharedstrings" in name.lower():
                starts = [*(match.start() for match in _STRING.finditer(content)), len(content)]
                lengths = [max(b - a - _MARKUP, 0) for a, b in pairwise(starts)] or [0]
            elif b"sheetData" in content:
                _measure(content, lengths, budget)
    packed.seek(0)
    return packed


def _measure(sheet: bytes, lengths: list[int], budget: Budget) -> None:
    """calamine sets aside every cell up to the furthest, and copies a shared string into each."""
    row = column = rows = columns = text = 0
    longest = max(lengths)
    for tag, attributes, value in map(re.Match.groups, _TAG.finditer(sheet)):
        # A row or a cell that gives no place follows the one before.
        letters, digits = place.groups() if (place := _PLACE.search(attributes)) else (b"", b"")
        if tag == b"row":
            row, column = int(digits[:12] or row + 1), 0
            continue
        column = _column_number(letters[:8]) if letters else column + 1
        if attributes.endswith(b"/"):
            continue
        if (own := int(digits[:12] or row)) > rows or column > columns:
            rows, columns = max(rows, own), max(columns, column)
            budget.check_shape(rows, columns)
        if _SHARED.search(attributes):
            known = value and int(value) < len(lengths)
            text += lengths[int(value)] if known else longest
            budget.check("unpacked bytes", text)
    budget.spend_shape(rows, columns)
    budget.spend("unpacked bytes", text)


@lru_cache(maxsize=2**14)
def _column_number(letters: bytes) -> int:
    return sum((x - 64) * 26**n for n, x in enumerate(reversed(letters.upper())))


def xls_sheets(content: bytes, budget: Budget) -> Iterator[tuple[str, Rows]]:
    """xlrd holds only the cells that are filled, and each shared string once."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 200_000:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    try:
        options = {"on_demand": True, "ragged_rows": True, "logfile": io.StringIO()}
        book = xlrd.open_workbook(file_contents=content, **options)
        for sheet in map(book.sheet_by_index, range(book.nsheets)):
            budget.spend_shape(sheet.nrows, sheet.ncols)
            rows = [
                list(map(value, row)) + [""] * (sheet.ncols - len(row)) for row in sheet.get_rows()
            ]
            budget.spend(
                "unpacked bytes", sum(len(x) for row in rows for x in row if type(x) is str)
            )
            yield sheet.name, Rows.of_cells(dict(enumerate(rows, 1)))
    except InputError:
        raise
    except Exception as error:  # on a damaged file, xlrd raises whatever it runs into
        raise InputError(_REMEDY.format(error)) from None
