"""The `sovjax` command. Each command imports what it needs, so that `--help` is quick."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

import sovjax
from sovjax.cli.assignments import parse_bounds, parse_fixed
from sovjax.errors import InputError, SovjaxError, SovjaxWarning, recording

_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sovjax {version('sovjax')}")
        raise typer.Exit


@app.callback()
def root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Sovereign credit risk from currency markets."""


@app.command()
def fit(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="cdfx, fx-barrier or two-factor.")],
    panels: Annotated[
        list[Path], typer.Argument(metavar="PANEL...", help="CSV files, a row a date and country.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")],
    country: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Fit only this one. Repeatable.")
    ] = None,
    from_date: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first date, YYYY-MM-DD.")
    ] = None,
    to_date: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last date, YYYY-MM-DD.")
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="week|month", help="Keep one row of each period.")
    ] = None,
    as_published: Annotated[
        bool, typer.Option("--as-published", help="Follow the paper's own procedure.")
    ] = False,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter. Repeatable.")
    ] = None,
    bound: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW,HIGH", help="Change a parameter's range. Repeatable."),
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Starting points for each search.")
    ] = None,
    recovery: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Recovery on default, such as 0.4.")
    ] = None,
    bonds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Bond quotes, for the barrier models.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="YEARS", help="The duration of spread_bp.")
    ] = None,
    shortest_bond: Annotated[
        float | None, typer.Option(metavar="YEARS", help="Leave out shorter bonds. 1 by default.")
    ] = None,
    split: Annotated[
        list[str] | None,
        typer.Option(metavar="DATE|none", help="two-factor: start a period. Repeatable."),
    ] = None,
    drift: Annotated[
        str | None, typer.Option(metavar="fitted|zero|parity", help="two-factor: the drift of fx.")
    ] = None,
) -> None:
    """Estimate a model for each country of a panel, and write its tables."""
    with _plain_messages():
        fixed, bounds = parse_fixed(fix or []), parse_bounds(bound or [])
        _check_destination(out, model)
        result = sovjax.fit(
            model,
            panels,
            countries=country,
            from_date=from_date,
            to_date=to_date,
            every=every,
            as_published=as_published,
            fixed=fixed,
            bounds=bounds,
            starts=starts,
            recovery=recovery,
            bonds=bonds,
            duration=duration,
            shortest_bond=shortest_bond,
            splits=[] if split == ["none"] else split or None,
            drift=drift,
            progress=True,
        )
        result.save(out)
    print(f"\n{result.summary()}\n\nThe tables are in {out}")


@app.command()
def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save the fit there.")
    ] = None,
) -> None:
    """Price the paper's mean quotes, then fit a simulated panel. Needs no files."""
    with _plain_messages():
        from sovjax.estimation.cdfx.published import match_mean_quotes
        from sovjax.estimation.cdfx.simulate import TRUTH_BY_LABEL, simulate_panel
        from sovjax.report.demo import mean_quotes_text, recovery_text

        if out:
            _check_destination(out, "cdfx")
        print(mean_quotes_text(match_mean_quotes()), end="\n\n", flush=True)
        result = sovjax.fit("cdfx", simulate_panel(seed=0), progress=True)
        if out:
            result.save(out)
    print(f"\n{recovery_text(result, TRUTH_BY_LABEL)}")
    if out:
        print(f"\nThe tables are in {out}")


def _check_destination(out: Path, model: str) -> None:
    from sovjax.estimation.procedure import procedure_for
    from sovjax.estimation.saved import check_destination

    check_destination(out, procedure_for(model).tables)


@contextmanager
def _plain_messages() -> Iterator[None]:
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
            raise typer.Exit(_INTERRUPTED) from None


def main() -> None:
    # A name that the terminal cannot encode must not lose the summary.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="sovjax")
    except SystemExit as ending:
        if ending.code != _INTERRUPTED:
            raise
        # XLA may still be compiling on its own thread, and would crash in an orderly shutdown.
        sys.stdout.flush()
        os._exit(_INTERRUPTED)
