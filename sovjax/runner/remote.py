"""Run jobs on the workers of a Dask scheduler, which hands them out and replaces lost ones."""

import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import jax

from sovjax.errors import InputError, SovjaxError
from sovjax.runner.checkpoint import code_digest
from sovjax.runner.progress import tell

_CONNECT_WITHIN = 5.0  # seconds
_FETCH_WITHIN = 5.0  # seconds, at first
_POLL = 0.5  # seconds between looks for workers that have joined or left
_AHEAD = 3  # jobs sent for each thread: enough to keep it busy, and few enough to hold
_GO_ON = "Finished jobs are saved: run the command again to go on."


class _SentJob(NamedTuple):
    name: str
    workers: frozenset[str]  # the addresses that may run it


class Workers:
    """A scheduler's workers. None is sent code until its versions are known to equal ours."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._approved: set[str] = set()

    def approved_threads(self) -> dict[str, int]:
        """Check any new workers, and return the thread count of each that passed, by address."""
        with self._plain_errors():
            threads = self._client.nthreads()
            self._approved &= set(threads)
            if joined := set(threads) - self._approved:
                self._approved |= self._same_code(self._same_python(joined))
        return {address: threads[address] for address in self._approved}

    @cached_property
    def platform(self) -> str:
        return dict(self.run({"platform": jax.default_backend}))["platform"]

    def run(self, jobs: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
        """Yield each job's name and result, as it ends."""
        unsent = deque(jobs)
        sent: dict[Any, _SentJob] = {}
        ended: SimpleQueue[Any] = SimpleQueue()
        announced = False
        patience = _FETCH_WITHIN
        try:
            while unsent or sent:
                threads = self.approved_threads()
                if not (threads or announced):
                    tell(f"Waiting for a worker at {self._client.scheduler.address}", always=True)
                announced = not threads
                with self._plain_errors():
                    # A job is tied to the workers approved when it was sent, and they may be gone.
                    for future in [key for key in sent if sent[key].workers.isdisjoint(threads)]:
                        unsent.appendleft(sent.pop(future).name)
                        future.release()
                    while unsent and len(sent) < _AHEAD * sum(threads.values()):
                        job = _SentJob(unsent.popleft(), frozenset(threads))
                        future = self._submit(jobs[job.name], job.workers)
                        future.add_done_callback(ended.put)
                        sent[future] = job
                    try:
                        future = ended.get(timeout=_POLL)
                        if future not in sent:
                            continue
                        result = future.result(patience)
                    except Empty:
                        continue
                    except TimeoutError:
                        if future.status == "error":
                            raise
                        # The result is either large, or lost with its worker.
                        patience *= 2
                        ended.put(future)
                        continue
                yield sent.pop(future).name, result
        finally:
            for future in sent:
                future.release()

    def _same_python(self, addresses: set[str]) -> list[str]:
        """Return those that answer. Code pickled by one Python can crash another."""
        versions = self._client.get_versions()
        answered = [address for address in versions["workers"] if address in addresses]
        hosts = {f"The worker {address}": versions["workers"][address] for address in answered}
        ours = ".".join(map(str, sys.version_info[:2]))
        for name, host in ({"The scheduler": versions["scheduler"]} | hosts).items():
            theirs = ".".join(host["host"]["python"].split(".")[:2])
            if theirs != ours:
                raise InputError(
                    f"{name} has Python {theirs}, and this is Python {ours}. Use the same on the "
                    "scheduler and every worker."
                )
        return answered

    def _same_code(self, addresses: list[str]) -> set[str]:
        """Return those that answer. These two functions travel as their names, and not as code."""
        digests = self._client.run(code_digest, workers=addresses, on_error="return")
        for address, digest in digests.items():
            if digest == code_digest() or isinstance(digest, OSError):  # it has just left
                continue
            installed = self._client.run(version, "sovjax", workers=[address], on_error="ignore")
            theirs = f"sovjax {installed[address]}" if address in installed else "no sovjax"
            raise InputError(
                f"The worker {address} has {theirs}, and not the same version of it and of JAX as "
                f"here (sovjax {version('sovjax')}, jax {version('jax')}). Install the same on "
                "every worker."
            )
        return {address for address, digest in digests.items() if digest == code_digest()}

    def _submit(self, job: Callable[[], Any], addresses: frozenset[str]) -> Any:
        import cloudpickle

        # A local function and bytes, so that the scheduler can read the task without sovjax.
        def sovjax_job(digest: str, pickled: bytes) -> Any:
            from sovjax.runner.worker import perform

            return perform(digest, pickled)

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                sovjax_job,
                code_digest(),
                cloudpickle.dumps(job),
                workers=sorted(addresses),
                pure=False,
            )

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        from distributed import CancelledError, KilledWorker

        try:
            yield
        except KilledWorker:
            raise SovjaxError(
                f"Several workers died on one job. Give each more memory. {_GO_ON}"
            ) from None
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise SovjaxError(f"The scheduler is lost. {_GO_ON}") from None
            raise


_WORKERS: ContextVar[Workers | None] = ContextVar("workers", default=None)


def workers() -> Workers | None:
    """Return the connected workers. Inside a job there are none."""
    return _WORKERS.get()


def platform() -> str:
    """Return where the jobs will run: "cpu", "gpu" or "tpu"."""
    return cluster.platform if (cluster := workers()) else jax.default_backend()


@contextmanager
def connected(scheduler: Any) -> Iterator[None]:
    """Send the jobs inside to this address or Dask client. None leaves them where they are."""
    if scheduler is None:
        yield
        return
    with _client_for(scheduler) as client:
        token = _WORKERS.set(cluster := Workers(client))
        try:
            cluster.approved_threads()
            yield
        finally:
            _WORKERS.reset(token)


@contextmanager
def _client_for(scheduler: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Run: pip install 'sovjax[dask]'") from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise InputError("That Dask client is closed or asynchronous. Give a new one.")
        yield scheduler
        return
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler is {scheduler!r}. Give its address, or a Dask client.")
    try:
        client = Client(scheduler, timeout=_CONNECT_WITHIN, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({str(error).rstrip('.')}). Give the "
            "address that it printed, such as tls://10.0.0.5:8786. For TLS, name your "
            "certificates in Dask's configuration, under distributed.comm.tls."
        ) from None
    try:
        yield client
    finally:
        client.close(_CONNECT_WITHIN)
