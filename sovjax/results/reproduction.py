"""Save the papers' figures beside ours."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sovjax.data.write import csv_text
from sovjax.papers.figures import Paper
from sovjax.report.reproduction import TITLE, papers_html, papers_table
from sovjax.results.folder import check_writable, replace_files
from sovjax.results.saved import REPORT

_FILES = (REPORT, "figures.csv")


def check_destination(directory: Path) -> None:
    check_writable(directory, _FILES, _own_files(directory))


def save(papers: Sequence[Paper], directory: Path) -> None:
    texts = papers_html(papers), csv_text(papers_table(papers))
    replace_files(directory, dict(zip(_FILES, texts, strict=True)), _own_files(directory))


def _own_files(directory: Path) -> Sequence[str]:
    """Both, if the page there is an earlier one of these."""
    with suppress(OSError), (directory / REPORT).open("rb") as page:
        if f"<title>{TITLE}</title>".encode() in page.read(2000):
            return _FILES
    return ()
