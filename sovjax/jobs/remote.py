"""Run jobs on the workers of a Dask scheduler, which hands them out and replaces lost ones."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from importlib.util import find_spec
from itertools import islice
from typing import Any

import jax

from sovjax.errors import InputError, SovjaxError
from sovjax.jobs.journal import code_digest
from sovjax.jobs.progress import tell

INSTALL = "Run: pip install 'sovjax[dask]'"
_CONNECT_WITHIN, _SILENT_WAIT = 5.0, 5.0  # seconds
_AHEAD = 3  # jobs sent for each thread: enough to keep it busy, and few enough to hold
_GO_ON = "Finished jobs are saved: run the command again to go on."


class Workers:
    def __init__(self, client: Any) -> None:
        self._client = client

    def check(self) -> None:
        """Of those that are there now. Any that joins later is checked by its first job."""
        for answer in self._client.run(_entry(), code_digest(), None).values():
            _accepted(answer)

    @cached_property
    def platform(self) -> str:
        future = self._submit(jax.default_backend)
        try:
            future.exception(_SILENT_WAIT)
        except TimeoutError:
            tell(f"Waiting for a free worker at {self._client.scheduler.address}", shown=True)
        return self._result(future)

    def run(self, jobs: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
        """Each job's name and result, as it ends."""
        from distributed import as_completed

        waiting, names = iter(jobs.items()), dict[Any, str]()
        ended = as_completed(loop=self._client.loop)
        try:
            while True:
                with self._plain_errors():
                    room = _AHEAD * (sum(self._client.nthreads().values()) + 1) - len(names)
                    for name, job in islice(waiting, max(room, 0)):
                        names[future := self._submit(job)] = name
                        ended.add(future)
                if (future := next(ended, None)) is None:
                    return
                yield names.pop(future), self._result(future)
        finally:
            for future in names:
                future.release()

    def _submit(self, job: Callable[[], Any]) -> Any:
        import cloudpickle

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As bytes, so that the scheduler needs no sovjax, and a worker is checked first.
            return self._client.submit(_entry(), code_digest(), cloudpickle.dumps(job), pure=False)

    def _result(self, future: Any) -> Any:
        with self._plain_errors():
            return _accepted(future.result())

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


def _entry() -> Callable[..., tuple[str | None, Any]]:
    """What a worker is sent. As a local function it travels whole, and so runs with any sovjax."""

    def sovjax_job(
        expected: str, job: bytes | None, dask_worker: Any = None
    ) -> tuple[str | None, Any]:
        from importlib.metadata import distributions

        from distributed import get_worker

        try:
            from sovjax.jobs.journal import code_digest
            from sovjax.jobs.worker import perform

            if code_digest() == expected:
                return None, job and perform(job)
        except ImportError:
            pass
        found = next((f"sovjax {each.version}" for each in distributions(name="sovjax")), None)
        return (
            f"The worker {(dask_worker or get_worker()).address} has {found or 'no sovjax'}",
            None,
        )

    return sovjax_job


def _accepted(answer: tuple[str | None, Any]) -> Any:
    from importlib.metadata import version

    fault, result = answer
    if fault:
        raise InputError(
            f"{fault}, and not the same version of it and of JAX as here (sovjax "
            f"{version('sovjax')}, jax {version('jax')}). Install the same on every worker."
        )
    return result


_WORKERS: ContextVar[Workers | None] = ContextVar("workers", default=None)


def workers() -> Workers | None:
    """None inside a job, whose thread does not inherit them."""
    return _WORKERS.get()


def platform() -> str:
    """Where the jobs will run: "cpu", "gpu" or "tpu"."""
    return own.platform if (own := workers()) else jax.default_backend()


@contextmanager
def connected(scheduler: Any) -> Iterator[None]:
    """Send the jobs inside to this address or Dask client. None leaves them where they are."""
    if scheduler is None:
        yield
        return
    with _client_for(scheduler) as client:
        token = _WORKERS.set(own := Workers(client))
        try:
            own.check()
            yield
        finally:
            _WORKERS.reset(token)


def has_dask() -> bool:
    return find_spec("distributed") is not None


@contextmanager
def _client_for(scheduler: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"A scheduler needs Dask. {INSTALL}") from None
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
            f"No Dask scheduler answers at {scheduler} ({str(error).rstrip('.')}). Start one with "
            "'dask scheduler', and give the address that it prints, such as tcp://10.0.0.5:8786."
        ) from None
    try:
        yield client
    finally:
        client.close(_CONNECT_WITHIN)
