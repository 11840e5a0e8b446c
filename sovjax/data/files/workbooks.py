"""Read a workbook's sheets, measuring each first, since a small file can describe a vast one.

A workbook holds 0.112 where it shows 11.2%. Such a cell is read as it is shown.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree

from sovjax.data.files.limits import Budget
from sovjax.data.files.rows import Rows

_TAG = re.compile(rb"<(?:\w+:)?(row|c)(?=[\s/>])([^<>]*)>")
_PLACE = re.compile(rb"\sr\s*=\s*[\"']([A-Za-z]*)(\d+)")
_SHARED = re.compile(rb"\st\s*=\s*[\"']s[\"'][^<>]*>(?:\s*<(?:\w+:)?v>(\d{1,9})<)?")
_STRING = re.compile(rb"<(?:\w+:)?si[\s/>]")
# A cell's tag, its style, its attributes, any formula, and its number.
_CELL = re.compile(
    rb"(<(?:\w+:)?c)(?=[^<>]*\ss=.(\d+))(\s[^<>]*[^/<>])>"
    rb"(\s*(?:<[\w:]*f\b[^<]*(?:</[\w:]*f>\s*)?)?<[\w:]*v>)(-?\d[\d.eE+-]*)(?=<)"
)


def xlsx_sheets(archive: zipfile.ZipFile, budget: Budget) -> Iterator[tuple[str, Rows]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(_checked_copy(archive, budget))
    for title in book.sheet_names:
        with warnings.catch_warnings(action="ignore"):  # of an option that older versions lack
            sheet = book.get_sheet_by_name(title)
        yield title, Rows.of_cells(sheet.to_python(), 1 + (sheet.start or (0, 0))[0])


def _checked_copy(archive: zipfile.ZipFile, budget: Budget) -> io.BytesIO:
    """Check the sizes and repack the archive, since calamine refuses some that banks write."""
    packed = io.BytesIO()
    names = set(archive.namelist())
    strings = b"".join(archive.read(name) for name in names if "sharedstrings" in name.lower())
    lengths = {b"%d" % n: len(text) for n, text in enumerate(_STRING.split(strings)[1:])}
    styles = _percent_styles(archive.read("xl/styles.xml")) if "xl/styles.xml" in names else set()
    with zipfile.ZipFile(packed, "w") as copy:
        for name in names:
            if b"sheetData" in (content := archive.read(name)):
                _check_size(content, lengths, budget)
                content = _with_percent_signs(content, styles) if styles else content
            copy.writestr(name, content)
    return io.BytesIO(packed.getvalue())


def _check_size(sheet: bytes, lengths: dict[bytes, int], budget: Budget) -> None:
    """Count every cell up to the furthest, and every use of a shared string, as calamine does."""
    row = column = rows = columns = 0
    for tag, attributes in map(re.Match.groups, _TAG.finditer(sheet)):
        # A row or a cell that gives no place follows the one before.
        letters, digits = place.groups() if (place := _PLACE.search(attributes)) else (b"", b"")
        if tag == b"row":
            row = int(digits[:12] or row + 1)
            column = 0
            continue
        column = _column_number(letters[:8]) if letters else column + 1
        if not attributes.endswith(b"/"):
            rows = max(rows, int(digits[:12] or row))
            columns = max(columns, column)
    budget.spend_shape(rows, columns)
    longest = max(lengths.values(), default=0)
    budget.spend("unpacked bytes", sum(lengths.get(x[1], longest) for x in _SHARED.finditer(sheet)))


@lru_cache(maxsize=2**14)
def _column_number(letters: bytes) -> int:
    return sum((x - 64) * 26**n for n, x in enumerate(reversed(letters.upper())))


def xls_sheets(content: bytes, budget: Budget) -> Iterator[tuple[str, Rows]]:
    """Yield each sheet. xlrd holds only the cells that are filled, and each shared string once."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 200_000:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in styles:
            return _as_shown(cell.value)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    options = {"on_demand": True, "ragged_rows": True, "formatting_info": True}
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)
    formats = {key for key, entry in book.format_map.items() if _is_percent(entry.format_str or "")}
    styles = {style.xf_index for style in book.xf_list if style.format_key in formats}
    for sheet in map(book.sheet_by_index, range(book.nsheets)):
        budget.spend_shape(sheet.nrows, sheet.ncols)
        rows = [[*map(value, row), *[""] * (sheet.ncols - len(row))] for row in sheet.get_rows()]
        budget.spend("unpacked bytes", sum(len(x) for row in rows for x in row if type(x) is str))
        yield sheet.name, Rows.of_cells(rows, 1)


def _is_percent(number_format: str) -> bool:
    # A sign that is quoted or escaped is only printed, and scales nothing.
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _as_shown(value: float) -> str:
    return f"{100 * value:.15g}%"


def _percent_styles(styles: bytes) -> set[int]:
    root = ElementTree.fromstring(styles)
    formats = {"9": "0%", "10": "0.00%"}  # which are built in
    formats |= {x.attrib["numFmtId"]: x.attrib["formatCode"] for x in root.findall("{*}numFmts/*")}
    codes = (formats.get(style.get("numFmtId", ""), "") for style in root.findall("{*}cellXfs/*"))
    return {n for n, code in enumerate(codes) if _is_percent(code)}


def _with_percent_signs(sheet: bytes, styles: set[int]) -> bytes:
    """Turn the numbers in these styles into text, since calamine does not report formats."""

    def shown(cell: re.Match[bytes]) -> bytes:
        tag, style, attributes, formula, number = cell.groups()
        attributes = re.sub(rb"\st=.n.", b"", attributes)
        if int(style) not in styles or b" t=" in attributes:
            return cell[0]
        return tag + attributes + b' t="str">' + formula + _as_shown(float(number)).encode()

    return _CELL.sub(shown, sheet)
