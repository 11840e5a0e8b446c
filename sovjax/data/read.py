"""One file or DataFrame, as typed columns whose rows remember where they came from."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from sovjax.data.cells import as_dates, as_names, as_numbers, as_text
from sovjax.data.columns import KEYS, is_panel_name, parse_column
from sovjax.data.files import numbers
from sovjax.data.files.dates import plain_orders
from sovjax.data.files.grids import Grid, grids_of
from sovjax.data.files.hints import SOURCE, hinting, hints
from sovjax.data.files.layout import NoTableError, Table, tables_in
from sovjax.data.files.rows import Rows
from sovjax.data.files.shapes import dated_tables, one_day
from sovjax.data.files.words import trimmed
from sovjax.errors import DataWarning, InputError, warn

Source = pd.DataFrame | str | os.PathLike[str]

UNNAMED_COUNTRY = "Unnamed"
_OWN_NAMES = {"country", "bond", "maturity", "discount", "coupon_bp"}
_EVIDENCE = 2000  # rows that are searched for a file's decimal mark and date order


def source_name(source: Source) -> str:
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)


def read_table(source: Source) -> pd.DataFrame:
    """`date`, `country` and the known columns as floats. The index says where each row stands."""
    return read_as(source, _typed)


def read_as(
    source: Source, typed: Callable[[pd.DataFrame, str], pd.DataFrame], key: str = "date"
) -> pd.DataFrame:
    """`typed(cells, name)` of the source, whose columns are in lower case and include `key`."""
    name = source_name(source)
    with naming(name):
        (found, *beside), *others = sheets_of(source, key)
        if others or beside:
            raise InputError("holds several tables. Give one (--sheet), or use sovjax panel.")
        names = [_tidy(label) for label in found.cells.columns]
        with reading(found, name):
            table = typed(found.cells.set_axis(names, axis="columns"), name)
    return table.set_axis(f"{name}, " + table.index)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Begin any error with the source's name."""
    token = SOURCE.set(name)
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    finally:
        SOURCE.reset(token)


def sheets_of(source: Source, key: str = "date", *, every: bool = False) -> list[list[Table]]:
    """The tables of each sheet that the user chose, or else of the only one, or of `every` one."""
    grids = source if isinstance(source, pd.DataFrame) else grids_of(Path(source))
    if isinstance(grids, pd.DataFrame):
        if (table := _from_frame(grids, key)) is not None:
            return [[table]]
        grids = [_as_grid(grids)]
    chosen = [grid for grid in grids if hints().chooses(grid.name)]
    found, reasons = [], []
    for grid in chosen or grids:
        try:
            dated = key == "date"
            found.append(
                dated_tables(grid, _is_familiar) if dated else tables_in(grid, key, _is_familiar)
            )
        except NoTableError as reason:
            reasons.append((len(grid.rows), str(reason)))
    # Only now, or a sheet of notes under a date would rival the one that has the series.
    for grid in (chosen or grids) if key == "date" and not found else ():
        with suppress(NoTableError):
            found.append([one_day(grid)])
    if not found:
        raise InputError(max(reasons)[1] if reasons else "holds no CSV, text or Excel file.")
    if len(found) > 1 and not (chosen or every):
        names = ", ".join(f"'{tables[0].name}'" for tables in found)
        raise InputError(f"has tables in {names}. Choose one with --sheet.")
    return found


