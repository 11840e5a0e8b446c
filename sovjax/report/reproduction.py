"""The papers' figures beside ours: as plain text, as a page, and as a table."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from sovjax.data.labels import capitalised, series_label
from sovjax.fitting.chart import COLOURS, Chart, Line, Subplot
from sovjax.fitting.presentation import aligned
from sovjax.papers.figures import Exhibit, Figure, Paper, Plot
from sovjax.report.rendering import packed, rendered

TITLE = "The five papers, recomputed by sovjax"
_WRAPPER = textwrap.TextWrapper(100, "  ", "  ", break_on_hyphens=False)
_BULLETS = textwrap.TextWrapper(100, "  - ", "    ", break_on_hyphens=False)


def paper_text(paper: Paper) -> str:
    """Return where we differ, a table for each exhibit, and what cannot be recomputed."""
    parts = [f"{paper.title}\n{'=' * len(paper.title)}"]
    differences = (_BULLETS.fill(" ".join(pair)) for pair in paper.differences.items())
    parts.append("\n".join(["Where we differ, and why", *differences]))
    for exhibit in paper.exhibits:
        rows = [["", "paper", "ours", "difference", ""]]
        for figure in exhibit.figures:
            label, *cells = _row(figure, paper)
            rows.append([f"  {label}", *cells])
        parts.append(f"{exhibit.title}\n{aligned(rows)}\n{_WRAPPER.fill(exhibit.note)}")
    return "\n\n".join([*parts, f"Not recomputed\n{_WRAPPER.fill(paper.out_of_reach)}"])


def papers_html(papers: Sequence[Paper]) -> str:
    """Return one page of the papers' tables, with their charts redrawn."""
    return rendered(
        "papers.html", title=TITLE, papers=papers, row_of=_row, chart_of=_chart, packed=packed
    )


def papers_table(papers: Sequence[Paper]) -> pd.DataFrame:
    """Return a row for each figure of each paper."""
    rows = [
        {
            "paper": paper.title,
            "exhibit": exhibit.title,
            "figure": figure.label,
            "printed": figure.paper,
            "ours": figure.ours,
            "tolerance": figure.tolerance,
            "matches": figure.matches,
        }
        for paper in papers
        for exhibit in paper.exhibits
        for figure in exhibit.figures
    ]
    return pd.DataFrame(rows)


def _row(figure: Figure, paper: Paper) -> list[str]:
    return [
        _in_words(figure.label, paper),
        f"{figure.paper:g}",
        f"{figure.ours:.{figure.digits}f}",
        f"{figure.ours - figure.paper:+z.{figure.digits}f}",
        "match" if figure.matches else "DIFFERS",
    ]


def _in_words(label: str, paper: Paper) -> str:
    """Reword a label that ends with the name of a series or of a parameter."""
    subject, _, name = label.rpartition(" ")
    if not subject or "_" not in name:
        return label
    if name.endswith(("_bp", "_pct")):
        return f"{subject}: {series_label(name)}"
    return f"{subject}: {paper.labels.get(name, capitalised(name.replace('_', ' ')))}"


def _chart(exhibit: Exhibit) -> Chart:
    has_points = any(plot.printed is not None for plot in exhibit.plots)
    note = "Lines are ours, and points are the paper's." if has_points else ""
    return Chart(list(map(_subplot, exhibit.plots)), columns=3, height=2.9, note=note)


def _subplot(plot: Plot) -> Subplot:
    colours = dict(zip(plot.ours, COLOURS, strict=False))
    lines = [Line(ours.index, ours, str(name), colours[name]) for name, ours in plot.ours.items()]
    if plot.printed is not None:
        lines += [
            Line(points.index, points, "", colours.get(name, COLOURS[-1]), "points")
            for name, points in plot.printed.items()
        ]
    return Subplot(plot.title, lines, plot.y_label, plot.x_label)
