"""A published figure beside ours."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Figure(NamedTuple):
    label: str
    paper: float
    ours: float
    digits: int  # decimal places to show
    tolerance: float  # the most that counts as a match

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
    title: str
    figures: list[Figure]
    note: str  # how ours were found, and why any differ
    plots: Sequence[Plot] = ()


class Paper(NamedTuple):
    title: str
    exhibits: list[Exhibit]
    out_of_reach: str  # what cannot be recomputed, and why


def figures(
    labels: Iterable[str], paper: Any, ours: Any, digits: int, tolerance: Any
) -> list[Figure]:
    columns = np.broadcast_arrays(*(np.asarray(each, float) for each in (paper, ours, tolerance)))
    rows = zip(labels, np.column_stack(columns).tolist(), strict=True)
    return [Figure(label, theirs, mine, digits, most) for label, (theirs, mine, most) in rows]


SIGNS = "1 is yes and -1 no."


def claims(printed: Mapping[str, int], ours: Iterable[Any]) -> list[Figure]:
    """The paper's statements, as `SIGNS`, beside the signs of our figures."""
    return figures(printed, list(printed.values()), np.sign([float(x) for x in ours]), 0, 0)
