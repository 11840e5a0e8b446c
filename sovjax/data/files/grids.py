"""Read any supported file as grids of cells: one for each sheet or member of an archive."""

import gzip
import io
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sovjax.data.files import text
from sovjax.data.files.frames import frame_in
from sovjax.data.files.limits import LIMITS, Budget, check_limit
from sovjax.data.files.rows import Rows
from sovjax.data.files.workbooks import xls_sheets, xlsx_sheets
from sovjax.errors import InputError

_TABLE = re.compile(r"(?!__MACOSX)(?:.*/)?[^./][^/]*\.(?:csv|tsv|txt|xlsx?)", re.I)


class Grid(NamedTuple):
    name: str  # of the sheet or member; empty for a plain file
    rows: Rows
    separator: str | None = None  # of text


def grids_of(path: Path) -> list[Grid] | pd.DataFrame:
    """Return the file's grids, or a DataFrame if the file stores its header and types."""
    try:
        with path.open("rb") as file:
            content = file.read(LIMITS["bytes"] + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    check_limit("bytes", len(content))
    try:
        frame = frame_in(content)
        return _grids("", content, Budget()) if frame is None else frame
    except InputError:
        raise
    except Exception as error:  # on a damaged file, the readers raise whatever they run into
        raise InputError(f"is damaged or locked ({error!s:.80}). Save it again.") from None


def _grids(name: str, content: bytes, budget: Budget) -> list[Grid]:
    prefix = name and f"{name}/"
    if content.startswith(b"\x1f\x8b") and not name:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LIMITS["bytes"] + 1)
        check_limit("bytes", len(content))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return [Grid(prefix + title, rows) for title, rows in xls_sheets(content, budget)]
    if not content.startswith(b"PK\x03\x04"):
        return [Grid(name, *text.split(text.decode(content), budget))]
    archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile reads no more than the sizes that an archive declares.
    budget.spend("unpacked bytes", sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        return [Grid(prefix + title, rows) for title, rows in xlsx_sheets(archive, budget)]
    if name or "mimetype" in archive.namelist():
        raise InputError("is not a table that sovjax reads. Save it as CSV or xlsx.")
    members = list(dict.fromkeys(filter(_TABLE.fullmatch, archive.namelist())))
    return [grid for member in members for grid in _grids(member, archive.read(member), budget)]
