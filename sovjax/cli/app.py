"""The `sovjax` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

import sovjax
from sovjax.cli import desk, estimation, files, var
from sovjax.cli.cache import keep_compiled_programs
from sovjax.cli.compiler import favour_compile_time
from sovjax.cli.messages import PlainOutput, plain_messages, say_where
from sovjax.cli.options import SectionedHelp


class Commands(PlainOutput):
    """The commands. One that estimates a model gets that model's flags before it parses any."""

    def resolve_command(self, ctx: Any, args: list[str]) -> tuple[str | None, Any, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if isinstance(command, estimation.ModelCommand) and (model := command.named_model(rest)):
            with plain_messages():
                command = command.for_model(model)
        return name, command, rest


app = typer.Typer(
    cls=Commands,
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
    if context.invoked_subcommand not in (*estimation.MODEL_COMMANDS, "demo", "bench", "var"):
        favour_compile_time()


for _name in estimation.MODEL_COMMANDS:
    estimation.add_model_command(app, _name)
app.command(cls=estimation.UpdateCommand)(estimation.update)
app.command(cls=SectionedHelp)(files.read)
app.command(cls=SectionedHelp)(files.panel)
app.command(cls=desk.WithOptionalTable)(desk.price)
app.command(cls=desk.WithOptionalTable)(desk.risk)
app.command(cls=SectionedHelp)(var.var)
app.command(cls=SectionedHelp)(desk.upfront)
app.command()(desk.compare)


@app.command()
@plain_messages()
def demo(out: estimation.Out = Path("demo-results")) -> None:
    """Price the paper's mean quotes, then fit a simulated panel. Needs no files."""
    from sovjax.papers.demo import SPEC, mean_quotes_text, recovery_text
    from sovjax.papers.simulate import simulate_panel
    from sovjax.report.summary import warnings_text
    from sovjax.results.saved import FIT, check_destination

    check_destination(out, SPEC.tables, FIT, excel=False)
    print(mean_quotes_text(), end="\n\n", flush=True)
    result = sovjax.fit(SPEC, simulate_panel(seed=0), progress=True)
    result.save(out)
    print("\n" + "\n\n".join([recovery_text(result), *warnings_text(result)]))
    say_where(out, FIT.name)


@app.command()
@plain_messages()
def reproduce(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write a page, with their charts redrawn."),
    ] = None,
) -> None:
    """Print the five papers' figures beside ours. Needs no files."""
    from sovjax.report.reproduction import paper_text
    from sovjax.results import reproduction
    from sovjax.results.saved import PAPERS

    if out:
        reproduction.check_destination(out)
    papers = []
    for paper in reproduction.reproduce_papers():
        print(paper_text(paper), end="\n\n", flush=True)
        papers.append(paper)
    if out:
        reproduction.save(papers, out)
        say_where(out, PAPERS)


@app.command()
@plain_messages()
def bench(
    countries: Annotated[
        int, typer.Option(metavar="N", help="How many to simulate, up to 10,000.")
    ] = 8,
) -> None:
    """Time prices, gradients and a batch of fits on this machine. Takes about a minute."""
    from sovjax.papers.speed import timings
    from sovjax.runner.machine import describe_machine

    measurements = timings(countries)
    machine = describe_machine()
    print(f"jax {version('jax')} on {machine}, in float64, with simulated quotes", flush=True)
    for timing in measurements:
        print(timing, flush=True)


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
