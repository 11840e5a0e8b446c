"""A job's result as bytes, for a disk or a network. Unlike a pickle, reading one runs no code."""

import io
import json
import math
import sys
import zipfile
from collections import OrderedDict
from typing import Any

import jax
import numpy as np
import pandas as pd

_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple}
_MAPPINGS: dict[str, Any] = {"dict": dict, "OrderedDict": OrderedDict}


class _Arrays:
    """Arrays to be written end to end, which are not copied until then."""

    def __init__(self) -> None:
        self.parts: list[memoryview] = []
        self.size = 0

    def add(self, array: np.ndarray) -> int:
        """Return where the array will start."""
        self.parts.append(array.ravel().view(np.uint8).data)
        self.size += array.nbytes
        return self.size - array.nbytes


def pack(value: Any) -> bytes:
    """Encode arrays, tables, text, bytes and numbers, in containers and sovjax's named tuples."""
    arrays = _Arrays()
    outline = json.dumps(_outline(value, arrays))
    file = io.BytesIO(bytes(len(outline) + arrays.size + 1024))  # so that it need not grow
    with zipfile.ZipFile(file, "w") as archive:  # for its checksums
        archive.writestr("outline", outline)
        with archive.open("arrays", "w", force_zip64=True) as member:
            for part in arrays.parts:
                member.write(part)
    file.truncate()
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return _built(json.loads(archive.read("outline")), archive.read("arrays"))


def is_whole(packed: bytes) -> bool:
    """Return whether the checksums hold, as they may not after a power cut."""
    try:
        return zipfile.ZipFile(io.BytesIO(packed)).testzip() is None
    except (zipfile.BadZipFile, OSError, EOFError, ValueError):
        return False


def _outline(value: Any, arrays: _Arrays) -> Any:
    """Return a JSON scalar, or a list of a kind and its parts."""

    def of(kind: str, *parts: Any) -> list[Any]:
        return [kind, *(_outline(part, arrays) for part in parts)]

    match value:
        case np.ndarray() | np.generic() | jax.Array() if value.dtype != object:
            array = np.asarray(value)
            start = arrays.add(array)
            kind = "scalar" if isinstance(value, np.generic) else "array"
            return of(kind, start, array.dtype.str, *array.shape)
        case bytes():
            return of("bytes", np.frombuffer(value, np.uint8))
        case None | str() | int() | float():
            return value
        case pd.Timestamp() | pd.api.typing.NaTType():
            return of("date", value.to_datetime64())
        case pd.DataFrame():
            columns = (_values(column) for _, column in value.items())
            return of("frame", value.index, list(value.columns), *columns)
        case pd.Series():
            return of("series", value.index, value.name, _values(value))
        case pd.Index() if value.nlevels == 1:
            return of("index", value.name, _values(value))
        case tuple() if hasattr(value, "_fields"):
            return of("record", type(value).__module__, type(value).__name__, *value)
        case list() | tuple():
            return of(type(value).__name__, *value)
        case dict():
            return of(type(value).__name__, *value.items())
    raise TypeError(f"A job returned a {type(value).__name__}, which cannot be saved.")


def _values(column: pd.Series | pd.Index) -> tuple[Any, Any, str]:
    """Return the values, their places if they are the distinct texts, and the type."""
    if isinstance(column.dtype, pd.StringDtype):
        places, distinct = pd.factorize(column, use_na_sentinel=False)
        return distinct.tolist(), places, str(column.dtype)
    plain = isinstance(column.dtype, np.dtype) and column.dtype != object
    return column.to_numpy() if plain else list(column), None, str(column.dtype)


def _series(values: Any, places: np.ndarray | None, dtype: str) -> Any:
    if isinstance(values, np.ndarray):
        return values
    if places is None:
        return pd.Series(values, dtype=dtype)
    return pd.array(values, dtype).take(places)


def _built(outline: Any, arrays: Any) -> Any:
    if not isinstance(outline, list):
        return outline
    kind, *parts = outline[0], *(_built(part, arrays) for part in outline[1:])
    match kind:
        case "array" | "scalar":
            start, dtype, *shape = parts
            array = np.frombuffer(arrays, dtype, math.prod(shape), start).reshape(shape).copy()
            return array[... if kind == "array" else ()]
        case "bytes":
            return parts[0].tobytes()
        case "date":
            return pd.Timestamp(parts[0])
        case "frame":
            index, names, *columns = parts
            series = (_series(*column) for column in columns)
            table = pd.DataFrame(
                dict(zip(names, series, strict=True)), range(len(index)), copy=False
            )
            table.index = index
            return table
        case "series":
            return pd.Series(_series(*parts[2]), name=parts[1]).set_axis(parts[0])
        case "index":
            return pd.Index(_series(*parts[1]), parts[1][2], name=parts[0])
        case "record":
            module, name, *fields = parts
            record = getattr(sys.modules[module], name)
            if not (record.__module__.startswith("sovjax.") and issubclass(record, tuple)):
                raise TypeError(f"{module}.{name} is not one of sovjax's named tuples.")
            return record._make(fields)
    return (_SEQUENCES | _MAPPINGS)[kind](parts)
