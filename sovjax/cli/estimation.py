"""The commands that estimate a model: `fit`, `sample`, `backtest` and `update`."""

import inspect
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import sovjax
from sovjax.cli.cache import unfinished_runs
from sovjax.cli.files import with_hints
from sovjax.cli.messages import plain_messages, say_where
from sovjax.cli.options import (
    Command,
    SectionedHelp,
    flags_of,
    in_words,
    with_model_flags,
    wrapper_of,
)
from sovjax.fitting.options import PanelOptions
from sovjax.recipes import BUILT_IN, built_in_options, installed_models, spec_for

_KEEP = flags_of(PanelOptions)["keep"]
_running_option = partial(Option, rich_help_panel="Where it runs")

Model = Annotated[
    str, Argument(metavar="MODEL", help=f"{in_words([*BUILT_IN, 'an installed one'], 'or')}.")
]
Panels = Annotated[
    list[Path], Argument(metavar="PANEL", help="Files with a row for each date and country.")
]
OptionalPanels = Annotated[
    list[Path],
    Argument(
        metavar="PANEL",
        default_factory=list,
        show_default=False,
        help="Files with a row for each date and country, or Treasury yields as downloaded.",
    ),
]
Out = Annotated[Path, Option(metavar="DIR", help="Where to write the results.")]
Excel = Annotated[bool, Option("--excel", help="Also write the tables as one workbook.")]
Memory = Annotated[
    float | None,
    _running_option(metavar="GB", help="The memory for the batches. 1 for each core by default."),
]
CheckpointFolder = Annotated[
    Path | None,
    _running_option(metavar="DIR", help="Save progress here, and not in your cache folder."),
]
Scheduler = Annotated[
    str | None,
    _running_option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler's workers."),
]


