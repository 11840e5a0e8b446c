"""A published figure beside ours."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np


class Figure(NamedTuple):
    label: str
    paper: float
    ours: float
    digits: int  # decimal places to show
    tolerance: float  # the most that counts as a match

    @property
    def matches(self) -> bool:
        return abs(self.ours - self.paper) <= self.tolerance


class Exhibit(NamedTuple):
    title: str
    figures: list[Figure]
    note: str  # how ours were found, and why any differ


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
