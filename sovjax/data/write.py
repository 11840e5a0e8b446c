"""Tables as CSV, and columns as JSON, in pieces so that a large one is never in memory as text."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$)")
_CELLS_AT_ONCE = 200_000  # few enough that their text stays in memory that is already mapped

Piece = bytes | memoryview
_Cells = Callable[[slice], pa.Array]  # gives the text of some rows


def csv_pieces(table: pd.DataFrame) -> Iterator[Piece]:
    """Yield `csv_text` as UTF-8, a block of rows at a time."""
    yield (",".join(map(_cell, table.columns)) + "\n").encode()
    runs: list[_Cells] = []
    columns = (column for _, column in table.items())
    for are_floats, run in groupby(columns, lambda column: column.dtype.kind == "f"):
        if are_floats:
            runs.append(_float_cells(list(run)))
        else:
            runs += [_cells(column, _cell, "") for column in run]
    for rows in _blocks(*table.shape):
        *others, last = (cells(rows) for cells in runs)
        if table.shape[1] == 1:  # a reader would skip an empty line
            last = pc.if_else(pc.equal(last, ""), '""', last)
        parts = [part for cells in others for part in (cells, ",")]
        yield _end_to_end(pc.binary_join_element_wise(*parts, last, "\n", ""))


def csv_text(table: pd.DataFrame) -> str:
    """Return CSV, with an apostrophe before text such as =1+1 that a spreadsheet would run."""
    return b"".join(csv_pieces(table)).decode()


def json_pieces(column: pd.Series) -> Iterator[Piece]:
    """Yield the values as a JSON list."""
    text_of = _json_numbers(column) if column.dtype.kind == "f" else _json_texts(column)
    yield b"["
    for rows in _blocks(len(column), 1):
        yield from (b",", text_of(rows)) if rows.start else (text_of(rows),)
    yield b"]"


def _json_numbers(column: pd.Series) -> Callable[[slice], Piece]:
    values = column.to_numpy(float, na_value=np.nan)
    return lambda rows: memoryview(_json_floats(values[rows]))[1:-1]


def _json_texts(column: pd.Series) -> Callable[[slice], Piece]:
    cells = _cells(column, lambda value: json.dumps(value) + ",", "null,")
    return lambda rows: _end_to_end(cells(rows))[:-1]


def _blocks(length: int, width: int) -> Iterator[slice]:
    step = max(_CELLS_AT_ONCE // max(width, 1), 1)
    return (slice(first, first + step) for first in range(0, length, step))


def _json_floats(values: np.ndarray) -> bytes:
    """Return the shortest digits that read back exactly. NaN is null, and infinity "inf"."""
    if (infinite := np.isinf(values)).any():
        return orjson.dumps(np.where(infinite, values.astype(str), values.astype(object)).tolist())
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)


def _float_cells(columns: list[pd.Series]) -> _Cells:
    """Write neighbouring columns of floats together, as JSON's rows are nearly CSV's."""
    by_column = [column.to_numpy(float, na_value=np.nan) for column in columns]

    def cells(rows: slice) -> pa.Array:
        values = np.array([column[rows] for column in by_column]).T.copy()
        text = _json_floats(values)
        if not np.isfinite(values).all():
            text = text.replace(b"null", b"").replace(b'"', b"")
        ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("]"))[:-1]
        starts = np.append(len("[["), ends[:-1] + len("],["))
        offsets = np.column_stack([starts, ends]).astype(np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
        with_brackets = pa.Array.from_buffers(pa.string(), offsets.size - 1, buffers)
        return with_brackets.take(np.arange(0, offsets.size, 2))

    return cells


def _cells(column: pd.Series, text_of: Callable[[Any], str], missing: str) -> _Cells:
    """Write a column of anything but floats. `text_of` is called once for each distinct value."""
    codes, distinct = pd.factorize(column)
    values = (
        distinct.to_numpy().astype("M8[D]").astype(str) if column.dtype.kind == "M" else distinct
    )
    texts = pa.array([missing, *map(text_of, values.tolist())], pa.string())
    return lambda rows: texts.take(codes[rows] + 1)


def _end_to_end(texts: pa.Array) -> memoryview:
    """Return the bytes of a new array's strings, which Arrow keeps one after another."""
    _, offsets, content = texts.buffers()
    return memoryview(content)[: np.frombuffer(offsets, np.int32)[len(texts)]]


def _cell(value: Any) -> str:
    text = f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else str(value)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
