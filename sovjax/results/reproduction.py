"""Recompute the papers' figures from the inputs that they publish, and save both side by side."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import jax

from sovjax.data.write import csv_text
from sovjax.papers import carr_wu, hui_lo_chau, jeanneret, rocha_garcia, varga
from sovjax.papers.figures import Paper
from sovjax.report.reproduction import papers_html, papers_table
from sovjax.results.folder import check_replaceable, probed
from sovjax.results.saved import PAPERS, earlier_page_and_tables, page_name, write_page_and_tables

_TABLE = "figures.csv"


def reproduce_papers() -> Iterator[Paper]:
    """Yield the five papers, computing each as it is asked for."""
    for authors in (carr_wu, rocha_garcia, hui_lo_chau, varga, jeanneret):
        with jax.enable_x64(True):
            paper = authors.reproduce()
        yield paper


def check_destination(directory: Path) -> None:
    """Raise `InputError` if `save` could not write there."""
    with probed(directory):
        earlier = earlier_page_and_tables(directory, PAPERS, [_TABLE])
        check_replaceable(directory, (page_name(directory, PAPERS), _TABLE), earlier)


def save(papers: Sequence[Paper], directory: Path) -> None:
    """Write the page and the table of figures, replacing only earlier ones."""
    tables = {_TABLE: csv_text(papers_table(papers))}
    write_page_and_tables(directory, PAPERS, papers_html(papers), tables)
