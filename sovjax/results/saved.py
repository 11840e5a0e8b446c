"""The files of a saved result. One JSON file holds it all; the CSV files are copies for people."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.write import Piece, csv_pieces, json_pieces
from sovjax.errors import InputError
from sovjax.fitting.result import Result
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import COMMON_TABLES
from sovjax.notices import Notice
from sovjax.recipes import BUILT_IN, installed_models, spec_for
from sovjax.results.folder import check_replaceable, exclusive, probed, recover, swap_files
from sovjax.screening.screen import LEFT_OUT

_PLAIN_FIELDS = {"model": str, "versions": dict, "settings": dict, "failures": dict}
_TYPES = {"M": "date", "f": "number", "i": "integer", "b": "boolean"}
_DTYPES = {"date": "datetime64[s]", "number": "float64", "integer": "int64", "boolean": "bool"}
# A longer column of numbers is saved in binary, which is several times quicker to write and read.
_LONGEST_LIST = 100_000
_BINARY_NUMBER = "<f8"
_NUMBERS_AT_ONCE = 3 * 2**15  # base 64 pads any piece whose length is not a multiple of 3


class Format(NamedTuple):
    """A kind of saved result."""

    name: str
    version: int
    tables: tuple[str, ...]  # that every such file has

    @property
    def file(self) -> str:
        return f"{self.name}.json"

    @property
    def workbook(self) -> str:
        return f"{self.name}.xlsx"

    def table_file(self, table: str) -> str:
        """Return a CSV file's name. Kinds can share a directory, and each has a `left_out`."""
        return f"{self.name}_{table}.csv" if table == LEFT_OUT and self != FIT else f"{table}.csv"


class OptionalFile(NamedTuple):
    """A file that a result may be saved without."""

    wanted: bool
    render: Callable[[], str | bytes]


REPORT = "report.html"
FIT = Format("fit", 3, COMMON_TABLES)
POSTERIOR = Format("posterior", 3, ("posterior", "draws", "bands", "priors", "checks", "sampler"))
PRICERS = "pricers"  # the table that a posterior of format 1 lacks
BACKTEST = Format("backtest", 2, ("backtest", "predictions"))
PAPERS = "papers"  # the kind of result that `reproduce` writes, which has no JSON file
COMPARISON = "comparison"  # likewise, for `compare`
_FORMATS = (FIT, POSTERIOR, BACKTEST)
_TITLES = {kind.name: f"{kind.name.title()} of " for kind in _FORMATS}


def check_destination(directory: Path, tables: Iterable[str], kind: Format, excel: bool) -> None:
    """Raise now if saving these tables would be refused later."""
    with probed(directory):
        names = [kind.file, page_name(directory, kind.name), *map(kind.table_file, tables)]
        if excel:
            names.append(kind.workbook)
        check_replaceable(directory, names, _saved_files(directory, kind))


def write(
    directory: Path,
    result: Result,
    kind: Format,
    *,
    page: OptionalFile,
    workbook: OptionalFile,
) -> None:
    """Save a result, and its page and workbook if they are wanted or already there."""
    # Before the lock, as a workbook is slow to make and Ctrl-C waits for the lock's release.
    sheets = [workbook.render()] if workbook.wanted else _when_written(workbook)
    with exclusive(directory):
        outdated = _saved_files(directory, kind)
        present = {name for name in outdated if (directory / name).is_file()}
        extras: dict[str, Iterable[str | bytes]] = {}
        if page.wanted or present & {REPORT, f"{kind.name}.html"}:
            extras[page_name(directory, kind.name)] = _when_written(page)
        if workbook.wanted or kind.workbook in present:
            extras[kind.workbook] = sheets
        document = {
            "format": f"sovjax {kind.name}",
            "format_version": kind.version,
            **{name: getattr(result, name) for name in (*_PLAIN_FIELDS, "warnings")},
            "notices": [notice._asdict() for notice in result.notices],
            "files": list(extras),
            "tables": result.tables,
            "panel": result.panel,
        }
        if result._sources:
            document["sources"] = result._sources
        files = {kind.file: _json_pieces(document)}
        files |= {kind.table_file(name): csv_pieces(x) for name, x in result.tables.items()}
        swap_files(directory, {**extras, **files}, outdated)


def page_name(directory: Path, kind: str) -> str:
    """Return "report.html", or a name such as "backtest.html" if another kind came first."""
    return REPORT if kind_of_page(directory / REPORT) in (None, kind) else f"{kind}.html"


def kind_of_page(path: Path) -> str | None:
    """Return the kind of result that a page shows, by its title, or None if it is not ours."""
    if not path.is_file():
        return None
    from sovjax.report import comparison, reproduction

    titles = _TITLES | {PAPERS: reproduction.TITLE, COMPARISON: comparison.TITLE}
    with suppress(OSError), path.open("rb") as page:
        head = page.read(2000).decode(errors="replace")
        return next((kind for kind, title in titles.items() if f"<title>{title}" in head), None)
    return None


def write_page_and_tables(directory: Path, kind: str, page: str, tables: Mapping[str, str]) -> None:
    """Write a result that has no JSON file, replacing only an earlier one of its `kind`."""
    with exclusive(directory):
        files = {page_name(directory, kind): page, **tables}
        swap_files(directory, files, earlier_page_and_tables(directory, kind, list(tables)))


