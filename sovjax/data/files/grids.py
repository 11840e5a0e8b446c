"""Any supported file as grids of cells: one for each sheet, or for each file of an archive."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sovjax.data.files import text
from sovjax.data.files.limits import LIMITS, check_limit, check_shape
from sovjax.data.files.rows import Rows
from sovjax.errors import InputError

_CELL = re.compile(rb"<(?:\w+:)?c [^>]*?\br=[\"']([A-Z]+)(\d+)[\"'][^>]*[^/]>")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, NotImplementedError)


class Grid(NamedTuple):
    name: str  # of the sheet or member; empty for a plain file
    rows: Rows
    separator: str | None = None  # of text
    remark: str = ""


def grids_of(path: Path) -> list[Grid] | pd.DataFrame:
    """Parquet has its own header and types, and so comes as a table."""
    try:
        check_limit("bytes", path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(LIMITS["bytes"] + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    check_limit("bytes", len(content))
    try:
        return _parquet(content) if content.startswith(b"PAR1") else _grids("", content)
    except _DAMAGE as error:
        raise InputError(f"is damaged or locked ({error}). Download or save it again.") from None


def _grids(name: str, content: bytes) -> list[Grid]:
    if content.startswith(b"\x1f\x8b") and not name:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LIMITS["bytes"] + 1)
        check_limit("bytes", len(content))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _sheets(name, content)
    if not content.startswith(b"PK\x03\x04"):
        decoded, remark = text.decode(content)
        return [Grid(name, *text.split(decoded), remark)]
    archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile reads no more than the sizes that an archive declares.
    check_limit("unpacked bytes", sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        return _sheets(name, _repacked(archive))
    if name or "mimetype" in archive.namelist():
        raise InputError("is not a table that sovjax reads. Save it as CSV or xlsx.")
    tables = r"(?!__MACOSX)(?:.*/)?[^./][^/]*\.(?:csv|tsv|txt|xlsx?)"
    members = [each for each in archive.namelist() if re.fullmatch(tables, each, re.I)]
    return [grid for member in members for grid in _grids(member, archive.read(member))]


def _repacked(archive: zipfile.ZipFile) -> bytes:
    """calamine refuses the slightly wrong archives that some banks write. It also sets aside
    memory for every cell up to the furthest, and would abort on a stray one."""
    packed, cells = io.BytesIO(), 0
    with zipfile.ZipFile(packed, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, content := archive.read(name))
            rows, letters = 0, b""
            for match in _CELL.finditer(content):
                rows = max(rows, int(match[2]))
                if (len(match[1]), match[1]) > (len(letters), letters):
                    letters = match[1]
            columns = sum((x - 64) * 26**n for n, x in enumerate(reversed(letters)))
            check_shape(rows, columns)
            check_limit("cells", cells := cells + rows * columns)
    return packed.getvalue()


def _sheets(name: str, content: bytes) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    grids, cells = [], 0
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            check_shape(sheet.height, sheet.width)
            check_limit("cells", cells := cells + sheet.height * sheet.width)
            rows = dict(enumerate(sheet.to_python(), 1 + (sheet.start or (0, 0))[0]))
            grids.append(Grid(f"{name}/{title}" if name else title, Rows.of_cells(rows)))
    except CalamineError as error:
        raise InputError(f"is not a workbook that can be read ({error}). Save it again.") from None
    return grids


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=_text_columns(content))
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_limit("unpacked bytes", sum(group.total_byte_size for group in groups))
        return file.read().to_pandas()
    except pyarrow.ArrowException as error:
        raise InputError(f"is damaged ({error}). Download or save it again.") from None


def _text_columns(content: bytes) -> list[str]:
    """Read as dictionaries, so that one long string is not copied to every row."""
    from pyarrow import parquet

    schema = parquet.ParquetFile(io.BytesIO(content)).schema
    return [column.path for column in schema if column.physical_type == "BYTE_ARRAY"]
