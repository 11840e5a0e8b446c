"""Jobs that are saved as they end, and shared out among machines.

Every process runs the same program, and so meets the same batches in the same order. A batch's
number and an item's position therefore name a job, on any machine and in a later run.
"""

import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from sovjax.errors import FitError, Held, give, holding
from sovjax.jobs.cluster import Cluster, joined_cluster
from sovjax.jobs.journal import Journal, fingerprint, open_journal
from sovjax.jobs.packing import pack, unpack
from sovjax.jobs.progress import stage, tell
from sovjax.jobs.threads import map_batch

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL = 0.05  # seconds


class _Ledger(NamedTuple):
    journal: Journal | None
    cluster: Cluster | None
    numbers: Iterator[int]


# Threads do not inherit it, so the batches inside a job stay in that job.
_LEDGER: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def one_run(*identity: Any, progress: bool) -> Iterator[None]:
    """Keep account of the jobs inside. `identity` is all that their results depend on."""
    cluster, name = joined_cluster(), lambda: fingerprint(identity)
    if cluster:
        cluster.agree_on(name())
    journal = open_journal(name) if cluster is None or cluster.leads else None
    if journal and (count := journal.count()):
        tell(f"Resuming from {count} saved job{'s' * (count > 1)}", shown=progress)
    ledger = _Ledger(journal, cluster, itertools.count()) if journal or cluster else None
    token = _LEDGER.set(ledger)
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

    A job changes nothing outside itself, and returns what `pack` can write.
    """

    def run(item: Item) -> tuple[Result, list[Held]]:
        with holding() as held:
            return job(item), held

    ledger, shown = _LEDGER.get(), progress and len(items) > 0
    if ledger is None:
        found = map_batch(run, items, description, progress=shown, at_once=at_once)
    else:
        with stage(description, len(items), shown=shown) as advance:
            found = _Batch(ledger, len(items), advance).finish(lambda n: run(items[n]), at_once)
    for _, held in found:
        give(held)
    return [result for result, _ in found]


def or_reason(job: Callable[..., Result], *arguments: Any) -> Result | str:
    """The job's result, or why it has none, so that one country's failure costs no other."""
    try:
        return job(*arguments)
    except FitError as error:
        return str(error)


class _Batch:
    """Each result comes from the journal, from this process, or from one that claimed it first."""

    def __init__(self, ledger: _Ledger, count: int, advance: Callable[[], None]) -> None:
        self.journal, self.cluster, self.advance = ledger.journal, ledger.cluster, advance
        number = next(ledger.numbers)
        self.gate, self.keys = f"{number}-open", [f"{number}-{n}" for n in range(count)]
        self.results: dict[str, Any] = {}
        self.elsewhere: set[str] = set()
        self.lock = threading.Lock()

    def finish(self, run: Callable[[int], Any], at_once: int | None) -> list[Any]:
        self._restore()

        def attempt(n: int) -> None:
            if self.cluster and not self.cluster.claim(self.keys[n]):
                with self.lock:
                    self.elsewhere.add(self.keys[n])
            else:
                self._keep(self.keys[n], pack(run(n)), publish=True)

        left = [n for n, key in enumerate(self.keys) if key not in self.results]
        map_batch(attempt, left, at_once=at_once, meanwhile=self._collect)
        while self.elsewhere:
            time.sleep(_POLL)
            self._collect()
        return [self.results[key] for key in self.keys]

    def _restore(self) -> None:
        for key in self.keys:
            if self.journal and (packed := self.journal.read(key)):
                if self.cluster:
                    self.cluster.claim(key)
                self._keep(key, packed, publish=True, save=False)
        if self.cluster:
            # The others may claim nothing until the leader has handed out what was saved.
            self.cluster.follow_leader(self.gate)

    def _collect(self) -> None:
        with self.lock:
            awaited = list(self.elsewhere)
        for key in awaited:
            if self.cluster and (packed := self.cluster.result(key)):
                self._keep(key, packed, publish=False)
                with self.lock:
                    self.elsewhere.remove(key)

    def _keep(self, key: str, packed: bytes, *, publish: bool, save: bool = True) -> None:
        if self.journal and save:
            self.journal.write(key, packed)
        if self.cluster and publish:
            self.cluster.publish(key, packed)
        # Even our own goes through the bytes, so it cannot differ from one that was saved or sent.
        self.results[key] = unpack(packed)
        self.advance()
