"""The papers' figures beside ours: as plain text, as a page, and as a table."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from sovjax.papers.figures import Exhibit, Figure, Paper, Plot
from sovjax.report.chart import COLOURS, Chart, Line, Panel
from sovjax.report.labels import quantity_label, series_label
from sovjax.report.packing import packed
from sovjax.report.rendering import rendered
from sovjax.report.summary import aligned

TITLE = "The five papers, recomputed by sovjax"
_WRAP = textwrap.TextWrapper(100, "  ", "  ", break_on_hyphens=False)


def paper_text(paper: Paper) -> str:
    parts = [f"{paper.title}\n{'=' * len(paper.title)}"]
    for title, figures, note, _ in paper.exhibits:
        rows = ([f"  {label}", *rest] for label, *rest in map(_row, figures))
        table = aligned([["", "paper", "ours", "difference", ""], *rows])
        parts.append(f"{title}\n{table}\n{_WRAP.fill(note)}")
    return "\n\n".join([*parts, f"Not recomputed\n{_WRAP.fill(paper.out_of_reach)}"])


def papers_html(papers: Sequence[Paper]) -> str:
    return rendered(
        "papers.html", title=TITLE, papers=papers, row_of=_row, chart_of=_chart, packed=packed
    )


def papers_table(papers: Sequence[Paper]) -> pd.DataFrame:
    rows = [
        (
            paper.title,
            exhibit.title,
            each.label,
            each.paper,
            each.ours,
            each.tolerance,
            each.matches,
        )
        for paper in papers
        for exhibit in paper.exhibits
        for each in exhibit.figures
    ]
    return pd.DataFrame(
        rows, columns=["paper", "exhibit", "figure", "printed", "ours", "tolerance", "matches"]
    )


def _row(figure: Figure) -> list[str]:
    label, paper, ours, digits, _ = figure
    whose, _, series = label.rpartition(" ")
    if whose and "_" in series:
        words = series_label if series.endswith(("_bp", "_pct")) else quantity_label
        label = f"{whose}: {words(series)}"
    numbers = f"{paper:g}", f"{ours:.{digits}f}", f"{ours - paper:+z.{digits}f}"
    return [label, *numbers, "match" if figure.matches else "DIFFERS"]


def _chart(exhibit: Exhibit) -> Chart:
    printed = any(plot.printed is not None for plot in exhibit.plots)
    note = "Lines are ours, and points are the paper's." * printed
    return Chart(list(map(_panel, exhibit.plots)), 3, 2.9, note)


def _panel(plot: Plot) -> Panel:
    colours = dict(zip(plot.ours, COLOURS, strict=False))
    lines = [Line(own.index, own, str(x), colours[x]) for x, own in plot.ours.items()]
    for x, own in plot.printed.items() if plot.printed is not None else ():
        lines.append(Line(own.index, own, "", colours.get(x, COLOURS[-1]), "points"))
    return Panel(plot.title, lines, plot.y_label, plot.x_label)
