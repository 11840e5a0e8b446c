import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import sovjax as sj
from sovjax.runner.rows import map_rows


def _with_chunk_size(rows, power):
    return jnp.sort(rows**power, axis=1), jnp.full(len(rows), len(rows))


@pytest.mark.parametrize(("gigabytes", "chunk"), [("1", 64), ("0.0003", 16), ("1e-9", 1)])
def test_chunks_shrink_to_the_memory_budget(monkeypatch, gigabytes, chunk):
    # A row takes 8 kB, and as much again for its result.
    monkeypatch.setenv("SOVJAX_MEMORY_GB", gigabytes)
    rows = np.random.default_rng(0).uniform(size=(150, 1000))
    powers, sizes = map_rows(_with_chunk_size, rows, 2.0, size=64)
    np.testing.assert_allclose(powers, np.sort(rows**2, axis=1), rtol=1e-14)
    assert sizes.tolist() == [chunk] * 150


@pytest.mark.parametrize("given", ["0", "nan", "lots"])
def test_a_bad_budget_is_named(monkeypatch, given):
    monkeypatch.setenv("SOVJAX_MEMORY_GB", given)
    with pytest.raises(sj.InputError, match=f"SOVJAX_MEMORY_GB\\) is '{given}'"):
        map_rows(_with_chunk_size, np.ones((2, 2)), 2.0, size=2)


def test_rows_and_jobs_use_every_device():
    code = """
import threading, jax, numpy as np, sovjax as sj
from sovjax.runner.jobs import map_jobs
from sovjax.runner.machine import describe_machine
from sovjax.runner.rows import map_rows
jax.config.update("jax_enable_x64", True)
def drifts(spreads):
    drift = sj.FXBarrier(1.0, 1.5, 0.0, 0.15).implied_drift(spreads, 5.0).value
    return drift, jax.lax.axis_index("rows") + 0 * drift
spreads = np.linspace(0.005, 0.06, 50)
drift, device = map_rows(drifts, spreads, size=12)
np.testing.assert_allclose(sj.FXBarrier(1.0, 1.5, drift, 0.15).spread(5.0), spreads, rtol=1e-9)
assert device[:12].tolist() == [0] * 4 + [1] * 4 + [2] * 4
barrier = threading.Barrier(3)
def device_of(_):
    barrier.wait(60)
    return jax.numpy.ones(1).device.id
assert sorted(map_jobs(device_of, range(3))) == [0, 1, 2]
assert describe_machine().endswith("as 3 devices")
"""
    three = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    ended = subprocess.run([sys.executable, "-c", code], env=three, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
