"""A paper's figures beside ours, as plain text."""

import textwrap

from sovjax.papers.figures import Figure, Paper
from sovjax.report.summary import aligned

_WRAP = textwrap.TextWrapper(100, "  ", "  ", break_on_hyphens=False)


def paper_text(paper: Paper) -> str:
    parts = [f"{paper.title}\n{'=' * len(paper.title)}"]
    for title, figures, note in paper.exhibits:
        table = aligned([["", "paper", "ours", "difference", ""], *map(_row, figures)])
        parts.append(f"{title}\n{table}\n{_WRAP.fill(note)}")
    return "\n\n".join([*parts, f"Not recomputed\n{_WRAP.fill(paper.out_of_reach)}"])


def _row(figure: Figure) -> list[str]:
    label, paper, ours, digits, _ = figure
    numbers = f"{paper:g}", f"{ours:.{digits}f}", f"{ours - paper:+z.{digits}f}"
    return [f"  {label}", *numbers, "match" if figure.matches else "DIFFERS"]
