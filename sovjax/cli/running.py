"""Where and how an estimation runs: its memory, its saved progress and its other machines."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from sovjax.cli.cache import unfinished_runs
from sovjax.cli.messages import say_where
from sovjax.cli.options import with_options


class Placement(NamedTuple):
    memory: float | None
    checkpoint: Path | None
    launch: tuple[str | None, int | None, int | None, float]


def _placement(
    memory: Annotated[
        float | None, Option(metavar="GB", help="For the batches in hand. 1 a core by default.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save progress here, and not in your cache folder.")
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
    return Placement(memory, checkpoint, (coordinator, processes, process_id, lost_after))


def with_placement(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options in place of its argument `placement`."""

    def run(chosen: Placement, **others: Any) -> None:
        command(placement=chosen, **others)

    return with_options(_placement, command, run, replacing="placement")


def estimate_and_save(
    estimate: Callable[[], Any],
    check: Callable[[], None],
    placement: Placement,
    out: Path,
    excel: bool,
) -> None:
    """Every process estimates. The first alone runs `check` on `out`, and writes there."""
    from sovjax.jobs.cluster import Launch, joining
    from sovjax.jobs.journal import resumable
    from sovjax.jobs.machine import MEMORY_VARIABLE, described

    if placement.memory is not None:
        os.environ[MEMORY_VARIABLE] = str(placement.memory)
    with resumable(placement.checkpoint or unfinished_runs()):
        with joining(Launch(*placement.launch), _abort) as cluster:
            if writes := cluster is None or cluster.leads:
                check()
            among = f", as process {cluster.rank} of {cluster.size}" if cluster else ""
            print(f"Running on {described()}{among}", file=sys.stderr)
            result = estimate()
        if not writes:
            print("Done. Process 0 writes the results.")
            return
        result.save(out, excel=excel)
    print(f"\n{result.summary()}")
    say_where(out)


def _abort(reason: str) -> None:
    remedy = "Finished jobs are saved: run the command again to go on."
    print(f"Error: {reason} {remedy}", file=sys.stderr, flush=True)
    os._exit(1)
