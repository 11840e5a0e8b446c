"""How every command reports errors and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperGroup

from sovjax.errors import InputError, SovjaxError, SovjaxWarning
from sovjax.notices import recording
from sovjax.runner.terminal import OutputError, PrintableStream

INTERRUPTED = 130


class PlainOutput(TyperGroup):
    """Commands that show control codes as text, and end with one line if they cannot print."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        stdout: Any = PrintableStream(sys.stdout, essential=True)
        stderr: Any = PrintableStream(sys.stderr, essential=False)
        with redirect_stdout(stdout), redirect_stderr(stderr):
            try:
                return super().main(*arguments, **options)
            except OutputError as error:
                if isinstance(error.__cause__, BrokenPipeError):  # as when `head` has enough
                    sys.exit(1)
                message = f"Error: The output cannot be written ({error}). Send it somewhere else."
                print(message, file=sys.stderr)
                sys.exit(2)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show errors without tracebacks. Warnings wait for the summary, unless an error comes."""
    with recording() as notices, warnings.catch_warnings():
        warnings.simplefilter("ignore", SovjaxWarning)
        try:
            yield
        except SovjaxError as error:
            for notice in notices:
                print(f"Warning: {notice.text}", file=sys.stderr)
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None


@contextmanager
def warnings_after() -> Iterator[None]:
    """Print the warnings after the output, each once. It is for commands with no summary."""
    with recording() as notices:
        yield
    for text in dict.fromkeys(notice.text for notice in notices):
        print(f"Warning: {text}", file=sys.stderr)


def say_where(out: Path, kind: str) -> None:
    """Print where a result of this kind was saved."""
    from sovjax.results.saved import page_name

    print(f"\nThe tables are in {out}, and the charts in {out / page_name(out, kind)}")
