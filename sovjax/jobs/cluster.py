"""Several processes on `jax.distributed`, which claim jobs and swap results at its coordinator.

Jobs are independent, so no collective is needed and no port is opened but the coordinator's.
"""

import ipaddress
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
from jax._src.distributed import global_state  # JAX has no public name for the coordinator's store

from sovjax.errors import InputError, SovjaxError

JOIN_WITHIN = 120.0  # seconds
_BEAT = 0.25
_WORKING, _DONE, _STOPPED = "working", "done", "stopped"
_UNREACHABLE = "Process 0, the coordinator, cannot be reached."
# How JAX's own detection knows each scheduler, and where that keeps the count of processes.
_SCHEDULERS = {
    "ompi": ("OMPI_MCA_orte_hnp_uri", "OMPI_COMM_WORLD_SIZE"),
    "slurm": ("SLURM_STEP_NODELIST", "SLURM_NTASKS"),
}

Abort = Callable[[str], None]  # says why, and ends the process from any thread


class Launch(NamedTuple):
    """What the user gave. A scheduler may supply the rest."""

    coordinator: str | None
    processes: int | None
    process_id: int | None
    patience: float  # seconds of silence after which a process counts as lost


class Cluster:
    def __init__(self, patience: float, abort: Abort) -> None:
        self.size, self.rank = global_state.num_processes, global_state.process_id
        self.leads = self.rank == 0
        self._store: Any = global_state.client
        self._patience, self._abort, self._state = patience, abort, _WORKING
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def claim(self, key: str) -> bool:
        """True for the first process to ask."""
        return self._store.key_value_increment(f"claim/{key}", 1) == 1

    def publish(self, key: str, packed: bytes) -> None:
        self._store.key_value_set_bytes(f"result/{key}", packed)

    def result(self, key: str) -> bytes | None:
        try:
            return self._store.key_value_try_get_bytes(f"result/{key}")
        except jax.errors.JaxRuntimeError:
            return None  # not yet; the watcher sees to anything worse

    def follow_leader(self, key: str, value: bytes = b"reached") -> bytes:
        """The leader's `value`, once it has come this far."""
        if self.leads:
            self.publish(key, value)
        while not (found := self.result(key)):
            time.sleep(_BEAT / 10)
        return found

    def agree_on(self, fingerprint: str) -> None:
        if self.follow_leader("run", fingerprint.encode()) != fingerprint.encode():
            raise InputError(
                f"Process {self.rank} has other data, options or versions than process 0. Give "
                "each the same, or add --processes 1 to let each work alone."
            )

    def leave(self) -> None:
        """Wait for the others to finish too."""
        self._state = _DONE
        self._watcher.join()
        jax.distributed.shutdown()

    def give_up(self, reason: str) -> None:
        """Tell the others why, and stay for long enough that they hear it."""
        self._state = f"{_STOPPED} {reason}"
        with suppress(jax.errors.JaxRuntimeError):
            self._store.key_value_set(f"stopped/{self.rank}", reason, allow_overwrite=True)
        time.sleep(8 * _BEAT)

    def _watch(self) -> None:
        """JAX has a heartbeat too, but it ends a process with a dump and no remedy."""
        heard = dict.fromkeys(range(self.size), ("", time.monotonic()))
        while not self._state.startswith(_STOPPED):
            beat = _DONE if self._state == _DONE else str(time.monotonic())
            try:  # a call to a frozen or unplugged coordinator never returns
                with _deadline(self._patience, self._abort, _UNREACHABLE):
                    self._store.key_value_set(f"beat/{self.rank}", beat, allow_overwrite=True)
                    beats, stopped = self._listed("beat"), self._listed("stopped")
            except jax.errors.JaxRuntimeError:
                return self._abort(_UNREACHABLE)
            if stopped and self.rank not in stopped:
                return self._stop(f"Process {min(stopped)} stopped. {stopped[min(stopped)]}")
            if all(beats.get(rank) == _DONE for rank in heard):
                return None
            for rank, (last, when) in heard.items():
                if beats.get(rank, "") != last or last == _DONE:
                    heard[rank] = beats[rank], time.monotonic()
                elif time.monotonic() - when > self._patience:
                    return self._stop(f"Process {rank} has been silent for {self._patience:g} s.")
            time.sleep(_BEAT)
        return None

    def _listed(self, folder: str) -> dict[int, str]:
        pairs = self._store.key_value_dir_get(folder)
        return {int(key.rpartition("/")[2]): value for key, value in pairs}

    def _stop(self, reason: str) -> None:
        if self.leads:
            self.give_up(reason)
        self._abort(reason)


@contextmanager
def _deadline(seconds: float, abort: Abort, reason: str) -> Iterator[None]:
    timer = threading.Timer(seconds, abort, [reason])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


_CLUSTER: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


def joined_cluster() -> Cluster | None:
    return _CLUSTER.get()


@contextmanager
def joining(launch: Launch, abort: Abort) -> Iterator[Cluster | None]:
    """Share the work inside with the other processes, if there are any. JAX must not have run."""
    if (arguments := _arguments(launch)) is None:
        yield None
        return
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    late = f"Not every process joined within {JOIN_WITHIN:g} s. Check the address and the count."
    with _deadline(JOIN_WITHIN, abort, late):
        jax.distributed.initialize(**arguments, heartbeat_timeout_seconds=int(launch.patience) + 70)
        jax.local_devices()  # waits for every process's
    cluster = Cluster(launch.patience, abort)
    token = _CLUSTER.set(cluster)
    try:
        yield cluster
    except BaseException as error:
        cluster.give_up(str(error) if isinstance(error, SovjaxError) else f"{error!r}.")
        raise
    finally:
        _CLUSTER.reset(token)
    cluster.leave()


def _arguments(launch: Launch) -> dict[str, Any] | None:
    """For `jax.distributed.initialize`, or None for a lone process."""
    address, count, rank, patience = launch
    if not 1 <= patience <= 86_400:
        raise InputError(f"--lost-after is {patience:g}. Give from 1 to 86400 seconds.")
    if count == 1 and not rank:
        return None
    if (address, count, rank) == (None, None, None):
        for name, (marker, size) in _SCHEDULERS.items():
            if marker in os.environ and os.environ.get(size, "1") != "1":
                return {"cluster_detection_method": name}
        return None
    if address is None or count is None or rank is None:
        raise InputError("Give all of --coordinator, --processes and --process-id, or none.")
    if not 0 <= rank < count:
        raise InputError(f"--process-id is {rank}. Give one from 0 to below --processes ({count}).")
    return {
        "coordinator_address": address,
        "num_processes": count,
        "process_id": rank,
        "cluster_detection_method": "deactivate",
        "coordinator_bind_address": _bind_address(address, listens=rank == 0),
    }


def _bind_address(address: str, *, listens: bool) -> str | None:
    """An IP address is the only one listened on. A name may resolve otherwise from outside."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"--coordinator is '{address}'. Write it like 10.0.0.5:7070.")
    try:
        ip = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
    except ValueError:
        return None
    if listens:
        family = socket.AF_INET if ip.version == 4 else socket.AF_INET6
        try:
            socket.create_server((str(ip), int(port)), family=family).close()
        except OSError as error:  # JAX would crash
            raise InputError(
                f"Process 0 cannot listen on {address} ({os.strerror(error.errno or 0)}). Give "
                "--coordinator an address of this machine and a free port."
            ) from None
    return f"{ip}:{port}" if ip.version == 4 else f"[{ip}]:{port}"
