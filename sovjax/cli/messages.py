"""How every command reports trouble."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperGroup

from sovjax.errors import InputError, SovjaxError, SovjaxWarning, recording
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
    """Errors without tracebacks. Warnings wait for the summary, unless there will be none."""
    with recording() as noted, warnings.catch_warnings():
        warnings.simplefilter("ignore", SovjaxWarning)
        try:
            yield
        except SovjaxError as error:
            for message in noted:
                print(f"Warning: {message}", file=sys.stderr)
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None


@contextmanager
def warnings_after() -> Iterator[None]:
    with recording() as noted:
        yield
    for message in dict.fromkeys(noted):
        print(f"Warning: {message}", file=sys.stderr)


def say_where(out: Path, kind: str) -> None:
    from sovjax.results.saved import page_name

    print(f"\nThe tables are in {out}, and the charts in {out / page_name(out, kind)}")
