"""The commands that work from a saved fit or from quotes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sovjax
from sovjax.cli.files import with_hints
from sovjax.cli.messages import plain_messages, say_where, warnings_after
from sovjax.cli.options import SectionedHelp
from sovjax.errors import InputError, suggestion
from sovjax.fitting.flags import parse_assignments

Saved = Annotated[
    Path, Argument(metavar="DIR", help="A saved fit; or a posterior, for credible intervals.")
]
Date = Annotated[
    str | None, Option("--date", metavar="DATE", help="The date to price on. The last by default.")
]
Csv = Annotated[bool, Option("--csv", help="Print CSV, with every digit.")]
_POSITIONS = "A file with kind, maturity, notional, and coupon_bp, coupon_pct or strike."
_RISK_TABLES = ("positions", "quotes", "hedges")
_SHOCK_UNITS = {"fx_pct": 1e-2, "rate_bp": 1e-4, "vol_pct": 1e-2, "spread_bp": 1e-4}


class WithOptionalTable(SectionedHelp):
    """A command whose `--csv` may name a table or not, which Typer cannot express.

    The arguments are rewritten so that it is a switch for `price`, and has a value for `risk`.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        has_tables = self.name == "risk"
        remaining = list(args)
        rewritten = []
        while remaining and remaining[0] != "--":
            argument = remaining.pop(0)
            flag, _, table = argument.partition("=")
            if flag != "--csv":
                rewritten.append(argument)
                continue
            # What follows may instead be the directory, or the file of positions.
            word = remaining[0] if remaining and not table else ""
            if (has_tables and word in _RISK_TABLES) or (
                word.isalpha() and not Path(word).exists()
            ):
                table = remaining.pop(0)
            table = table or _RISK_TABLES[0]
            if not has_tables and table != _RISK_TABLES[0]:
                ctx.fail(f"'{table}' is no file, and the only table is {_RISK_TABLES[0]}.")
            rewritten.append(f"--csv={table}" if has_tables else "--csv")
        return super().parse_args(ctx, rewritten + remaining)


@plain_messages()
@with_hints
def price(
    saved: Saved,
    positions: Annotated[Path | None, Argument(metavar="[POSITIONS]", help=_POSITIONS)] = None,
    date: Date = None,
    shock: Annotated[
        list[str] | None,
        Option(
            metavar="[COUNTRY:]NAME=SIZE",
            help="Move fx_pct, rate_bp, vol_pct or spread_bp, for one country or all. Repeatable.",
        ),
    ] = None,
    linked: Annotated[
        bool, Option("--linked", help="Let other quotes and countries follow the shocks.")
    ] = False,
    fair: Annotated[
        bool, Option("--fair", help="Shock the model's fair values, and not the marked ones.")
    ] = False,
    set_field: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Set a field of the model. Repeatable."),
    ] = None,
    csv: Csv = False,
) -> None:
    """Value bonds, CDS and options under a fit or a posterior. With no file, a curve of CDS."""
    from sovjax.report.desk import posterior_prices_text, prices_text

    shocks = _parse_shocks(shock or [])
    assigned = parse_assignments(set_field or [], "--set", "recovery=0.25")
    overrides = {name: value for name, (value,) in assigned.items()}
    with warnings_after():
        result = _load_fit_or_posterior(saved)
        table = result.price(
            positions, date=date, shocks=shocks, overrides=overrides, linked=linked, marked=not fair
        )
        from_marks = bool(shocks) and not fair
        if csv:
            _print_table(table, csv=True)
        elif isinstance(result, sovjax.Posterior):
            print(posterior_prices_text(table, result.bands, from_marks))
        else:
            print(prices_text(table, from_marks))


@plain_messages()
@with_hints
def risk(
    saved: Saved,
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
    """Give the sensitivities, jump to default and hedges of positions."""
    from sovjax.report.desk import posterior_risk_text, risk_text

    if csv not in (None, *_RISK_TABLES):
        raise InputError(f"--csv is '{csv}'. Choose from: {', '.join(_RISK_TABLES)}.")
    with warnings_after():
        result = _load_fit_or_posterior(saved)
        tables = result.risk(positions, date=date)
        if csv:
            _print_table(getattr(tables, csv), csv=True)
        elif isinstance(result, sovjax.Posterior):
            print(posterior_risk_text(tables, result.bands))
        else:
            print(risk_text(tables, result._options.fits_options))


def _parse_shocks(texts: list[str]) -> dict[str, float]:
    """Return the shocks as `Fit.price` takes them: in decimals, and named without their units."""
    shocks = {}
    for key, (size,) in parse_assignments(texts, "--shock", "fx_pct=10").items():
        name = key.rpartition(":")[2].strip()
        if name not in _SHOCK_UNITS:
            raise InputError(f"There is no shock '{name}'. {suggestion(name, _SHOCK_UNITS)}")
        shocks[key.removesuffix(name) + name.partition("_")[0]] = size * _SHOCK_UNITS[name]
    return shocks


def _load_fit_or_posterior(path: Path) -> Any:
    """Return what is saved at `path`. From a directory that has both, return the fit."""
    from sovjax.results.saved import FIT, POSTERIOR

    has_only_posterior = (path / POSTERIOR.file).exists() and not (path / FIT.file).exists()
    if has_only_posterior or path.name == POSTERIOR.file:
        return sovjax.load_posterior(path)
    return sovjax.load(path)


@plain_messages()
@with_hints
def upfront(
    quotes: Annotated[
        Path,
        Argument(
            metavar="QUOTES",
            help="A file with date, maturity, coupon_bp, recovery, spread_bp or upfront.",
        ),
    ],
    curve: Annotated[Path, Option(metavar="FILE", help="A file with date and discount.")],
    roll: Annotated[
        str | None,
        Option(
            metavar="semiannual|quarterly",
            help="How tenors such as 5y roll. By default, as on the quote's date.",
        ),
    ] = None,
) -> None:
    """Convert standard CDS quotes from spreads to cash, or back. Prints CSV."""
    from sovjax.data.cds_quotes import load_cds_quotes, load_discounts
    from sovjax.desk.upfront import converted

    with warnings_after():
        _print_table(converted(load_cds_quotes(quotes, roll), load_discounts(curve)), csv=True)


@plain_messages()
def compare(
    first: Annotated[Path, Argument(metavar="DIR", help="A saved fit of any model.")],
    second: Annotated[Path, Argument(metavar="DIR", help="Another, to compare with the first.")],
    others: Annotated[list[Path] | None, Argument(metavar="[DIR]...", help="Any more.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also write every date's figures, and the charts.")
    ] = None,
    csv: Csv = False,
) -> None:
    """Set fits' default probabilities side by side, and test their likelihoods if that applies."""
    from sovjax.results.saved import COMPARISON, FIT

    paths = [first, second, *(others or [])]
    names = [(x.parent if x.name == FIT.file else x).resolve().name for x in paths]
    with warnings_after():
        comparison = sovjax.compare(*map(sovjax.load, paths), names=names)
        if out:
            comparison.save(out)
        if csv:
            _print_table(comparison, csv=True)
        elif out:
            print(comparison.summary())
            say_where(out, COMPARISON)
        else:
            print(f"{comparison.summary()}\n\nFor every date, and the charts, add --out DIR.")


def _print_table(table: Any, *, csv: bool) -> None:
    from sovjax.data.write import csv_text
    from sovjax.report.desk import table_text

    print(csv_text(table).rstrip("\n") if csv else table_text(table))
