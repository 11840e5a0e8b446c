"""What a Dask worker does with a job."""

import pickle
from typing import Any

import jax
from distributed import get_worker

from sovjax.jobs.machine import confined_to, own_share


def perform(job: bytes) -> Any:
    """With this thread's share of the worker's machine."""
    share = own_share().split(get_worker().state.nthreads)[0]
    with jax.enable_x64(True), confined_to(share):
        return pickle.loads(job)()
