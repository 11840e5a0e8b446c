"""The files of a saved result. One JSON file holds it all; the CSV files are copies for people."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.errors import InputError
from sovjax.estimation.folder import check_writable, replace_files
from sovjax.estimation.procedure import COMMON_TABLES

_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$)")
_PLAIN_FIELDS = {"model": str, "versions": dict, "settings": dict, "failures": dict}
_TYPES = {"M": "date", "f": "number", "i": "integer", "b": "boolean"}
_DTYPES = {"date": "datetime64[s]", "number": "float64", "integer": "int64", "boolean": "bool"}


class Format(NamedTuple):
    name: str
    version: int
    tables: tuple[str, ...]  # that every such file has

    @property
    def file(self) -> str:
        return f"{self.name}.json"


FIT = Format("fit", 1, COMMON_TABLES)


def check_destination(directory: Path, tables: Iterable[str], kind: Format = FIT) -> None:
    """Raise now if saving these tables would be refused later."""
    check_writable(directory, [kind.file, *map(_file_name, tables)], _own_files(directory, kind))


def write(directory: Path, fields: Mapping[str, Any], kind: Format = FIT) -> None:
    """Save the fields of a `Fit` or a `Posterior`."""
    document = {
        "format": f"sovjax {kind.name}",
        "format_version": kind.version,
        **{name: fields[name] for name in (*_PLAIN_FIELDS, "warnings")},
        "tables": {name: _encode(table) for name, table in fields["tables"].items()},
        "panel": _encode(fields["panel"]),
    }
    entries = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    files = {kind.file: "{\n" + ",\n".join(entries) + "\n}\n"}
    files |= {_file_name(name): csv_text(table) for name, table in fields["tables"].items()}
    replace_files(directory, files, _own_files(directory, kind))


def read(path: Path, kind: Format = FIT) -> dict[str, Any]:
    """The fields of the result that is saved at `path`."""
    path = path / kind.file if path.is_dir() else path
    document = _document(path, kind)
    try:
        if document["format_version"] > kind.version:
            raise InputError(
                f"{path} has format version {document['format_version']}, and this sovjax reads "
                f"up to {kind.version}. Upgrade sovjax."
            )
        tables = document["tables"]
        names = dict.fromkeys([*tables, *kind.tables])
        return {
            **{name: plain(document[name]) for name, plain in _PLAIN_FIELDS.items()},
            "warnings": tuple(document["warnings"]),
            "tables": {name: _decode(tables[name]) for name in names},
            "panel": _decode(document["panel"]),
        }
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Make the {kind.name} again.") from None


def _document(path: Path, kind: Format) -> dict[str, Any]:
    remedy = f"Give the directory of a saved {kind.name}."
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). {remedy}") from None
    except ValueError:
        document = None
    if not isinstance(document, dict) or document.get("format") != f"sovjax {kind.name}":
        raise InputError(f"{path} is not a whole sovjax {kind.name}. {remedy}")
    return document


def _own_files(directory: Path, kind: Format) -> set[str]:
    try:
        tables = _document(directory / kind.file, kind).get("tables")
    except InputError:
        return set()
    return {kind.file, *map(_file_name, tables if isinstance(tables, dict) else ())}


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
