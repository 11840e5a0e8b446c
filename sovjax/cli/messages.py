"""How every command reports trouble."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from sovjax.errors import InputError, SovjaxError, SovjaxWarning, recording

INTERRUPTED = 130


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


def say_where(out: Path) -> None:
    print(f"\nThe tables are in {out}, and the charts in {out / 'report.html'}")
