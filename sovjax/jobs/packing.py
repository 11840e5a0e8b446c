"""A job's result as bytes, for a disk or a network. Unlike a pickle, reading one runs no code."""

import io
import json
import sys
import zipfile
from collections import OrderedDict
from typing import Any

import jax
import numpy as np
import pandas as pd

_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple}
_MAPPINGS: dict[str, Any] = {"dict": dict, "OrderedDict": OrderedDict}


def pack(value: Any) -> bytes:
    """Arrays, tables, text and numbers, in lists, dicts, tuples and sovjax's named tuples."""
    arrays: list[np.ndarray] = []
    outline, file = json.dumps(_outline(value, arrays)), io.BytesIO()
    np.savez(file, *arrays, outline=np.frombuffer(outline.encode(), np.uint8))
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return _built(json.loads(arrays["outline"].tobytes()), arrays)


def is_whole(packed: bytes) -> bool:
    """Whether the checksums hold, as they may not after a power cut."""
    try:
        return zipfile.ZipFile(io.BytesIO(packed)).testzip() is None
    except (zipfile.BadZipFile, OSError, EOFError, ValueError):
        return False


def _outline(value: Any, arrays: list[np.ndarray]) -> Any:
    """A JSON scalar, or a list of a kind and its parts."""

    def of(kind: str, *parts: Any) -> list[Any]:
        return [kind, *(_outline(part, arrays) for part in parts)]

    match value:
        case np.ndarray() | np.generic() | jax.Array() if value.dtype != object:
            arrays.append(np.asarray(value))
            return ["scalar" if isinstance(value, np.generic) else "array", len(arrays) - 1]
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


def _values(column: pd.Series | pd.Index) -> tuple[Any, str]:
    plain = isinstance(column.dtype, np.dtype) and column.dtype != object
    return column.to_numpy() if plain else list(column), str(column.dtype)


def _built(outline: Any, arrays: Any) -> Any:
    if not isinstance(outline, list):
        return outline
    kind, *parts = outline[0], *(_built(part, arrays) for part in outline[1:])
    match kind:
        case "array" | "scalar":
            return arrays[f"arr_{parts[0]}"][... if kind == "array" else ()]
        case "date":
            return pd.Timestamp(parts[0])
        case "frame":
            index, names, *columns = parts
            series = (pd.Series(values, dtype=dtype) for values, dtype in columns)
            table = pd.DataFrame(dict(zip(names, series, strict=True)), range(len(index)))
            return table.set_axis(index)
        case "series":
            return pd.Series(parts[2][0], parts[0], parts[2][1], parts[1])
        case "index":
            return pd.Index(parts[1][0], parts[1][1], name=parts[0])
        case "record":
            module, name, *fields = parts
            record = getattr(sys.modules[module], name)
            if not (record.__module__.startswith("sovjax.") and issubclass(record, tuple)):
                raise TypeError(f"{module}.{name} is not one of sovjax's named tuples.")
            return record._make(fields)
    return (_SEQUENCES | _MAPPINGS)[kind](parts)
