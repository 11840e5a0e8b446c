"""The command for a book's value at risk."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sovjax
from sovjax.cli.desk import Csv, Date
from sovjax.cli.files import with_hints
from sovjax.cli.messages import plain_messages, warnings_after


@plain_messages()
@with_hints
def var(
    saved: Annotated[Path, Argument(metavar="DIR", help="A saved fit.")],
    book: Annotated[Path, Argument(metavar="BOOK", help="A file of positions, as for price.")],
    horizon: Annotated[
        str, Option(metavar="TENOR", help="How long the market moves for, such as 1d, 10d or 1m.")
    ] = "1w",
    level: Annotated[
        float, Option(metavar="SHARE", help="The chance of losing no more than the value at risk.")
    ] = 0.99,
    date: Date = None,
    csv: Csv = False,
) -> None:
    """Give a book's value at risk, expected shortfall and losses on default."""
    from sovjax.data.write import csv_text
    from sovjax.report.var import var_text

    with warnings_after():
        table = sovjax.load(saved).var(book, horizon, level, date=date)
        print(csv_text(table).rstrip("\n") if csv else var_text(table))
