"""A chart as plain data. A browser draws it in the page, and matplotlib in Python."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

MARKET = "#444444"
MODEL = "#0072b2"
THIRD = "#d55e00"  # for a series beside those two
RULE = "#aaaaaa"  # for a simple rule, or an interval
COLOURS = [MODEL, THIRD, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", MARKET]  # Okabe and Ito's


class Line(NamedTuple):
    """A series, drawn as a line or as points."""

    x: Any  # numbers or dates
    y: Any
    label: str = ""
    colour: str | None = None  # the next of `COLOURS`
    style: str = "line"  # or "points", "both", "dashes", "steps" or "star"


class Band(NamedTuple):
    """The shaded area between two series."""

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
    """A heat map."""

    x: Any
    y: Any
    z: Any  # with a row for each y
    levels: Any  # between which the colour changes
    label: str


Mark = Line | Band | Bars | Heat


class Subplot(NamedTuple):
    """Marks that share one pair of axes."""

    title: str
    marks: Sequence[Mark]
    y_label: str = ""
    x_label: str = ""
    x_ticks: Mapping[float, str] | None = None
    dates: Any = None  # for the reader to choose from. Each line's y then has a row for each
    if_empty: str = "The model gives no curve on this date."  # shown on a date with no values

    def on_the_last_date(self) -> "Subplot":
        """Return the subplot with its last date chosen, and without the lines that are empty."""
        if self.dates is None:
            return self
        lines = (mark._replace(y=mark.y[-1]) for mark in self.marks if isinstance(mark, Line))
        return self._replace(
            title=f"{self.title}, {self.dates[-1]:%Y-%m-%d}",
            marks=[line for line in lines if np.isfinite(line.y).any()],
            dates=None,
        )


class Chart(NamedTuple):
    """A grid of subplots. One that has none is left out of the report."""

    subplots: Sequence[Subplot]
    columns: int = 2
    height: float = 2.7  # of a row, in inches
    note: str = ""  # how to read it


def time_series(x: Any, y: Any, label: str = "", colour: str | None = None) -> Line:
    """Return a line whose points are marked if they are few."""
    return Line(x, y, label, colour, "both" if len(x) < 30 else "line")


def broken_at(line: Line, dates: Any) -> Line:
    """Return a history with a gap before each of these dates."""
    x = np.asarray(line.x)
    places = np.searchsorted(x, np.asarray(dates, x.dtype))
    places = places[(places > 0) & (places < len(x))]
    y = np.insert(np.asarray(line.y, float), places, np.nan)
    return line._replace(x=np.insert(x, places, x[places]), y=y)


def currency_share_chart(share: Any, cause: str) -> Chart | None:
    """Chart the `share` of the spread, a series by date, that comes from this `cause`."""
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
