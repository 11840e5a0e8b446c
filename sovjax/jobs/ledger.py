"""Jobs that are saved as they end, and run here or on Dask's workers.

A run meets the same batches in the same order each time. A batch's number and an item's position
therefore name a job, in a later run too.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

from sovjax.errors import FitError, Held, give, holding
from sovjax.jobs.journal import Journal, fingerprint, open_journal
from sovjax.jobs.packing import pack, unpack
from sovjax.jobs.progress import stage, tell
from sovjax.jobs.remote import platform, workers
from sovjax.jobs.threads import map_batch

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Ledger(NamedTuple):
    journal: Journal | None
    numbers: Iterator[int]


# Threads do not inherit it, so the batches inside a job stay in that job.
_LEDGER: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def one_run(*identity: Any, progress: bool) -> Iterator[None]:
    """Keep account of the jobs inside. `identity` is all that their results depend on."""
    # The back end decides how the lanes are divided into jobs.
    journal = open_journal(lambda: fingerprint((identity, platform())))
    if journal and (count := journal.count()):
        tell(f"Resuming from {count} saved job{'s' * (count > 1)}", shown=progress)
    token = _LEDGER.set(_Ledger(journal, itertools.count()) if journal or workers() else None)
    try:
        yield
    finally:
        _LEDGER.reset(token)
    if journal:
        journal.warn_if_unwritable()


def map_jobs(
    job: Callable[[Item], Result],
    items: Sequence[Item],
    description: str = "",
    *,
    progress: bool = False,
    at_once: int | None = None,
) -> list[Result]:
    """`job` of each item, in order, with its warnings in that order too.

    A job changes nothing outside itself, and returns what `pack` can write. A worker is sent `job`
    and one item, so `job` should hold no other item's data.
    """
    ledger, shown = _LEDGER.get(), progress and len(items) > 0
    if ledger is None:
        found = map_batch(partial(_held, job), items, description, progress=shown, at_once=at_once)
    else:
        number = next(ledger.numbers)
        jobs = {f"{number}-{n}": partial(_packed, job, item) for n, item in enumerate(items)}
        with stage(description, len(items), shown=shown) as advance:
            found = _finished(jobs, ledger.journal, advance, at_once)
    for _, held in found:
        give(held)
    return [result for result, _ in found]


def or_reason(job: Callable[..., Result], *arguments: Any) -> Result | str:
    """The job's result, or why it has none, so that one country's failure costs no other."""
    try:
        return job(*arguments)
    except FitError as error:
        return str(error)


def _held(job: Callable[[Item], Result], item: Item) -> tuple[Result, list[Held]]:
    with holding() as held:
        return job(item), held


def _packed(job: Callable[[Item], Any], item: Item) -> bytes:
    return pack(_held(job, item))


def _finished(
    jobs: Mapping[str, Callable[[], bytes]],
    journal: Journal | None,
    advance: Callable[[], None],
    at_once: int | None,
) -> list[Any]:
    results = {}

    def keep(name: str, packed: bytes, save: bool = True) -> None:
        if journal and save:
            journal.write(name, packed)
        # Even our own goes through the bytes, so it cannot differ from one that was saved or sent.
        results[name] = unpack(packed)
        advance()

    for name in jobs:
        if journal and (packed := journal.read(name)):
            keep(name, packed, save=False)
    left = {name: job for name, job in jobs.items() if name not in results}
    if others := workers():
        for name, packed in others.run(left):
            keep(name, packed)
    else:
        map_batch(lambda name: keep(name, left[name]()), list(left), at_once=at_once)
    return [results[name] for name in jobs]
