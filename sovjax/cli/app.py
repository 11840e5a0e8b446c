"""The `sovjax` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import os
import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

import sovjax
from sovjax.cli import desk, files
from sovjax.cli.cache import keep_compiled_programs
from sovjax.cli.compiler import favour_compile_time
from sovjax.cli.messages import PlainOutput, plain_messages, say_where
from sovjax.cli.options import Excel, Keep, Model, Out, Panels, with_estimation_options
from sovjax.cli.running import Placement, estimate_and_save, with_placement
from sovjax.cli.sampling import sample

app = typer.Typer(
    cls=PlainOutput,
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
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Sovereign credit risk from currency markets."""
    if context.invoked_subcommand not in ("fit", "sample", "backtest", "demo", "bench"):
        favour_compile_time()


@app.command()
@plain_messages()
@files.with_hints
@with_estimation_options
@with_placement
def fit(
    model: Model,
    panels: Panels,
    out: Out,
    options: dict[str, Any],
    placement: Placement,
    start: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Search from the estimates of this saved fit."),
    ] = None,
    excel: Excel = False,
) -> None:
    """Estimate a model for each country of a panel, and write its tables."""
    estimate = partial(sovjax.fit, model, panels, **options, start=start, progress=True)
    estimate_and_save(
        estimate, partial(_check_destination, out, model, excel), placement, out, excel
    )


app.command()(sample)


@app.command()
@plain_messages()
@files.with_hints
@with_estimation_options
@with_placement
def backtest(
    model: Model,
    panels: Panels,
    out: Out,
    options: dict[str, Any],
    placement: Placement,
    refit_every: Annotated[
        int | None,
        typer.Option(metavar="DATES", help="By default, as the sample grows by a third."),
    ] = None,
    hide_tenor: Annotated[
        str | None,
        typer.Option(metavar="TENOR", help="Hide these CDS and longer. The longest by default."),
    ] = None,
    excel: Excel = False,
) -> None:
    """Refit on the past alone, and score the predictions beside simple rules."""
    from sovjax.results.saved import BACKTEST, check_destination

    own: dict[str, Any] = {"refit_every": refit_every, "hide_tenor": hide_tenor, "progress": True}
    check = partial(check_destination, out, BACKTEST.tables, BACKTEST, excel)
    estimate_and_save(
        partial(sovjax.backtest, model, panels, **options, **own), check, placement, out, excel
    )


@app.command()
@plain_messages()
@files.with_hints
def update(
    saved: desk.Saved,
    panels: Panels,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="DIR itself by default.")] = None,
    bonds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The later bond quotes.")
    ] = None,
    keep: Keep = None,
    excel: Excel = False,
) -> None:
    """Carry a saved fit over new dates and corrected quotes."""
    result, out = (
        sovjax.load(saved).update(panels, bonds=bonds, keep=keep),
        out or (saved if saved.is_dir() else saved.parent),
    )
    result.save(out, excel=excel)
    print(result.summary())
    say_where(out, "fit")


for _command in (files.read, files.panel, desk.price, desk.risk, desk.upfront, desk.compare):
    app.command(cls=desk.WithOptionalTable if _command in (desk.price, desk.risk) else None)(
        _command
    )


@app.command()
@plain_messages()
def demo(out: Out = Path("demo-results")) -> None:
    """Price the paper's mean quotes, then fit a simulated panel. Needs no files."""
    from sovjax.papers.mean_quotes import match_mean_quotes
    from sovjax.papers.simulate import TRUTH_BY_LABEL, simulate_panel
    from sovjax.report.demo import mean_quotes_text, recovery_text

    _check_destination(out, "cdfx")
    print(mean_quotes_text(match_mean_quotes()), end="\n\n", flush=True)
    result = sovjax.fit("cdfx", simulate_panel(seed=0), progress=True)
    result.save(out)
    print(f"\n{recovery_text(result._contents, TRUTH_BY_LABEL)}")
    say_where(out, "fit")


@app.command()
@plain_messages()
def reproduce(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write a page, with their charts redrawn."),
    ] = None,
) -> None:
    """Print the five papers' figures beside ours. Needs no files."""
    from sovjax.papers.reproduce import papers
    from sovjax.report.reproduction import paper_text
    from sovjax.results import reproduction
    from sovjax.results.saved import PAPERS

    if out:
        reproduction.check_destination(out)
    found = []
    for paper in papers():
        print(paper_text(paper), end="\n\n", flush=True)
        found.append(paper)
    if out:
        reproduction.save(found, out)
        say_where(out, PAPERS)


@app.command()
@plain_messages()
def bench(
    countries: Annotated[
        int, typer.Option(metavar="N", help="How many to simulate, up to 10,000.")
    ] = 8,
) -> None:
    """Time prices, gradients and a batch of CDFX fits on this machine. Takes about a minute."""
    from sovjax.results.speed import timings
    from sovjax.runner.machine import described

    measurements = timings(countries)
    print(f"jax {version('jax')} on {described()}, in float64, with simulated quotes", flush=True)
    for work, count, seconds, compiling in measurements:
        each = f"{1e3 * seconds / count:.3g} ms each"
        print(
            f"{count:,} {work}: {seconds:.3g} s, {each}, after {compiling:.0f} s of compiling",
            flush=True,
        )


def _check_destination(out: Path, model: str, excel: bool = False) -> None:
    from sovjax.estimation.registry import procedure_for
    from sovjax.results.saved import FIT, check_destination

    check_destination(out, procedure_for(model).tables, FIT, excel)


def main() -> None:
    # A name that the terminal cannot encode must not lose the summary.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    keep_compiled_programs()
    # JAX would write each operation's Python traceback into the programs that it compiles.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    # Importing and tracing make millions of lasting objects, which the collector would rescan.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="sovjax")
    except SystemExit as ending:
        if not ending.code or not isinstance(ending.code, int):
            raise
        # In an orderly shutdown XLA may crash while it compiles. Our output is flushed.
        os._exit(ending.code)
