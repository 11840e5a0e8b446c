"""The terms that a page explains, beside each table or chart that uses them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sovjax.fitting.chart import Chart, Line


class Term(NamedTuple):
    name: str
    pattern: str  # that finds it in a title, a label or a cell
    meaning: str


TERMS = (
    Term(
        "Risk-neutral",
        r"risk-neutral",
        "The probability that prices imply. It includes what investors charge for bearing the "
        "risk, so it is usually higher than the real chance of default.",
    ),
    Term(
        "Marked",
        r"\bmarked\b",
        "Adjusted to reprice that date's quotes, or their likely values if it has none. It is the "
        "market's view.",
    ),
    Term(
        "Fair",
        r"\bfair\b",
        "What the fitted model gives, before it is adjusted to that date's quotes. It is the "
        "model's view, and may differ from the market's.",
    ),
    Term(
        "Rich and cheap",
        r"\b(rich|cheap)",
        "Debt is cheap when its market spread is wider than the model's, so that it pays more "
        "than the model says it should. It is rich when its spread is tighter.",
    ),
    Term(
        "Extrapolated",
        r"extrapolated",
        "Outside the quoted tenors, so it rests on an assumed shape of the curve.",
    ),
)


def terms_in(texts: Iterable[str]) -> list[Term]:
    """Return the terms that any of the texts uses."""
    text = " ".join(texts).lower()
    return [term for term in TERMS if re.search(term.pattern, text)]


def terms_of(chart: Chart) -> list[Term]:
    """Return the terms in a chart's titles, axes, legends and note."""
    texts = [chart.note]
    for subplot in chart.subplots:
        texts += [subplot.title, subplot.x_label, subplot.y_label]
        lines = (mark for mark in subplot.marks if isinstance(mark, Line))
        texts += [line.label for line in lines if np.isfinite(line.y).any()]
    return terms_in(texts)
