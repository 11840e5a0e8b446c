"""Charts as matplotlib figures, for Python and notebooks."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from sovjax.fitting.chart import COLOURS, Band, Bars, Chart, Heat, Line, Mark, Subplot

_LINES: dict[str, dict[str, Any]] = {
    "dashes": {"linestyle": "--"},
    "line": {},
    "both": {"marker": "o", "markersize": 3},
    "points": {"marker": "o", "markersize": 5, "linestyle": ""},
    "steps": {"drawstyle": "steps-post"},
    "star": {"marker": "*", "markersize": 14, "clip_on": False},
}
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or each drawing measures every tick to place it
    "axes.formatter.useoffset": False,
    "date.converter": "concise",
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.edgecolor": "none",
    "lines.linewidth": 1.2,
    "text.parse_math": False,  # a name may hold a dollar sign
}


class NotebookFigure(Figure):
    """A figure that a notebook shows, even if pyplot was never used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with _styled():
            self.savefig(picture, format="png", dpi=90, metadata={"Software": None})
        return picture.getvalue()


class Figures(dict[str, NotebookFigure]):
    """The matplotlib figures of a result, by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        # They are pictures, since a repository's page strips inline SVG from a notebook.
        tag = '<img alt="{}" style="max-width: 100%" src="data:image/png;base64,{}">'
        return "".join(
            tag.format(name, base64.b64encode(figure._repr_png_()).decode())
            for name, figure in self.items()
        )


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in any script
        yield


def figure_of(chart: Chart) -> NotebookFigure:
    """Draw a chart. This never touches pyplot, and so needs no screen."""
    columns = min(chart.columns, len(chart.subplots))
    rows = math.ceil(len(chart.subplots) / columns)
    with _styled():
        figure = NotebookFigure((9, chart.height * rows), layout="constrained")
        for n, subplot in enumerate(map(Subplot.on_the_last_date, chart.subplots), 1):
            axes = figure.add_subplot(rows, columns, n)
            axes.set(title=subplot.title, ylabel=subplot.y_label, xlabel=subplot.x_label)
            if not subplot.marks:
                axes.text(0.5, 0.5, subplot.if_empty, ha="center", transform=axes.transAxes)
                axes.set(xticks=[], yticks=[])
            legend = {}
            for mark in subplot.marks:
                artist = _draw(axes, mark)
                if isinstance(mark, Line | Band) and mark.label:
                    legend[artist] = mark.label
            # The labels are given by hand, or one that begins with an underscore would be left out.
            if len(legend) > 1:
                axes.legend(list(legend), list(legend.values()))
            if subplot.x_ticks:
                axes.set_xticks(list(subplot.x_ticks), list(subplot.x_ticks.values()))
            elif columns > 3:
                axes.locator_params(nbins=3)
    return figure


def _draw(axes: Axes, mark: Mark) -> Any:
    match mark:
        case Line(x, y, label, colour, style):
            return axes.plot(x, y, label=label, color=colour, **_LINES[style])[0]
        case Band(x, low, high, label, colour):
            return axes.fill_between(
                x, low, high, alpha=0.2, linewidth=0, label=label, color=colour
            )
        case Bars(labels, values, colours, texts, whiskers):
            places = np.arange(len(labels))
            bars = axes.barh(places, values, color=colours)
            axes.set_yticks(places, labels, fontsize=9 if len(labels) < 10 else 7)
            axes.invert_yaxis()
            if texts:
                axes.bar_label(bars, texts, padding=3)
                axes.margins(x=0.15)
            return axes.hlines(places, *whiskers, "black") if whiskers else bars
        case Heat(x, y, z, levels, label):
            norm = BoundaryNorm(levels, 256, extend="both")
            filled = axes.pcolormesh(x, y, z, cmap="cividis", norm=norm, rasterized=True)
            return axes.figure.colorbar(filled, label=label, ticks=levels)
