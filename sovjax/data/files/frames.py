"""Files that have their own header and types: parquet and Stata."""

import io
import re
import warnings
from contextlib import suppress
from itertools import repeat

import pandas as pd

from sovjax.data.files.limits import Budget, check_limit
from sovjax.errors import InputError

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")
_CELLS_AT_ONCE = 1_000_000


def frame_in(content: bytes) -> pd.DataFrame | None:
    """None for any other kind of file."""
    if not (content.startswith(b"PAR1") or _STATA.match(content)):
        return None
    try:
        return (_parquet if content.startswith(b"PAR1") else _stata)(content, Budget())
    except InputError:
        raise
    except Exception as error:  # on a damaged file, the readers raise whatever they run into
        raise InputError(f"is damaged ({error!r:.80}). Download or save it again.") from None


def _parquet(content: bytes, budget: Budget) -> pd.DataFrame:
    from pyarrow import parquet

    schema = parquet.ParquetFile(io.BytesIO(content)).schema
    # As dictionaries, so that one long string is not copied to every row.
    text = [column.path for column in schema if column.physical_type == "BYTE_ARRAY"]
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=text)
    budget.spend_shape(file.metadata.num_rows, file.metadata.num_columns)
    groups = list(map(file.metadata.row_group, range(file.num_row_groups)))
    check_limit("unpacked bytes", sum(group.total_byte_size for group in groups))
    return _counted(file.read().to_pandas(), budget)


def _stata(content: bytes, budget: Budget) -> pd.DataFrame:
    parts: list[pd.DataFrame] = []
    # As objects, for the same reason.
    with (
        warnings.catch_warnings(action="ignore"),
        pd.option_context("future.infer_string", False),
        pd.read_stata(io.BytesIO(content), iterator=True) as reader,
    ):
        columns = len(reader.variable_labels())
        check_limit("columns", columns)
        with suppress(StopIteration):
            while len(part := reader.read(_CELLS_AT_ONCE // columns)):  # type: ignore[attr-defined]
                budget.spend_shape(*part.shape)
                parts.append(_counted(part, budget))
    return pd.concat(parts) if parts else pd.DataFrame()


def _counted(frame: pd.DataFrame, budget: Budget) -> pd.DataFrame:
    for _, column in frame.select_dtypes(exclude=["number", "datetime", "bool"]).items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            counts = column.value_counts().items()
        else:
            counts = zip(column, repeat(1))
        budget.spend(
            "unpacked bytes", sum(n * len(x) for x, n in counts if isinstance(x, str | bytes))
        )
    return frame
