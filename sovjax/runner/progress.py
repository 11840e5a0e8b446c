"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

from rich import progress
from rich.console import Console

from sovjax.runner.terminal import PrintableStream, printable

_LINES_PER_STAGE = 4
_SHOWN = ContextVar("progress_is_shown", default=False)


@contextmanager
def showing_progress(shown: bool) -> Iterator[None]:
    """Show or hide the stages inside. Those inside a job are never shown."""
    token = _SHOWN.set(shown)
    try:
        yield
    finally:
        _SHOWN.reset(token)


@contextmanager
def stage(description: str | None, steps: int) -> Iterator[Callable[[], None]]:
    """Announce a stage of the work. Call the function that this yields after each step."""
    if not (description and _SHOWN.get()):
        yield lambda: None
        return
    description = printable(description)
    console = _console()
    if console.is_terminal or console.is_jupyter:
        counts = (progress.BarColumn(), progress.MofNCompleteColumn()) if steps > 1 else ()
        label = progress.TextColumn("{task.description}", markup=False)
        columns = (label, *counts, progress.TimeElapsedColumn())
        with progress.Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task(description, total=steps)
            yield lambda: bar.advance(task)
        return
    finished = count(1)
    stride = max(steps // _LINES_PER_STAGE, 2)

    def advance() -> None:
        if (done := next(finished)) % stride == 0:
            console.print(f"  {done} of {steps}")

    console.print(description)
    yield advance


def tell(message: str, *, always: bool = False) -> None:
    if always or _SHOWN.get():
        _console().print(printable(message))


def _console() -> Console:
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    if isinstance(sys.stderr, PrintableStream):
        console.file = sys.stderr.raw  # a bar's own control codes must reach the terminal
    return console
