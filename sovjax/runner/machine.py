"""What this process may use: cores, devices and memory."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax

from sovjax.errors import InputError

MEMORY_VARIABLE = "SOVJAX_MEMORY_GB"
_GB_PER_CORE = 1.0
_DEVICE_SHARE = 0.75  # of the memory that JAX has on an accelerator
_thread = threading.local()


class Resources(NamedTuple):
    """The part of the machine that one thread's work may use."""

    cores: int
    devices: tuple[Any, ...]
    memory: float  # bytes, for the arrays of the work in hand

    def split(self, parts: int) -> list["Resources"]:
        cores = max(self.cores // parts, 1)
        turns = min(parts, len(self.devices))
        return [
            Resources(cores, self.devices[n % turns :: turns], self.memory / parts)
            for n in range(parts)
        ]

    def at_once(self, bytes_per_job: float) -> int:
        """Return how many jobs of that size to run side by side."""
        most = max(self.cores, len(self.devices))
        return int(max(min(most, self.memory // max(bytes_per_job, 1)), 1))


def available_resources() -> Resources:
    """Return the whole machine or, inside a job, that job's part of it."""
    if resources := getattr(_thread, "resources", None):
        return resources
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    devices = tuple(jax.local_devices())
    return Resources(cores or 1, devices, 1e9 * _gigabytes(cores or 1, devices))


@contextmanager
def confined_to(resources: Resources) -> Iterator[None]:
    _thread.resources = resources
    # Naming the usual device would only make JAX compile everything a second time.
    device = None if resources.devices[0] == jax.local_devices()[0] else resources.devices[0]
    try:
        with jax.default_device(device):
            yield
    finally:
        _thread.resources = None


def describe_machine() -> str:
    """Return text such as "8 CPU cores and 2 x NVIDIA A100"."""
    cores, devices, _ = available_resources()
    text = f"{cores} CPU {'cores' if cores > 1 else 'core'}"
    if devices[0].platform != "cpu":
        return f"{text} and {len(devices)} x {devices[0].device_kind}"
    return f"{text} as {len(devices)} devices" if len(devices) > 1 else text


def _gigabytes(cores: int, devices: tuple[Any, ...]) -> float:
    """Return the memory budget. Only an accelerator reports a memory of its own."""
    own = sum((device.memory_stats() or {}).get("bytes_limit", 0) for device in devices)
    given = os.environ.get(MEMORY_VARIABLE) or _DEVICE_SHARE * own / 1e9 or _GB_PER_CORE * cores
    try:
        if 0 < float(given) < math.inf:
            return float(given)
    except ValueError:
        pass
    raise InputError(
        f"The memory budget (--memory or {MEMORY_VARIABLE}) is '{given}'. Give a number of GB "
        "above 0, such as 4."
    )
