"""One command in several processes: the first starts a Dask scheduler, and all are its workers."""

import asyncio
import ipaddress
import logging
import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import jax

from sovjax.errors import InputError, SovjaxError
from sovjax.jobs.machine import own_share

_JOIN_WITHIN, _LEAVE_WITHIN, _POLL = 120.0, 3.0, 0.25  # seconds
_ENDING = "sovjax-ending"  # in the scheduler's metadata: empty if all went well, or else why not
_FIRST_PORT, _PORTS = 61440, 4096  # as in JAX, which sites may have opened for it
_QUIET = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


class Launch(NamedTuple):
    host: str
    port: int
    size: int
    rank: int
    patience: float  # seconds of silence after which a process counts as lost

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def launch_of(
    address: str | None, size: int | None, rank: int | None, patience: float
) -> Launch | None:
    """From what the user gave, or else from `srun` or `mpirun`. None for a lone process."""
    if not 1 <= patience <= 86_400:
        raise InputError(f"--lost-after is {patience:g}. Give from 1 to 86400 seconds.")
    if size == 1 and not rank:
        return None
    if (address, size, rank) == (None, None, None):
        if (detected := _detected()) is None:
            return None
        address, size, rank = detected
    if address is None or size is None or rank is None:
        raise InputError("Give all of --coordinator, --processes and --process-id, or none.")
    if not 0 <= rank < size:
        raise InputError(f"--process-id is {rank}. Give one from 0 to below --processes ({size}).")
    return Launch(*_host_and_port(address), size, rank, patience)


def _detected() -> tuple[str, int, int] | None:
    """The address, the count and the rank. Each process keeps to the GPU of its place on a node."""
    given = os.environ
    if (uri := given.get("OMPI_MCA_orte_hnp_uri")) and given.get(
        "OMPI_COMM_WORLD_SIZE", "1"
    ) != "1":
        host = re.split(r"://\[?|\]|,|:\d+$", uri)[1]
        job = int(uri.partition(".")[0]) // _PORTS
        names = (f"OMPI_COMM_WORLD_{name}" for name in ("SIZE", "RANK", "LOCAL_RANK"))
    elif (nodes := given.get("SLURM_STEP_NODELIST")) and given.get("SLURM_NTASKS", "1") != "1":
        host = re.sub(r"\[(\d+)[^\]]*\]", r"\1", nodes).partition(",")[0]
        job = int(given["SLURM_JOB_ID"])
        names = (f"SLURM_{name}" for name in ("NTASKS", "PROCID", "LOCALID"))
    else:
        return None
    size, rank, place = (int(given[name]) for name in names)
    jax.config.update("jax_cuda_visible_devices", given.get("JAX_LOCAL_DEVICE_IDS", str(place)))
    port = given.get("JAX_COORDINATOR_PORT") or _FIRST_PORT + job % _PORTS
    return given.get("JAX_COORDINATOR_ADDRESS") or f"{host}:{port}", size, rank


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"--coordinator is '{address}'. Write it like 10.0.0.5:7070.")
    return "127.0.0.1" if host == "localhost" else host.strip("[]"), int(port)


def where_to_listen(launch: Launch) -> Launch:
    """An IP address is the only one listened on. A name may resolve otherwise from outside."""
    try:
        ipaddress.ip_address(launch.host)
    except ValueError:
        bound = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or f"0.0.0.0:{launch.port}"
        host, port = _host_and_port(bound)
        launch = launch._replace(host=host, port=port)
    try:
        family = socket.AF_INET6 if ":" in launch.host else socket.AF_INET
        socket.create_server(launch[:2], family=family).close()
    except OSError as error:
        raise InputError(
            f"Process 0 cannot listen on {launch.address} ({os.strerror(error.errno or 0)}). Give "
            "--coordinator an address of this machine and a free port."
        ) from None
    return launch


@contextmanager
def leading(launch: Launch) -> Iterator[Any]:
    """A client of a new scheduler, once every process has joined it."""
    from distributed import Client, Scheduler, SpecCluster, Worker

    own, security = where_to_listen(launch), _security()
    options = {"host": f"{_scheme(security)}://{own.address}", "worker_ttl": launch.patience}
    with (
        SpecCluster(
            scheduler={"cls": Scheduler, "options": options | _QUIET | {"security": security}},
            workers={0: {"cls": Worker, "options": _worker_options(security)}},
            security=security,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        ending = ""
        try:
            try:
                client.wait_for_workers(launch.size, _JOIN_WITHIN)
            except TimeoutError:
                raise SovjaxError(
                    f"Not every process joined within {_JOIN_WITHIN:g} s. Check the address and "
                    "the count."
                ) from None
            yield client
        except BaseException as error:
            ending = str(error) if isinstance(error, SovjaxError) else f"{error!r}."
            raise
        finally:
            client.set_metadata(_ENDING, ending)
            deadline = time.monotonic() + _LEAVE_WITHIN
            while len(client.nthreads()) > 1 and time.monotonic() < deadline:
                time.sleep(_POLL / 5)


def follow(launch: Launch) -> None:
    """Work for process 0 until it has finished."""
    try:
        ending = asyncio.new_event_loop().run_until_complete(_work(launch))
    except (OSError, RuntimeError):
        raise SovjaxError(
            "Process 0, the coordinator, cannot be reached. Finished jobs are saved: run the "
            "command again to go on."
        ) from None
    if ending:
        raise SovjaxError(f"Process 0 stopped. {ending}")


async def _work(launch: Launch) -> str:
    from distributed import Client, Worker

    security = _security()
    address = f"{_scheme(security)}://{launch.address}"
    client = await Client(address, asynchronous=True, timeout=_JOIN_WITHIN, security=security)
    worker = await Worker(address, **_worker_options(security))
    while True:
        async with asyncio.timeout(launch.patience):
            ending = await client.get_metadata(_ENDING, None)
        if ending is not None:
            break
        await asyncio.sleep(_POLL)
    with suppress(OSError):
        async with asyncio.timeout(_LEAVE_WITHIN):
            await client.close()
            await worker.close(executor_wait=False)
    return ending


def _security() -> Any:
    """Dask's own settings, which may ask for TLS. Its logs would bury our messages."""
    from distributed import Security

    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    return Security()


def _scheme(security: Any) -> str:
    return "tls" if security.require_encryption else "tcp"


def _worker_options(security: Any) -> dict[str, Any]:
    threads = own_share().at_once(0)
    return _QUIET | {"nthreads": threads, "memory_limit": 0, "security": security}