@with_hints
def fit(
    model: Model,
    panels: Panels,
    out: Out,
    options: dict[str, Any],
    start: Annotated[
        Path | None, Option(metavar="DIR", help="Search from the estimates of this saved fit.")
    ] = None,
    excel: Excel = False,
    memory: Memory = None,
    checkpoint: CheckpointFolder = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate a model for each country of a panel, and write its tables."""
    from sovjax.report.monitor import MONITOR
    from sovjax.report.verdict import VERDICTS
    from sovjax.results.saved import FIT, check_destination

    check_destination(out, (*spec_for(model).tables, MONITOR, VERDICTS), FIT, excel)
    estimate = partial(sovjax.fit, model, panels, start=start, **options)
    _estimate_and_save(estimate, out, excel, memory, checkpoint, scheduler)


@with_hints
def sample(
    model: Model,
    panels: Panels,
    out: Out,
    options: dict[str, Any],
    method: Annotated[
        str, Option(metavar="nuts|laplace|svi", help="The last two are quick and approximate.")
    ] = "nuts",
    pooled: Annotated[
        bool,
        Option("--pooled", help="Let the countries share the parameters that the model can pool."),
    ] = False,
    weight: Annotated[
        float | None,
        Option(
            metavar="POWER",
            help="The power of the likelihood. By default it is 1, or the model's estimate of it.",
        ),
    ] = None,
    chains: Annotated[int, Option(metavar="N", help="How many chains to run.")] = 4,
    warmup: Annotated[int, Option(metavar="N", help="The tuning steps in each chain.")] = 100,
    draws: Annotated[
        int | None,
        Option(metavar="N", help="The draws from each chain. By default, until there are enough."),
    ] = None,
    target_accept: Annotated[
        float, Option(metavar="SHARE", help="A higher one takes smaller steps, and diverges less.")
    ] = 0.85,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same draws.")] = 0,
    excel: Excel = False,
    memory: Memory = None,
    checkpoint: CheckpointFolder = None,
    scheduler: Scheduler = None,
) -> None:
    """Draw from each country's posterior, and write its intervals and bands."""
    from sovjax.results.saved import POSTERIOR, PRICERS, check_destination

    check_destination(out, (*POSTERIOR.tables, PRICERS), POSTERIOR, excel)
    estimate = partial(
        sovjax.sample,
        model,
        panels,
        method=method,
        pooled=pooled,
        weight=weight,
        chains=chains,
        warmup=warmup,
        draws=draws,
        target_accept=target_accept,
        seed=seed,
        **options,
    )
    _estimate_and_save(estimate, out, excel, memory, checkpoint, scheduler)


@with_hints
def backtest(
    model: Model,
    panels: Panels,
    out: Out,
    options: dict[str, Any],
    refit_every: Annotated[
        int | None,
        Option(
            metavar="DATES",
            help="The dates between refits. By default, until the sample has grown by a third.",
        ),
    ] = None,
    hide_tenor: Annotated[
        str | None,
        Option(metavar="TENOR", help="Hide these CDS and longer ones. The longest by default."),
    ] = None,
    excel: Excel = False,
    memory: Memory = None,
    checkpoint: CheckpointFolder = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit on the past alone, and score the predictions beside simple rules."""
    from sovjax.desk.var_record import FORECASTS, SCORES
    from sovjax.results.saved import BACKTEST, check_destination

    check_destination(out, (*BACKTEST.tables, SCORES, FORECASTS), BACKTEST, excel)
    estimate = partial(
        sovjax.backtest, model, panels, refit_every=refit_every, hide_tenor=hide_tenor, **options
    )
    _estimate_and_save(estimate, out, excel, memory, checkpoint, scheduler)


@plain_messages()
@with_hints
def update(
    saved: Annotated[Path, Argument(metavar="DIR", help="A saved fit.")],
    panels: Panels,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write it. By default, where it was.")
    ] = None,
    bonds: Annotated[Path | None, Option(metavar="FILE", help="The later bond quotes.")] = None,
    keep: Annotated[
        list[str] | None, Option(metavar=_KEEP.declaration.metavar, help=_KEEP.help)
    ] = None,
    excel: Excel = False,
) -> None:
    """Extend a saved fit over new dates and corrected quotes."""
    result = sovjax.load(saved).update(panels, bonds=bonds, keep=keep)
    out = out or (saved if saved.is_dir() else saved.parent)
    result.save(out, excel=excel)
    print(result.summary())
    say_where(out, "fit")


def _estimate_and_save(
    estimate: Callable[..., Any],
    out: Path,
    excel: bool,
    memory: float | None,
    checkpoint: Path | None,
    scheduler: str | None,
) -> None:
    """Estimate with a checkpoint, save the result in `out`, and print its summary."""
    from sovjax.runner.checkpoint import resumable
    from sovjax.runner.machine import MEMORY_VARIABLE, describe_machine

    if memory is not None:
        os.environ[MEMORY_VARIABLE] = str(memory)
    machine = describe_machine() if scheduler is None else f"the workers of {scheduler}"
    print(f"Running on {machine}", file=sys.stderr)
    checkpoint = checkpoint or unfinished_runs()
    with resumable(checkpoint) if checkpoint else nullcontext():
        result = estimate(scheduler=scheduler, progress=True)
        result.save(out, excel=excel)
    print(f"\n{result.summary()}")
    say_where(out, result._format.name)


class UpdateCommand(SectionedHelp):
    """A command that needs a panel, unless it is given bonds."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        has_bonds = any(argument.partition("=")[0] == "--bonds" for argument in args)
        next(x for x in self.params if x.name == "panels").required = not has_bonds
        return super().parse_args(ctx, args)


MODEL_COMMANDS = {"fit": fit, "sample": sample, "backtest": backtest}


class ModelCommand(SectionedHelp):
    """A command whose first argument is a model, and whose flags depend on which."""

    def named_model(self, args: Sequence[str]) -> str | None:
        """Return the built-in or installed model among the arguments, before they are parsed."""
        take_values = {
            flag
            for parameter in self.params
            if not getattr(parameter, "is_flag", True)
            for flag in parameter.opts
        }
        words = [word for before, word in pairwise(["", *args]) if before not in take_values]
        words = [word for word in words if not word.startswith("-")]
        if not words or words[0] in BUILT_IN:  # which spares the search for other packages
            return words[0] if words else None
        # The value of a flag that only an installed model has may come first.
        models = {*BUILT_IN, *installed_models()}
        return next((word for word in words if word in models), None)

    def for_model(self, model: str) -> Any:
        """Return this command with that model's flags."""
        alone = typer.Typer(add_completion=False, rich_markup_mode=None)
        add_model_command(alone, str(self.name), model)
        return typer.main.get_command(alone)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if self.epilog and (installed := sorted(installed_models())):
            self.epilog += f" Other packages have installed {in_words(installed)}."
        super().format_epilog(ctx, formatter)


def _with_optional_panels(command: Command) -> Command:
    parameters = dict(inspect.signature(command).parameters)
    parameters["panels"] = parameters["panels"].replace(annotation=OptionalPanels)
    return wrapper_of(command, lambda **arguments: command(**arguments), parameters.values())


def add_model_command(app: typer.Typer, name: str, model: str | None = None) -> None:
    """Add one of `MODEL_COMMANDS`, with the flags of `model` or else of every built-in one."""
    command = with_model_flags(MODEL_COMMANDS[name], model, sampling=name == "sample")
    options = built_in_options().get(model) or spec_for(model).Options if model else PanelOptions
    if options.fits_bonds_alone:
        command = _with_optional_panels(command)
    epilog = None if model else f"For one model's options, run sovjax {name} MODEL --help."
    app.command(cls=ModelCommand, epilog=epilog)(plain_messages()(command))