@contextmanager
def reading(table: Table, name: str) -> Iterator[None]:
    """Give its remarks, and let the columns that are plain settle those that are not."""
    for remark in table.remarks:
        warn(f"{name}: {remark}.", DataWarning)
    cells: list[str] = []
    orders: set[str] = set()
    for label, column in table.cells.head(_EVIDENCE).items():
        written = {cell for cell in column.tolist() if isinstance(cell, str)}
        if _tidy(label) in ("date", "maturity", "issue_date", "first_coupon"):
            found = plain_orders(as_text(pd.Series(list(written), dtype=object)))
            orders |= set(found) if len(found) == 1 else set()
        elif _tidy(label) not in _OWN_NAMES:
            cells += written
    text = as_text(pd.Series(cells, dtype=object))
    point, comma = numbers.fits(numbers.bare(text)).values()
    marks = {mark for mark, only in [(".", point & ~comma), (",", comma & ~point)] if only.any()}
    dotted = (point & comma & text.str.contains(",")).any()
    # Where nothing says otherwise 1.234 has decimals, but in a file of semicolons it may not.
    usual = None if marks or dotted or table.separator == ";" else "."
    decimal = marks.pop() if len(marks) == 1 else usual
    order = orders.pop() if len(orders) == 1 else None
    with hinting(decimal=hints().decimal or decimal, date_order=hints().date_order or order):
        yield


def _is_familiar(label: str) -> bool:
    return _tidy(label) in _OWN_NAMES or is_panel_name(_tidy(label))


def refuse_repeats(names: list[str]) -> None:
    for label, count in Counter(names).items():
        if count > 1:
            raise InputError(f"column '{label}' appears twice. Remove one.")


def check_header(
    names: list[str], source: str, needed: Sequence[str], optional: Sequence[str]
) -> None:
    """Raise for a column that is missing or repeated, and warn of those that will be ignored."""
    known = [*needed, *optional]
    refuse_repeats([label for label in names if label in known])
    if missing := [label for label in needed if label not in names]:
        raise InputError(f"there is no '{missing[0]}' column. It needs: {', '.join(needed)}.")
    if unknown := [label for label in names if label and label not in known]:
        warn(f"{source}: ignored the columns {', '.join(unknown)}.", DataWarning)


def _from_frame(frame: pd.DataFrame, key: str) -> Table | None:
    """None if no column is plainly the `key`."""
    if frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("date")
    if frame.columns.nlevels > 1:
        frame = frame.set_axis(
            [" ".join(map(str, each)).strip() for each in frame.columns], axis="columns"
        )
    held = {_tidy(label) for label in frame.columns}
    levels = [level for level in frame.index.names if level and _tidy(level) not in held]
    places = [f"row {label}" for label in frame.index]
    frame = (frame.reset_index(levels) if levels else frame).set_axis(places)
    names = [_tidy(label) for label in frame.columns]
    dated = [n for n, kind in enumerate(frame.dtypes) if kind.kind == "M" and key == "date"]
    chosen = [n for n, label in enumerate(names) if label == _tidy(hints().date_column or key)]
    if not chosen and len(dated) != 1:
        return None
    if frame.empty:
        raise InputError("has no rows. Give some.")
    labels = [key if n == (chosen or dated)[0] else str(c) for n, c in enumerate(frame.columns)]
    return Table("", frame.set_axis(labels, axis="columns"), "", None, [])


def _as_grid(frame: pd.DataFrame) -> Grid:
    """As it would be saved, with its rows numbered from 0."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Grid("", Rows.of_cells(dict(enumerate([list(frame.columns), *cells], -1))))


def _tidy(label: object) -> str:
    return re.sub(r"[ -]", "_", trimmed(label).lower())


def _typed(raw: pd.DataFrame, name: str) -> pd.DataFrame:
    names = list(raw.columns)
    known = [label for label in names if label in KEYS or parse_column(label)]
    refuse_repeats(known)
    if unknown := [
        label for label in names if label and not (label in KEYS or parse_column(label))
    ]:
        warn(
            f"{name}: ignored the columns {', '.join(unknown)}. To use one, give it a panel name "
            "such as atm_1m_pct or cds_5y_bp, or let sovjax panel recognise it.",
            DataWarning,
        )
    columns = {
        "date": as_dates(raw["date"]),
        "country": as_names(raw["country"]) if "country" in names else UNNAMED_COUNTRY,
        **{label: as_numbers(raw[label]) for label in known if label not in KEYS},
    }
    return pd.DataFrame(columns, index=raw.index)
