"""The commands that read and join files, and the hints that every reading command takes."""

import inspect
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sovjax
from sovjax.cli.messages import plain_messages, warnings_after
from sovjax.cli.options import Command, keyword_parameter, wrapper_of
from sovjax.data.files.hints import hinting
from sovjax.errors import InputError

# By the name of the hint: the type of its value, what stands for that in the help, and the help.
_HINTS = {
    "sheet": (list[str], "NAME", "The sheet of a workbook, or the file in a zip. Repeatable."),
    "date_column": (str, "NAME", "The column of dates, if several could be."),
    "date_order": (str, "dmy|mdy|ymd", "The order in dates such as 01/02/2020."),
    "decimal": (str, ".|,", "The decimal mark in numbers such as 1,234."),
    "encoding": (str, "NAME", "The encoding of text that is not UTF."),
    "date": (str, "DATE", "The date of a file that has none, YYYY-MM-DD."),
}


def with_hints(command: Command) -> Command:
    """Give a command the flags that settle an ambiguous file, apart from any that it has."""
    parameters = inspect.signature(command).parameters
    hints = {}
    for name, (value_type, metavar, text) in _HINTS.items():
        if name not in parameters:
            flag = "--" + name.replace("_", "-")
            option = Option(flag, metavar=metavar, help=text, rich_help_panel="For unclear files")
            hints[name] = keyword_parameter(name, value_type, option)

    def run(**arguments: Any) -> None:
        with hinting(**{name: arguments.pop(name) for name in hints}):
            command(**arguments)

    return wrapper_of(command, run, [*parameters.values(), *hints.values()])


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
    meanings = dict(text.rpartition("=")[::2] for text in mapping or [])
    with warnings_after():
        table, matches = sovjax.build_panel(files, countries=country, mapping=meanings)
        if out:
            replace_files(out.parent, {out.name: csv_text(table)}, [out.name])
        else:
            sys.stdout.write(csv_text(table))
        print(matches_text(table, matches), file=sys.stdout if out else sys.stderr)
