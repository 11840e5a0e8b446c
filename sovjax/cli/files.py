"""The commands that read and join files, and the hints that every reading command takes."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sovjax
from sovjax.cli.messages import plain_messages, warnings_after
from sovjax.cli.options import with_options
from sovjax.data.files.hints import hinting
from sovjax.errors import InputError


def _hints(
    sheet: Annotated[
        list[str] | None, Option(metavar="NAME", help="Of a workbook or a zip. Repeatable.")
    ] = None,
    date_column: Annotated[str | None, Option(metavar="NAME", help="If several could be.")] = None,
    date_order: Annotated[
        str | None, Option(metavar="dmy|mdy|ymd", help="For dates such as 01/02/2020.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="For numbers such as 1,234.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of text that is not UTF.")] = None,
    date: Annotated[
        str | None, Option("--date", metavar="DATE", help="Of a file that has none, YYYY-MM-DD.")
    ] = None,
) -> dict[str, Any]:
    return {
        "sheet": sheet,
        "date_column": date_column,
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
        "date": date,
    }


def with_hints(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that settle an ambiguous file."""

    def run(chosen: dict[str, Any], **arguments: Any) -> None:
        with hinting(**chosen):
            command(**arguments)

    return with_options(_hints, command, run)


@plain_messages()
@with_hints
def read(file: Annotated[Path, Argument(metavar="FILE")]) -> None:
    """Print a file as it is understood: CSV, with ISO dates first."""
    from sovjax.data.write import csv_text

    with warnings_after():
        sys.stdout.write(csv_text(sovjax.read(file)))


@plain_messages()
@with_hints
def panel(
    files: Annotated[list[Path], Argument(metavar="FILE", help="Vendors' exports.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A new CSV file. By default it is printed.")
    ] = None,
    country: Annotated[
        list[str] | None, Option(metavar="NAME", help="Keep only this one. Repeatable.")
    ] = None,
    mapping: Annotated[
        list[str] | None,
        Option(
            "--map",
            metavar="SOURCE=MEANING",
            help="What a column or a file holds, as in Price=Brazil:spread_bp*100. Repeatable.",
        ),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace --out if it exists.")] = False,
) -> None:
    """Join vendors' files into a panel, and say what was matched and what was left out."""
    from sovjax.data.write import csv_text
    from sovjax.report.matches import matches_text
    from sovjax.results.folder import replace_files

    if out and out.exists() and (not force or any(f.exists() and out.samefile(f) for f in files)):
        raise InputError(f"{out} exists. Choose another name, or --force if it is not an input.")
    told = dict(option.rpartition("=")[::2] for option in mapping or [])
    with warnings_after():
        table, matches = sovjax.build_panel(files, countries=country, mapping=told)
        if out:
            replace_files(out.parent, {out.name: csv_text(table)}, [out.name])
        else:
            sys.stdout.write(csv_text(table))
        print(matches_text(table, matches), file=sys.stdout if out else sys.stderr)
