"""What is to be measured, and what each device reports of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Update = dict[str, Any]  # some fields of a `Measurement`


class Work(NamedTuple):
    """One row of the table.

    `steps` takes a platform, and runs in a process of its own. Its first step compiles, and its
    others are timed.
    """

    name: str
    countries: int
    steps: Callable[[str], Iterator[Update]]
    tolerance: float  # for the gap between the devices
    gap_unit: str
    limit: float | None = None  # the seconds that it should take on a GPU


@dataclass
class Measurement:
    """One device's part of a row."""

    compile_seconds: float | None = None
    seconds: float | None = None  # after compiling
    values: np.ndarray | None = None  # with the countries on the first axis
    scales: np.ndarray | float = 1.0  # of the values, against which a gap is measured
    note: str = ""
    profile: str = ""
    skipped: str = ""  # the reason that it ended early
    failed: bool = False  # whether that reason was an error, and not a lack of time or memory


class Comparison(NamedTuple):
    work: Work
    device: Measurement
    cpu: Measurement
