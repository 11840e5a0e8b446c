"""The commands that work from a saved fit or from quotes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

import sovjax
from sovjax.cli.assignments import parse_overrides, parse_shocks
from sovjax.cli.files import with_hints
from sovjax.cli.messages import plain_messages, warnings_after
from sovjax.errors import InputError

Saved = Annotated[Path, Argument(metavar="DIR", help="A saved fit.")]
Priced = Annotated[
    Path, Argument(metavar="DIR", help="A saved fit; or a posterior, for credible intervals.")
]
Date = Annotated[str | None, Option("--date", metavar="DATE", help="The fit's last by default.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV, with every digit.")]
_POSITIONS = "A file with kind, maturity, notional, and coupon_bp, coupon_pct or strike."

_RISKS = ("positions", "quotes", "hedges")


class WithOptionalTable(TyperCommand):
    """`--csv` may name a table or not. The parser has it as a switch in `price` alone."""

    def parse_args(self, context: Any, args: list[str]) -> list[str]:
        given, args, several = list(args), [], self.name == "risk"
        while given and given[0] != "--":
            flag, _, table = (argument := given.pop(0)).partition("=")
            if flag != "--csv":
                args.append(argument)
                continue
            # What follows may instead be the directory, or the file of positions.
            word = given[0] if given and not table else ""
            if (several and word in _RISKS) or (word.isalpha() and not Path(word).exists()):
                table = given.pop(0)
            table = table or _RISKS[0]
            if not several and table != _RISKS[0]:
                context.fail(f"'{table}' is no file, and the only table is {_RISKS[0]}.")
            args.append(f"--csv={table}" if several else "--csv")
        return super().parse_args(context, args + given)


@plain_messages()
@with_hints
def price(
    saved: Priced,
    positions: Annotated[Path | None, Argument(metavar="[POSITIONS]", help=_POSITIONS)] = None,
    date: Date = None,
    shock: Annotated[
        list[str] | None,
        Option(metavar="NAME=SIZE", help="fx_pct, rate_bp, vol_pct or spread_bp. Repeatable."),
    ] = None,
    set_field: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Set a field of the model. Repeatable."),
    ] = None,
    csv: Csv = False,
) -> None:
    """Value bonds, CDS and options under a fit or a posterior. With no file, a curve of CDS."""
    from sovjax.report import credible
    from sovjax.report.desk import prices_text

    changes: dict[str, Any] = {
        "shocks": parse_shocks(shock or []),
        "overrides": parse_overrides(set_field or []),
    }
    with warnings_after():
        table = (result := _opened(saved)).price(positions, date=date, **changes)
        if csv:
            _show(table, True)
        elif isinstance(result, sovjax.Posterior):
            print(credible.prices_text(table, result.bands))
        else:
            print(prices_text(table))


@plain_messages()
@with_hints
def risk(
    saved: Priced,
    positions: Annotated[Path, Argument(metavar="POSITIONS", help=_POSITIONS)],
    date: Date = None,
    csv: Annotated[
        str | None,
        Option(
            metavar="[positions|quotes|hedges]",
            help="Print CSV, with every digit: the first table, or that one.",
        ),
    ] = None,
) -> None:
    """Sensitivities, jump to default and hedges for a file of positions."""
    from sovjax.report import credible
    from sovjax.report.desk import risk_text

    if csv not in (None, *_RISKS):
        raise InputError(f"--csv is '{csv}'. Choose from: {', '.join(_RISKS)}.")
    with warnings_after():
        found = (result := _opened(saved)).risk(positions, date=date)
        if csv:
            _show(getattr(found, csv), True)
        elif isinstance(result, sovjax.Posterior):
            print(credible.risk_text(found, result.bands))
        else:
            print(risk_text(found, result.model.startswith("cdfx")))


def _opened(path: Path) -> Any:
    """Of a directory that has both, the fit."""
    from sovjax.results.saved import FIT, POSTERIOR

    alone = (path / POSTERIOR.file).exists() and not (path / FIT.file).exists()
    return (sovjax.load_posterior if alone or path.name == POSTERIOR.file else sovjax.load)(path)


@plain_messages()
@with_hints
def upfront(
    quotes: Annotated[
        Path,
        Argument(
            metavar="QUOTES", help="date, maturity, coupon_bp, recovery, spread_bp or upfront."
        ),
    ],
    curve: Annotated[Path, Option(metavar="FILE", help="date and discount.")],
    roll: Annotated[
        str | None,
        Option(
            metavar="semiannual|quarterly", help="For tenors such as 5y. That day's by default."
        ),
    ] = None,
) -> None:
    """Convert standard CDS quotes from spreads to cash, or back. Prints CSV."""
    from sovjax.data.cds_quotes import load_cds_quotes, load_discounts
    from sovjax.desk.upfront import converted

    with warnings_after():
        _show(converted(load_cds_quotes(quotes, roll), load_discounts(curve)), True)


@plain_messages()
def compare(
    first: Annotated[Path, Argument(metavar="DIR", help="A saved CDFX fit.")],
    second: Annotated[Path, Argument(metavar="DIR", help="Another, of the same quotes.")],
    csv: Csv = False,
) -> None:
    """Compare two fits by likelihood. A z above 2 favours the second."""
    _show(sovjax.compare(sovjax.load(first), sovjax.load(second)), csv)


def _show(table: Any, csv: bool) -> None:
    from sovjax.data.write import csv_text
    from sovjax.report.desk import table_text

    print(csv_text(table).rstrip("\n") if csv else table_text(table))
