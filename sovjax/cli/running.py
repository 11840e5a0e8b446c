"""Where and how an estimation runs: its memory, its saved progress and its other machines."""

import os
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from sovjax.cli.cache import unfinished_runs
from sovjax.cli.messages import say_where
from sovjax.cli.options import with_options


class Placement(NamedTuple):
    memory: float | None
    checkpoint: Path | None
    scheduler: str | None


def _placement(
    memory: Annotated[
        float | None, Option(metavar="GB", help="For the batches in hand. 1 a core by default.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save progress here, and not in your cache folder.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler's workers.")
    ] = None,
) -> Placement:
    return Placement(memory, checkpoint, scheduler)


def with_placement(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options in place of its argument `placement`."""

    def run(chosen: Placement, **others: Any) -> None:
        command(placement=chosen, **others)

    return with_options(_placement, command, run, replacing="placement")


def estimate_and_save(
    estimate: Callable[..., Any],
    check: Callable[[], None],
    placement: Placement,
    out: Path,
    excel: bool,
) -> None:
    """Run `check` on the destination, estimate, save the result in `out` and print its summary."""
    from sovjax.runner.checkpoint import resumable
    from sovjax.runner.machine import MEMORY_VARIABLE, described

    if placement.memory is not None:
        os.environ[MEMORY_VARIABLE] = str(placement.memory)
    scheduler = placement.scheduler
    machine = described() if scheduler is None else f"the workers of {scheduler}"
    check()
    print(f"Running on {machine}", file=sys.stderr)
    checkpoint = placement.checkpoint or unfinished_runs()
    with resumable(checkpoint) if checkpoint else nullcontext():
        result = estimate(scheduler=scheduler)
        result.save(out, excel=excel)
    print(f"\n{result.summary()}")
    say_where(out, result._format.name)
