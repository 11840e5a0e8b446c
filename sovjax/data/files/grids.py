"""Read any supported file as grids of cells: one for each sheet or member of an archive."""

import gzip
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sovjax.data.files import text
from sovjax.data.files.limits import LIMITS, Budget, check_limit
from sovjax.data.files.rows import Rows
from sovjax.data.files.workbooks import xls_sheets, xlsx_sheets
from sovjax.errors import InputError

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")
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
        frame = _frame_in(content)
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


def _frame_in(content: bytes) -> pd.DataFrame | None:
    """Return the table in a parquet or Stata file, or None for any other kind of file."""
    if content.startswith(b"PAR1"):
        return _parquet(content, Budget())
    return _stata(content, Budget()) if _STATA.match(content) else None


def _parquet(content: bytes, budget: Budget) -> pd.DataFrame:
    from pyarrow import parquet

    schema = parquet.ParquetFile(io.BytesIO(content)).schema
    # As dictionaries, so that one long string is not copied to every row.
    text = [column.path for column in schema if column.physical_type == "BYTE_ARRAY"]
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=text)
    budget.spend_shape(file.metadata.num_rows, file.metadata.num_columns)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_limit("unpacked bytes", sum(group.total_byte_size for group in groups))
    return _counted(file.read().to_pandas(), budget)


def _stata(content: bytes, budget: Budget) -> pd.DataFrame:
    # As objects, for the same reason.
    with (
        warnings.catch_warnings(action="ignore"),
        pd.option_context("future.infer_string", False),
        pd.read_stata(io.BytesIO(content), iterator=True) as reader,
    ):
        columns = len(reader.variable_labels())
        check_limit("columns", columns)
        frame = reader.read(LIMITS["cells"] // columns + 1)  # type: ignore[attr-defined]
    budget.spend_shape(*frame.shape)
    return _counted(frame, budget)


def _counted(frame: pd.DataFrame, budget: Budget) -> pd.DataFrame:
    for _, column in frame.select_dtypes(exclude=["number", "datetime", "bool"]).items():
        counts = column.value_counts().items()
        budget.spend("unpacked bytes", sum(count * len(str(text)) for text, count in counts))
    return frame
