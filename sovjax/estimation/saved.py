"""The files of a saved fit. `fit.json` holds everything; the CSV files are copies for people."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sovjax.errors import InputError
from sovjax.estimation.folder import check_writable, replace_files
from sovjax.estimation.procedure import COMMON_TABLES

FORMAT = "sovjax fit"
FORMAT_VERSION = 1
_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$)")
_INDEX = "fit.json"
_PLAIN_FIELDS = {"model": str, "versions": dict, "settings": dict, "failures": dict}
_TYPES = {"M": "date", "f": "number", "i": "integer", "b": "boolean"}
_DTYPES = {"date": "datetime64[s]", "number": "float64", "integer": "int64", "boolean": "bool"}


def check_destination(directory: Path, tables: Iterable[str]) -> None:
    """Raise now if saving these tables would be refused later."""
    check_writable(directory, [_INDEX, *map(_file_name, tables)], _own_files(directory))


def write(directory: Path, fields: Mapping[str, Any]) -> None:
    """Save the fields of a `Fit`."""
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **{name: fields[name] for name in (*_PLAIN_FIELDS, "warnings")},
        "tables": {name: _encode(table) for name, table in fields["tables"].items()},
        "panel": _encode(fields["panel"]),
    }
    entries = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    files = {_INDEX: "{\n" + ",\n".join(entries) + "\n}\n"}
    files |= {_file_name(name): csv_text(table) for name, table in fields["tables"].items()}
    replace_files(directory, files, _own_files(directory))


def read(path: Path) -> dict[str, Any]:
    """The fields of the `Fit` that is saved at `path`."""
    path = path / _INDEX if path.is_dir() else path
    document = _document(path)
    try:
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {document['format_version']}, and this sovjax reads "
                f"up to {FORMAT_VERSION}. Upgrade sovjax."
            )
        tables = document["tables"]
        names = dict.fromkeys([*tables, *COMMON_TABLES])
        return {
            **{name: kind(document[name]) for name, kind in _PLAIN_FIELDS.items()},
            "warnings": tuple(document["warnings"]),
            "tables": {name: _decode(tables[name]) for name in names},
            "panel": _decode(document["panel"]),
        }
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Run the fit again.") from None


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Give the directory of a saved fit."
        ) from None
    except ValueError:
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a whole sovjax fit. Give the directory of a saved fit.")
    return document


def _own_files(directory: Path) -> set[str]:
    try:
        tables = _document(directory / _INDEX).get("tables")
    except InputError:
        return set()
    return {_INDEX, *map(_file_name, tables if isinstance(tables, dict) else ())}


def _file_name(table: str) -> str:
    return f"{table}.csv"


def _encode(table: pd.DataFrame) -> dict[str, Any]:
    return {str(name): _encode_column(column) for name, column in table.items()}


def _encode_column(column: pd.Series) -> dict[str, Any]:
    kind = _TYPES.get(column.dtype.kind, "text")
    values = (column.dt.strftime("%Y-%m-%d") if kind == "date" else column).tolist()
    if kind == "number":
        # JSON has neither NaN nor infinity.
        values = [x if np.isfinite(x) else None if np.isnan(x) else str(x) for x in values]
    return {"type": kind, "values": values}


def _decode(columns: Mapping[str, Any]) -> pd.DataFrame:
    def values(column: Mapping[str, Any]) -> Any:
        if column["type"] == "text":
            return column["values"]
        return np.array(column["values"], _DTYPES[column["type"]])

    return pd.DataFrame({name: values(column) for name, column in columns.items()})


def csv_text(table: pd.DataFrame) -> str:
    """With an apostrophe before any text, such as =1+1, that a spreadsheet would run."""

    def safe(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    text = {n: column.map(safe) for n, column in table.items() if column.dtype.kind not in _TYPES}
    table = table.assign(**{str(name): column for name, column in text.items()}).rename(
        columns=safe
    )
    return table.to_csv(index=False, date_format="%Y-%m-%d", lineterminator="\n")
