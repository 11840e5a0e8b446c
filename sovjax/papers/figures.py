"""The records that set a paper's published figures beside ours."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

SIGNS = "1 is yes and -1 no."


class Figure(NamedTuple):
    """A number that a paper prints, beside ours."""

    label: str
    paper: float
    ours: float
    digits: int  # decimal places to show
    tolerance: float  # the largest difference that counts as a match

    @property
    def matches(self) -> bool:
        return abs(self.ours - self.paper) <= self.tolerance


class Plot(NamedTuple):
    """One panel of a paper's chart, redrawn."""

    title: str
    x_label: str
    y_label: str
    ours: pd.DataFrame  # by x, with a column for each line
    printed: pd.DataFrame | None = None  # the paper's own points, where it gives any


class Exhibit(NamedTuple):
    """One of a paper's tables, charts or statements."""

    title: str
    figures: list[Figure]
    note: str  # how ours were computed, and why any differ
    plots: Sequence[Plot] = ()


class Paper(NamedTuple):
    """What can be recomputed of one paper."""

    title: str
    differences: Mapping[str, str]  # each way in which sovjax differs from it, and the reason
    exhibits: list[Exhibit]
    out_of_reach: str  # what cannot be recomputed, and why
    labels: Mapping[str, str] = {}  # the words for any parameter that a figure's label ends with


def figures(
    labels: Iterable[str], paper: Any, ours: Any, digits: int, tolerance: Any
) -> list[Figure]:
    """Return a figure for each label. `paper`, `ours` and `tolerance` broadcast together."""
    columns = np.broadcast_arrays(*(np.asarray(x, float) for x in (paper, ours, tolerance)))
    rows = zip(labels, np.column_stack(columns).tolist(), strict=True)
    return [
        Figure(label, printed, computed, digits, limit)
        for label, (printed, computed, limit) in rows
    ]


def claims(printed: Mapping[str, int], ours: Iterable[Any]) -> list[Figure]:
    """Return the paper's statements, as 1 for yes and -1 for no, beside the signs of `ours`."""
    return figures(printed, list(printed.values()), np.sign([float(x) for x in ours]), 0, 0)
