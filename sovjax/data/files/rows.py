"""Hold the rows of a file or a sheet by column, so that a long file needs no loop over them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

Listed = dict[int, list[Any]]  # a few rows as they were saved, by line or row number


@dataclass(frozen=True)
class Rows:
    cells: pd.DataFrame  # by line or row number, and by position. An empty or absent cell is ""
    widths: np.ndarray  # how many cells each row was saved with

    @classmethod
    def of_cells(cls, rows: list[list[Any]], first: int) -> "Rows":
        """Build from a sheet's rows, which are equally long and numbered from `first`."""
        cells = pd.DataFrame(rows, range(first, first + len(rows)), dtype=object)
        return cls(cells, np.full(len(rows), cells.shape[1]))

    @classmethod
    def of_text(cls, lines: np.ndarray, rows: pa.ListArray) -> "Rows":
        """Build from the rows of delimited text, which may differ in length."""
        cells = rows.values
        starts = rows.offsets.to_numpy()[:-1]
        widths = rows.value_lengths().to_numpy()
        columns = {
            n: cells.take(pa.array(starts + n, mask=widths <= n)).fill_null("").to_pandas().array
            for n in range(widths.max(initial=0))
        }
        return cls(pd.DataFrame(columns, lines, copy=False), widths)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def numbers(self) -> np.ndarray:
        return self.cells.index.to_numpy()

    @cached_property
    def filled(self) -> np.ndarray:
        """Return which cells hold more than spaces."""
        columns = [_is_filled(column) for _, column in self.cells.items()]
        return np.array(columns, bool).reshape(self.cells.shape[::-1]).T

    def where(self, chosen: np.ndarray) -> "Rows":
        positions = as_slice(np.flatnonzero(chosen))
        return Rows(self.cells.iloc[positions], self.widths[positions])

    def without_blanks(self) -> "Rows":
        # Most rows are settled by their first cell.
        has_text = _is_filled(self.cells[0]) if self.cells.size else np.zeros(len(self), bool)
        has_text[~has_text] = self.where(~has_text).filled.any(axis=1)
        return self.where(has_text)

    def between(self, first: int, end: int) -> "Rows":
        """Return the columns from `first` up to `end`, renumbered from 0."""
        cells = self.cells.iloc[:, first:end]
        cells = cells.set_axis(range(cells.shape[1]), axis="columns")
        return Rows(cells, np.clip(self.widths - first, 0, cells.shape[1])).without_blanks()

    def listed(self, most: int | None = None) -> Listed:
        rows = zip(self.numbers, self.cells[:most].to_numpy(object), self.widths, strict=False)
        return {int(n): list(row[:width]) for n, row, width in rows}


def as_slice(positions: np.ndarray) -> Any:
    """Return rising `positions` as a slice, which copies nothing, if they have no gap."""
    if len(positions) and positions[-1] - positions[0] < len(positions):
        return slice(positions[0], positions[-1] + 1)
    return positions


def places(unit: str, numbers: np.ndarray) -> pd.Index:
    """Return labels such as "line 7", for messages."""
    return f"{unit} " + pd.Index(pa.array(numbers).cast(pa.large_string()).to_pandas())


def _is_filled(column: pd.Series) -> np.ndarray:
    return np.array(column.astype(str).str.strip() != "", bool)
