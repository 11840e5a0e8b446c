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
from sovjax.errors import InputError


class Placement(NamedTuple):
    memory: float | None
    checkpoint: Path | None
    scheduler: str | None
    launch: tuple[str | None, int | None, int | None, float]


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
    coordinator: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Several machines: where process 0 listens.")
    ] = None,
    processes: Annotated[
        int | None, Option(metavar="N", help="Several machines: how many processes.")
    ] = None,
    process_id: Annotated[
        int | None, Option(metavar="N", help="Several machines: which this is, from 0.")
    ] = None,
    lost_after: Annotated[
        float, Option(metavar="SECONDS", help="Several machines: give up on a silent process.")
    ] = 30,
) -> Placement:
    return Placement(
        memory, checkpoint, scheduler, (coordinator, processes, process_id, lost_after)
    )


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
    """Of several processes, the first alone runs `check` on `out`, estimates and writes there."""
    from sovjax.jobs.journal import resumable
    from sovjax.jobs.launch import follow, launch_of, leading
    from sovjax.jobs.machine import MEMORY_VARIABLE, described
    from sovjax.jobs.remote import INSTALL, has_dask

    if placement.memory is not None:
        os.environ[MEMORY_VARIABLE] = str(placement.memory)
    scheduler = placement.scheduler
    if scheduler is not None and placement.launch[:3] != (None, None, None):
        raise InputError("Give --scheduler or --coordinator and its flags, and not both.")
    launch = launch_of(*placement.launch) if scheduler is None else None
    notice = f"Running on {described() if scheduler is None else f'the workers of {scheduler}'}"
    if launch:
        notice += f", as process {launch.rank} of {launch.size}"
        if not has_dask():
            notice += f"\nWarning: Process 0 works alone, as sharing needs Dask. {INSTALL}"
    if launch and launch.rank:
        print(notice, file=sys.stderr)
        if has_dask():
            follow(launch)
        print("Done. Process 0 writes the results.")
        return
    with resumable(placement.checkpoint or unfinished_runs()):
        with leading(launch) if launch and has_dask() else nullcontext(scheduler) as workers:
            check()  # in here, so that a refusal also ends the other processes
            print(notice, file=sys.stderr)
            result = estimate(scheduler=workers)
        result.save(out, excel=excel)
    print(f"\n{result.summary()}")
    say_where(out)
