"""Tables as CSV text, a column at a time."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$)")
_ROWS_AT_ONCE = 8_000  # few enough that a wide table's text stays in memory that is already mapped


def csv_pieces(table: pd.DataFrame) -> Iterator[str]:
    """Yield `csv_text`, a block of rows at a time."""
    yield ",".join(map(_cell, table.columns)) + "\n"
    for rows in in_blocks(table):
        lines = pc.binary_join_element_wise(*_cells(rows), ",")
        # A reader would skip an empty line.
        yield joined(pc.if_else(pc.equal(lines, ""), '""', lines), "\n") + "\n"


def csv_text(table: pd.DataFrame) -> str:
    """Return CSV, with an apostrophe before text such as =1+1 that a spreadsheet would run."""
    return "".join(csv_pieces(table))


def in_blocks(rows: Any) -> Iterator[Any]:
    return (rows.iloc[n : n + _ROWS_AT_ONCE] for n in range(0, len(rows), _ROWS_AT_ONCE))


def json_floats(values: np.ndarray) -> bytes:
    """Return the shortest digits that read back exactly. NaN is null, and infinity "inf"."""
    if (infinite := np.isinf(values)).any():
        return orjson.dumps(np.where(infinite, values.astype(str), values.astype(object)).tolist())
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)


def distinct_texts(column: pd.Series, text_of: Any) -> pa.Array:
    """Return `text_of` each cell, or null if it is missing. It is called once for each value."""
    codes, distinct = pd.factorize(column)
    if column.dtype.kind == "M":
        days = pa.array(distinct.to_numpy().astype("M8[D]")).cast(pa.string())
        quote = text_of("")[:1]
        texts = pc.binary_join_element_wise(quote, days, quote, "")
    else:
        texts = pa.array(list(map(text_of, distinct.tolist())), pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def joined(texts: pa.Array, separator: str) -> str:
    return pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), separator)[0].as_py()


def _cells(rows: pd.DataFrame) -> Iterator[pa.Array]:
    """Return each column's cells, with neighbouring columns of floats already joined."""
    columns = (column for _, column in rows.items())
    for are_floats, run in groupby(columns, lambda column: column.dtype.kind == "f"):
        if are_floats:
            values = np.column_stack([column.to_numpy(float, na_value=np.nan) for column in run])
            text = json_floats(values)[2:-2]
            text = (
                text if np.isfinite(values).all() else text.replace(b"null", b"").replace(b'"', b"")
            )
            yield pa.array(text.split(b"],["), pa.string())
        else:
            yield from (distinct_texts(column, _cell).fill_null("") for column in run)


def _cell(value: Any) -> str:
    text = f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else str(value)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
