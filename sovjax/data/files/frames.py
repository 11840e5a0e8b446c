"""Read parquet and Stata files, which store their header and types."""

import io
import re
import warnings

import pandas as pd

from sovjax.data.files.limits import LIMITS, Budget, check_limit

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")


def frame_in(content: bytes) -> pd.DataFrame | None:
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
