"""What a Dask worker does with a job."""

import pickle
from typing import Any

import jax
from distributed import get_worker

from sovjax.errors import InputError
from sovjax.runner.checkpoint import code_digest
from sovjax.runner.machine import available_resources, confined_to


def perform(digest: str, job: bytes) -> Any:
    """Run a pickled job with this thread's share of the worker's machine."""
    if digest != code_digest():  # a worker may have restarted at an approved address
        raise InputError(
            f"The worker {get_worker().address} has other versions of Python, sovjax or JAX than "
            "the client. Install the same on every worker."
        )
    resources = available_resources().split(get_worker().state.nthreads)[0]
    with jax.enable_x64(True), confined_to(resources):
        return pickle.loads(job)()
