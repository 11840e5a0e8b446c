"""Recompute the papers' figures from the inputs that they publish, and save both side by side."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import jax

from sovjax.data.write import csv_text
from sovjax.papers import carr_wu, hui_lo_chau, jeanneret, rocha_garcia, varga
from sovjax.papers.figures import Paper
from sovjax.report.reproduction import papers_html, papers_table
from sovjax.results.folder import check_replaceable, exclusive, probed, swap_files
from sovjax.results.saved import PAPERS, REPORT, kind_of_page, page_name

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
        check_replaceable(
            directory, (page_name(directory, PAPERS), _TABLE), _replaceable_files(directory)
        )


def save(papers: Sequence[Paper], directory: Path) -> None:
    """Write the page and the table of figures, replacing only earlier ones."""
    page = papers_html(papers)
    table = csv_text(papers_table(papers))
    with exclusive(directory):
        files = {page_name(directory, PAPERS): page, _TABLE: table}
        swap_files(directory, files, _replaceable_files(directory))


def _replaceable_files(directory: Path) -> Sequence[str]:
    """Return any earlier page of the papers, and the table that came with it."""
    names = (REPORT, f"{PAPERS}.html")
    pages = [name for name in names if kind_of_page(directory / name) == PAPERS]
    return [*pages, _TABLE] if pages else []
