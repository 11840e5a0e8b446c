"""One file or DataFrame, as typed columns whose rows remember where they came from."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from sovjax.data.cells import as_dates, as_names, as_numbers
from sovjax.data.columns import KEYS, parse_column
from sovjax.data.files import numbers
from sovjax.data.files.dates import plain_orders
from sovjax.data.files.grids import Grid, grids_of
from sovjax.data.files.hints import hinting, hints, naming, remark
from sovjax.data.files.layout import RESERVED_NAMES, NoTableError, Table, keyed_table
from sovjax.data.files.rows import Rows
from sovjax.data.files.shapes import dated_tables, one_day
from sovjax.data.files.words import snake_case
from sovjax.errors import InputError

Source = pd.DataFrame | str | os.PathLike[str]

UNNAMED_COUNTRY = "Unnamed"
_EVIDENCE = 2000  # rows that are searched for a file's decimal mark and date order


def source_name(source: Source) -> str:
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)


def read_table(source: Source) -> pd.DataFrame:
    """Return `date`, `country` and the known columns. The index says where each row stands."""
    return read_as(source, _typed)


def read_as(
    source: Source, typed: Callable[[pd.DataFrame], pd.DataFrame], key: str = "date"
) -> pd.DataFrame:
    """Return `typed(cells)` of the source, whose columns are in lower case and include `key`."""
    name = source_name(source)
    with naming(name):
        (sheet, *beside), *others = sheets_of(source, key)
        if others or beside:
            raise InputError("holds several tables. Give one (--sheet), or use sovjax panel.")
        with reading(sheet):
            table = typed(sheet.cells.rename(columns=snake_case))
    return table.set_axis(f"{name}, " + table.index)


def sheets_of(source: Source, key: str = "date", *, every: bool = False) -> list[list[Table]]:
    """Return the tables of each chosen sheet, or else of the only one, or of `every` one."""
    grids = source if isinstance(source, pd.DataFrame) else grids_of(Path(source))
    if isinstance(grids, pd.DataFrame):
        if (table := _from_frame(grids, key)) is not None:
            return [[table]]
        grids = [_as_grid(grids)]
    grids = [grid._replace(rows=grid.rows.without_blanks()) for grid in grids]
    chosen = [grid for grid in grids if hints().chooses(grid.name)]
    sheets = []
    reasons = []
    for grid in chosen or grids:
        try:
            if not grid.rows:
                raise NoTableError("is empty. Give a header, and rows under it.")
            sheets.append(dated_tables(grid) if key == "date" else [keyed_table(grid, key)])
        except NoTableError as reason:
            reasons.append((len(grid.rows), str(reason)))
    # Only now, or a sheet of notes under a date would rival the one that has the series.
    for grid in (chosen or grids) if key == "date" and not sheets else ():
        with suppress(NoTableError):
            sheets.append([one_day(grid)])
    if not sheets:
        raise InputError(max(reasons)[1] if reasons else "holds no CSV, text or Excel file.")
    if len(sheets) > 1 and not (chosen or every):
        names = ", ".join(f"'{tables[0].name}'" for tables in sheets)
        raise InputError(f"has tables in {names}. Choose one with --sheet.")
    return sheets


@contextmanager
def reading(table: Table) -> Iterator[None]:
    """Give its remarks, and let the columns that are plain settle those that are not."""
    for message in table.remarks:
        remark("layout_assumed", message)
    cells = list[str]()
    orders = set[str]()
    for label, column in table.cells.head(_EVIDENCE).items():
        written = {cell.strip() for cell in column.tolist() if isinstance(cell, str)}
        if snake_case(label) in ("date", "maturity", "issue_date", "first_coupon"):
            orders.update(possible if len(possible := plain_orders(written)) == 1 else ())
        elif snake_case(label) not in RESERVED_NAMES:
            cells += written
    text = pd.Series(cells, dtype=str)
    point, comma = numbers.fits(numbers.bare(text)).values()
    marks = {mark for mark, only in [(".", point & ~comma), (",", comma & ~point)] if only.any()}
    dotted = (point & comma & text.str.contains(",")).any()
    # Where nothing says otherwise 1.234 has decimals, but among semicolons or positions it may not.
    doubtful = table.separator == ";" or "notional" in map(snake_case, table.cells)
    usual = None if marks or dotted or doubtful else "."
    decimal = marks.pop() if len(marks) == 1 else usual
    order = orders.pop() if len(orders) == 1 else None
    with hinting(decimal=hints().decimal or decimal, date_order=hints().date_order or order):
        yield


def check_header(
    raw: pd.DataFrame, needed: Sequence[str], optional: Sequence[str], advice: str = ""
) -> None:
    """Raise for a column that is missing or repeated, and warn of those that will be ignored."""
    names = list(raw.columns)
    known = [*needed, *optional]
    if repeated := [label for label in known if names.count(label) > 1]:
        raise InputError(f"column '{repeated[0]}' appears twice. Remove one.")
    if missing := [label for label in needed if label not in names]:
        raise InputError(f"there is no '{missing[0]}' column. It needs: {', '.join(needed)}.")
    if unknown := [label for label in names if label and label not in known]:
        remark("unknown_columns", f"ignored the columns {', '.join(unknown)}{advice}")


def _from_frame(frame: pd.DataFrame, key: str) -> Table | None:
    """Return the table, or None if no column is plainly the `key`."""
    if frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("date")
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, x)).strip() for x in frame.columns], axis=1)
    held = set(map(snake_case, frame.columns))
    levels = [level for level in frame.index.names if level and snake_case(level) not in held]
    places = [f"row {label}" for label in frame.index]
    frame = frame.reset_index(levels).set_axis(places)
    wanted = snake_case(hints().date_column or key)
    dated = [n for n, kind in enumerate(frame.dtypes) if kind.kind == "M" and key == "date"]
    chosen = [n for n, label in enumerate(frame.columns) if snake_case(label) == wanted]
    if not chosen and len(dated) != 1:
        return None
    if frame.empty:
        raise InputError("has no rows. Give some.")
    labels = [key if n == (chosen or dated)[0] else str(c) for n, c in enumerate(frame.columns)]
    return Table("", frame.set_axis(labels, axis="columns"), "", None, [])


def _as_grid(frame: pd.DataFrame) -> Grid:
    """Return the frame as it would be saved, with its rows numbered from 0."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Grid("", Rows.of_cells([list(frame.columns), *cells], -1))


def _typed(raw: pd.DataFrame) -> pd.DataFrame:
    known = [label for label in raw.columns if parse_column(label)]
    advice = ". To use one, give it a panel name such as cds_5y_bp, or use sovjax panel"
    check_header(raw, (), [*KEYS, *known], advice)
    columns = {
        "date": as_dates(raw["date"]),
        "country": as_names(raw["country"]) if "country" in raw else UNNAMED_COUNTRY,
        **{label: as_numbers(raw[label]) for label in known},
    }
    return pd.DataFrame(columns, index=raw.index)