def earlier_page_and_tables(directory: Path, kind: str, tables: Sequence[str]) -> list[str]:
    """Return any earlier page of this `kind`, and the `tables` that came with it."""
    pages = [name for name in (REPORT, f"{kind}.html") if kind_of_page(directory / name) == kind]
    return [*pages, *tables] if pages else []


def read(path: Path, kind: Format, model: ModelSpec | None = None) -> dict[str, Any]:
    """Return the fields of the result that is saved at `path`, whose model may be `model`."""
    path = path / kind.file if path.is_dir() else path
    recover(path.parent)
    document = _document(path, kind)
    try:
        if document["format_version"] > kind.version:
            raise InputError(
                f"{path} has format version {document['format_version']}, and this sovjax reads "
                f"up to {kind.version}. Upgrade sovjax."
            )
        tables = document["tables"]
        names = dict.fromkeys([*tables, *kind.tables])
        fields = {
            **{name: plain(document[name]) for name, plain in _PLAIN_FIELDS.items()},
            "tables": {name: _decode(tables[name]) for name in names},
            "warnings": tuple(map(str, document["warnings"])),
            "notices": tuple(map(_notice, document.get("notices", ()))),
            "panel": _decode(document["panel"]),
            "_sources": {name: _decode(x) for name, x in document.get("sources", {}).items()},
        }
        if lacking := [name for name in kind.tables if "country" not in fields["tables"][name]]:
            raise KeyError(f"{lacking[0]} has no country")
        if "country" not in fields["panel"]:
            raise KeyError("the panel has no country")
        return fields | {"_spec": _spec(path, fields["model"], model)}
    except InputError:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{path} is damaged ({error!r:.120}). Make the {kind.name} again."
        ) from None


def _spec(path: Path, name: str, given: ModelSpec | None) -> ModelSpec:
    """Look the saved name up. It is never imported, as the file may come from anyone."""
    if given is not None and (spec := spec_for(given)).name == name:
        return spec
    if name not in BUILT_IN and name not in installed_models():
        raise InputError(
            f"{path} is of the model '{name}', which is not installed. Install its package, "
            "upgrade sovjax, or open it in Python with model= and its ModelSpec."
        )
    return spec_for(name)


def _notice(fields: Mapping[str, Any]) -> Notice:
    notice = Notice(**fields)
    return notice._replace(dates=tuple(notice.dates))


def _document(path: Path, kind: Format, hook: Callable[[Any], Any] | None = None) -> dict[str, Any]:
    remedy = f"Give the directory of a saved {kind.name}."
    try:
        document = json.loads(path.read_bytes(), object_hook=hook)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). {remedy}") from None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != f"sovjax {kind.name}":
        raise InputError(f"{path} is not a whole sovjax {kind.name}. {remedy}")
    return document


def _saved_files(directory: Path, kind: Format) -> set[str]:
    """Return the files that the saved result of this kind lists, and no other kind's."""
    with suppress(InputError, TypeError):
        document = _document(
            directory / kind.file, kind, lambda part: part | {"values": None, "base64": None}
        )
        # Earlier releases let two kinds list one report.html, so its title says whose it is.
        pages = {page_name(directory, kind.name), f"{kind.name}.html"}
        extras = {*pages, kind.workbook} & set(document.get("files", ()))
        return {kind.file, *extras, *map(kind.table_file, document.get("tables", ()))}
    return set()


def _json_pieces(value: Any) -> Iterator[str | Piece]:
    """Yield JSON a column at a time, so that a large fit is never in memory as text."""
    if isinstance(value, pd.Series) and value.dtype == float and len(value) > _LONGEST_LIST:
        yield '{"type": "number", "base64": "'
        numbers = np.ascontiguousarray(value.to_numpy(), _BINARY_NUMBER)
        for first in range(0, len(numbers), _NUMBERS_AT_ONCE):
            yield base64.b64encode(numbers[first : first + _NUMBERS_AT_ONCE].data)
        yield '"}'
    elif isinstance(value, pd.Series):
        yield f'{{"type": "{_TYPES.get(value.dtype.kind, "text")}", "values": '
        yield from json_pieces(value)
        yield "}"
    elif isinstance(value, dict | pd.DataFrame):
        yield "{"
        for n, (name, part) in enumerate(value.items()):
            yield f"{',' if n else ''}\n{json.dumps(str(name))}: "
            yield from _json_pieces(part)
        yield "\n}"
    else:
        yield json.dumps(value, allow_nan=False)


def _when_written(extra: OptionalFile) -> Iterator[str | bytes]:
    yield extra.render()


def _decode(columns: Mapping[str, Any]) -> pd.DataFrame:
    def values(column: Mapping[str, Any]) -> Any:
        if "base64" in column:
            content = base64.b64decode(column["base64"], validate=True)
            return np.frombuffer(content, _BINARY_NUMBER).astype(float)
        if column["type"] == "text":
            return column["values"] or pd.Series([], dtype=str)
        return np.array(column["values"], _DTYPES[column["type"]])

    return pd.DataFrame({name: values(column) for name, column in columns.items()})
