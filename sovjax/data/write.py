"""Tables as CSV text, a column at a time."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$)")
_ROWS_AT_ONCE = 100_000


def csv_pieces(table: pd.DataFrame) -> Iterator[str]:
    """`csv_text`, a block of rows at a time."""
    yield ",".join(map(_cell, table.columns)) + "\n"
    for rows in in_blocks(table):
        columns = [_cells(column).fill_null("") for _, column in rows.items()]
        lines = pc.binary_join_element_wise(*columns, ",")
        # A reader would skip an empty line.
        yield joined(pc.if_else(pc.equal(lines, ""), '""', lines), "\n") + "\n"


def csv_text(table: pd.DataFrame) -> str:
    """With an apostrophe before any text, such as =1+1, that a spreadsheet would run."""
    return "".join(csv_pieces(table))


def in_blocks(rows: Any) -> Iterator[Any]:
    return (rows.iloc[n : n + _ROWS_AT_ONCE] for n in range(0, len(rows), _ROWS_AT_ONCE))


def float_texts(values: np.ndarray) -> pa.Array:
    """The shortest that read back exactly, and as floats. Null for NaN."""
    texts = pa.array(values, from_pandas=True).cast(pa.string())
    if (whole := values == np.trunc(values)).any():
        marked = pc.replace_substring_regex(texts.filter(whole), r"^(-?\d+)$", r"\1.0")
        return pc.replace_with_mask(texts, whole, marked)
    return texts


def distinct_texts(column: pd.Series, text_of: Any) -> pa.Array:
    """`text_of` each cell, which is called once for each value. Null for a missing one."""
    codes, distinct = pd.factorize(column)
    if column.dtype.kind == "M":
        distinct = pd.DatetimeIndex(distinct).strftime("%Y-%m-%d")
    texts = pa.array(list(map(text_of, distinct.tolist())), pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def joined(texts: pa.Array, separator: str) -> str:
    return pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), separator)[0].as_py()


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "f":
        return float_texts(column.to_numpy(float, na_value=np.nan))
    return distinct_texts(column, _cell)


def _cell(value: Any) -> str:
    text = f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else str(value)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
