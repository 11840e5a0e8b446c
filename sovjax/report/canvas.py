"""How every chart looks, and how it becomes part of a page."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

MARKET, MODEL, THIRD = "#444444", "#0072b2", "#d55e00"
_COLOURS = [MODEL, THIRD, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", MARKET]  # Okabe and Ito's
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=_COLOURS),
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
    "svg.fonttype": "none",
    "svg.hashsalt": "sovjax",  # the same fit gives the same page
    "text.parse_math": False,  # a name may hold a dollar sign
}


class Charts(dict[str, Figure]):
    """matplotlib figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        return "".join(f"<div>{as_svg(figure)}</div>" for figure in self.values())


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        yield


def panels(count: int, columns: int = 2, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width. It never touches pyplot, and so needs no screen."""
    columns, rows = min(columns, count), -(-count // columns)
    figure = Figure((9, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def labelled(axes: Axes, title: str, y: str, x: str = "") -> None:
    axes.set(title=title, ylabel=y, xlabel=x)
    if len(axes.get_legend_handles_labels()[0]) > 1:
        axes.legend()


def as_svg(figure: Figure) -> str:
    text, unsigned = io.StringIO(), dict.fromkeys(("Date", "Creator", "Format", "Type"))
    engine = figure.get_layout_engine()
    with styled():
        # With an engine in place, `savefig` would draw everything twice.
        if engine:
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(text, format="svg", metadata=unsigned)
    figure.set_layout_engine(engine)
    return "<svg" + text.getvalue().partition("<svg")[2]
