"""Real processes of the command: killed, resumed, and in pairs that meet on loopback."""

import os
import signal
import socket
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sovjax.cli import cache
from sovjax.cli.app import app
from sovjax.jobs.launch import launch_of
from tests.cli.processes import FIT, ending, free_address, results, wait_for_saved_jobs


def pair(start, first, second=None):
    shared = f"--coordinator {free_address()} --processes 2"
    both = enumerate([first, second or first])
    return [start(f"{own} {shared} --process-id {n}") for n, own in both]


@pytest.mark.thorough
def test_a_killed_run_resumes_to_the_same_results_from_the_compile_cache(home, start, alone):
    compiled = set((home / "cache" / "compiled").glob("*-cache"))
    killed = start("--out resumed")
    wait_for_saved_jobs(home / "cache" / "unfinished", killed)
    killed.kill()
    ending(killed, -signal.SIGKILL)
    said = ending(start("--out resumed", JAX_LOG_COMPILES="1"))
    assert "Resuming from" in said
    assert results(home / "resumed") == alone
    assert list((home / "cache" / "unfinished").iterdir()) == []
    assert said.count("Persistent compilation cache hit") == said.count("Finished XLA compil") > 0
    assert set((home / "cache" / "compiled").glob("*-cache")) == compiled


@pytest.mark.slow
def test_a_pair_ends_as_one_process_does_though_one_is_lost(home, start, alone):
    leader, worker = pair(start, "--out pair --checkpoint saved --lost-after 5")
    wait_for_saved_jobs(home / "saved", leader)
    worker.kill()
    ending(leader)
    assert results(home / "pair") == alone


@pytest.mark.slow
def test_a_frozen_coordinator_is_an_error(home, start, alone):
    leader, worker = pair(start, "--out frozen --checkpoint frozen-saved --lost-after 3")
    wait_for_saved_jobs(home / "frozen-saved", leader)
    leader.send_signal(signal.SIGSTOP)
    assert "Error: Process 0, the coordinator, cannot be reached." in ending(worker, 1)


@pytest.mark.thorough
def test_slurm_is_detected_and_the_first_process_writes(home, start, alone):
    address = free_address()
    slurm = {
        **{"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "2"},
        **{"SLURM_LOCALID": "0", "JAX_COORDINATOR_PORT": address.partition(":")[2]},
        "JAX_COORDINATOR_BIND_ADDRESS": address,
    }
    both = [start(f"--out slurm{n}", SLURM_PROCID=str(n), **slurm) for n in range(2)]
    assert "as process 1 of 2" in list(map(ending, both))[1]
    assert results(home / "slurm0") == alone and not (home / "slurm1").exists()


@pytest.mark.parametrize(
    ("variables", "address"),
    [
        ({"SLURM_STEP_NODELIST": "node[007,011-015],other"}, "node007:61445"),
        ({"SLURM_STEP_NODELIST": "first,node[1-3]"}, "first:61445"),
        ({"OMPI_MCA_orte_hnp_uri": "8192.0;tcp://10.9.0.1,10.1.0.1:34911"}, "10.9.0.1:61442"),
        ({"OMPI_MCA_orte_hnp_uri": "8192.0;tcp://10.9.0.1:34911"}, "10.9.0.1:61442"),
        ({"OMPI_MCA_orte_hnp_uri": "0.0;tcp6://[fe80::b9b,2620::2]:43370"}, "[fe80::b9b]:61440"),
    ],
)
def test_a_launchers_variables_name_the_coordinator(monkeypatch, variables, address):
    slurm = {"SLURM_JOB_ID": "4101", "SLURM_NTASKS": "3", "SLURM_PROCID": "2", "SLURM_LOCALID": "0"}
    mpi = {
        f"OMPI_COMM_WORLD_{k}": v for k, v in {"SIZE": "3", "RANK": "2", "LOCAL_RANK": "0"}.items()
    }
    monkeypatch.setattr(os, "environ", slurm | mpi | variables)
    launch = launch_of(None, None, None, 30)
    assert (launch.address, launch.size, launch.rank) == (address, 3, 2)
    assert launch_of(None, 1, None, 30) is None


def test_without_dask_the_other_processes_stand_down(monkeypatch):
    monkeypatch.setattr("sovjax.jobs.remote.has_dask", lambda: False)
    flags = f"--coordinator {free_address()} --processes 2 --process-id 1"
    result = CliRunner().invoke(app, f"{FIT} --out unused {flags}", catch_exceptions=False)
    assert result.exit_code == 0 and "Process 0 works alone" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--processes 2", "Give all of --coordinator, --processes and --process-id"),
        ("--coordinator 127.0.0.1:7070 --processes 2 --process-id 2", "--process-id is 2"),
        ("--coordinator 127.0.0.1 --processes 2 --process-id 0", "Write it like"),
        ("--coordinator {taken} --processes 2 --process-id 0", "cannot listen on 127.0.0.1"),
        ("--scheduler 127.0.0.1:8786 --processes 2", "and not both"),
        ("--lost-after 0", "--lost-after is 0"),
    ],
)
def test_a_bad_launch_is_refused_plainly(arguments, message):
    with socket.create_server(("127.0.0.1", 0)) as server:
        arguments = arguments.format(taken=f"127.0.0.1:{server.getsockname()[1]}")
        result = CliRunner().invoke(app, f"{FIT} --out unused {arguments}", catch_exceptions=False)
    assert result.exit_code == 2
    assert message in result.stderr


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SOVJAX_CACHE": os.environ["SOVJAX_CACHE"]})
    cache.keep_compiled_programs()
    assert os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] == "500000000"
    old, recent = (Path(os.environ["SOVJAX_CACHE"], "unfinished", f"run-{n}") for n in range(2))
    for run, days in [(old, 31), (recent, 29)]:
        run.mkdir(parents=True)
        os.utime(run, (time.time() - days * 86_400,) * 2)
    assert list(cache.unfinished_runs().iterdir()) == [recent]
