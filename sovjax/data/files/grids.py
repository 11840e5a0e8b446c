"""Any supported file as grids of cells: one for each sheet, or for each file of an archive."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sovjax.data.files import text
from sovjax.data.files.frames import frame_in
from sovjax.data.files.limits import LIMITS, Budget, check_limit
from sovjax.data.files.rows import Rows
from sovjax.data.files.workbooks import xls_sheets, xlsx_sheets
from sovjax.errors import InputError

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)
_TABLE = re.compile(r"(?!__MACOSX)(?:.*/)?[^./][^/]*\.(?:csv|tsv|txt|xlsx?)", re.I)


class Grid(NamedTuple):
    name: str  # of the sheet or member; empty for a plain file
    rows: Rows
    separator: str | None = None  # of text
    remark: str = ""


def grids_of(path: Path) -> list[Grid] | pd.DataFrame:
    """A file that has its own header and types comes as a table."""
    try:
        check_limit("bytes", path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(LIMITS["bytes"] + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    check_limit("bytes", len(content))
    if (frame := frame_in(content)) is not None:
        return frame
    try:
        return _grids("", content, Budget())
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"is damaged or locked ({error}). Download or save it again.") from None


def _grids(name: str, content: bytes, budget: Budget) -> list[Grid]:
    if content.startswith(b"\x1f\x8b") and not name:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LIMITS["bytes"] + 1)
        check_limit("bytes", len(content))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _sheets(name, xls_sheets(content, budget))
    if not content.startswith(b"PK\x03\x04"):
        budget.check("rows", max(map(content.count, (b"\n", b"\r"))))
        decoded, remark = text.decode(content)
        return [Grid(name, *text.split(decoded, budget), remark)]
    archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile reads no more than the sizes that an archive declares.
    budget.spend("unpacked bytes", sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        return _sheets(name, xlsx_sheets(archive, budget))
    if name or "mimetype" in archive.namelist():
        raise InputError("is not a table that sovjax reads. Save it as CSV or xlsx.")
    members = list(dict.fromkeys(filter(_TABLE.fullmatch, archive.namelist())))
    return [grid for member in members for grid in _grids(member, archive.read(member), budget)]


def _sheets(name: str, sheets: Iterable[tuple[str, Rows]]) -> list[Grid]:
    return [Grid(f"{name}/{title}" if name else title, rows) for title, rows in sheets]
