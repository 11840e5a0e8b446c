"""A chart as plain data. A browser draws it in the page, and matplotlib in Python."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

MARKET, MODEL, THIRD, RULE = "#444444", "#0072b2", "#d55e00", "#aaaaaa"
COLOURS = [MODEL, THIRD, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", MARKET]  # Okabe and Ito's


class Line(NamedTuple):
    x: Any  # numbers or dates
    y: Any
    label: str = ""
    colour: str | None = None  # the next of `COLOURS`
    style: str = "line"  # or "points", "both", "dashes", "steps" or "star"


class Band(NamedTuple):
    x: Any
    low: Any
    high: Any
    label: str = "90% band"
    colour: str = MODEL


class Bars(NamedTuple):
    """Horizontal bars, from the top down."""

    labels: Sequence[str]
    values: Any
    colours: Sequence[str]
    texts: Sequence[str] = ()
    whiskers: tuple[Any, Any] | None = None


class Heat(NamedTuple):
    x: Any
    y: Any
    z: Any  # y x x
    levels: Any  # between which the colour changes
    label: str


Mark = Line | Band | Bars | Heat


class Subplot(NamedTuple):
    title: str
    marks: Sequence[Mark]
    y_label: str = ""
    x_label: str = ""
    x_ticks: Mapping[float, str] | None = None
    dates: Any = None  # for the reader to choose from. Each line's y then has a row for each

    def on_the_last_date(self) -> "Subplot":
        if self.dates is None:
            return self
        lines = (mark._replace(y=mark.y[-1]) for mark in self.marks if isinstance(mark, Line))
        return self._replace(
            title=f"{self.title}, {self.dates[-1]:%Y-%m-%d}",
            marks=[line for line in lines if np.isfinite(line.y).any()],
            dates=None,
        )


class Chart(NamedTuple):
    subplots: Sequence[Subplot]
    columns: int = 2
    height: float = 2.7  # of a row, in inches
    note: str = ""  # how to read it


def time_series(x: Any, y: Any, label: str = "", colour: str | None = None) -> Line:
    """Return a line whose points are marked if they are few."""
    return Line(x, y, label, colour, "both" if len(x) < 30 else "line")


def currency_share_chart(share: Any, cause: str) -> Chart | None:
    """Chart the share of the spread that comes from this `cause`, which is a series by date."""
    if share is None or not len(share):
        return None
    note = f"The part of the five-year default intensity that comes from {cause}."
    title = "Share of the spread that is currency risk"
    if len(share) > 1:
        subplot = Subplot(title, [time_series(share.index, 100 * share)], "percent")
        return Chart([subplot], height=2.2, note=note)
    parts = 100 * np.array([share.item(), 1 - share.item()])
    bars = Bars(["currency", "the rest"], parts, [MODEL, RULE], [f"{part:.0f}%" for part in parts])
    return Chart([Subplot(title, [bars], x_label="percent")], height=1.5, note=note)


def levels_subplot(title: str, unit: str, paths: Mapping[str, Any]) -> Subplot:
    """Draw series by date together, each under its label."""
    known = {label: path.dropna() for label, path in paths.items()}
    return Subplot(title, [time_series(x.index, x, label) for label, x in known.items()], unit)
