"""Real processes of the command: killed, resumed, and in pairs that meet on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sovjax.cli import cache
from sovjax.cli.app import app
from tests.simulated import cds_panel

FIT = "fit hazard-curve panel.csv"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    cds_panel(count=3000).to_csv(folder / "panel.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def start(home):
    started = []

    def launch(arguments, **variables):
        kept = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", "sovjax", *f"{FIT} {arguments}".split()],
                cwd=home,
                env=kept | {"SOVJAX_CACHE": str(home / "cache")} | variables,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.communicate()


def ending(process, code=0):
    said = process.communicate(timeout=300)[1]
    assert process.returncode == code, said
    return said


def results(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".html"}


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def pair(start, first, second=None):
    shared = f"--coordinator {free_address()} --processes 2"
    both = enumerate([first, second or first])
    return [start(f"{own} {shared} --process-id {n}") for n, own in both]


def wait_for_a_saved_job(folder, process):
    while not list(folder.glob("*/*.zip")):
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.002)


@pytest.fixture(scope="module")
def alone(home, start):
    assert "Running on " in ending(start("--out alone"))
    return results(home / "alone")


@pytest.mark.thorough
def test_a_killed_run_resumes_to_the_same_results_from_the_compile_cache(home, start, alone):
    compiled = set((home / "cache" / "compiled").glob("*-cache"))
    killed = start("--out resumed")
    wait_for_a_saved_job(home / "cache" / "unfinished", killed)
    killed.kill()
    ending(killed, -signal.SIGKILL)
    said = ending(start("--out resumed", JAX_LOG_COMPILES="1"))
    assert "Resuming from" in said
    assert results(home / "resumed") == alone
    assert list((home / "cache" / "unfinished").iterdir()) == []
    assert said.count("Persistent compilation cache hit") == said.count("Finished XLA compil") > 0
    assert set((home / "cache" / "compiled").glob("*-cache")) == compiled


@pytest.mark.slow
def test_a_lost_worker_is_an_error_and_a_new_pair_ends_as_one_process_does(home, start, alone):
    leader, worker = pair(start, "--out pair --checkpoint saved --lost-after 5")
    wait_for_a_saved_job(home / "saved", leader)
    worker.kill()
    assert "Error: Process 1 has been silent for 5 s. Finished jobs are saved" in ending(leader, 1)
    assert not (home / "pair").exists()

    said = list(map(ending, pair(start, "--out pair --checkpoint saved", "--out unused")))
    assert "Resuming from" in said[0]
    assert "as process 1 of 2" in said[1]
    assert results(home / "pair") == alone
    assert not (home / "unused").exists()


@pytest.mark.thorough
def test_a_frozen_coordinator_is_an_error(home, start, alone):
    leader, worker = pair(start, "--out frozen --checkpoint frozen-saved --lost-after 3")
    wait_for_a_saved_job(home / "frozen-saved", leader)
    leader.send_signal(signal.SIGSTOP)
    assert "Error: Process 0, the coordinator, cannot be reached." in ending(worker, 1)


@pytest.mark.thorough
def test_slurm_is_detected_and_unlike_processes_are_refused(start):
    address = free_address()
    slurm = {
        **{"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "2"},
        **{"SLURM_LOCALID": "0", "JAX_COORDINATOR_PORT": address.partition(":")[2]},
        "JAX_COORDINATOR_BIND_ADDRESS": address,
    }
    leader, worker = (
        start(
            f"--out unlike --checkpoint unlike-saved --recovery 0.{n + 2}",
            SLURM_PROCID=str(n),
            **slurm,
        )
        for n in range(2)
    )
    assert "Error: Process 1 has other data, options or versions" in ending(worker, 2)
    assert "Error: Process 1 stopped. Process 1 has other data" in ending(leader, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--processes 2", "Give all of --coordinator, --processes and --process-id"),
        ("--coordinator 127.0.0.1:7070 --processes 2 --process-id 2", "--process-id is 2"),
        ("--coordinator 127.0.0.1 --processes 2 --process-id 0", "Write it like"),
        ("--coordinator {taken} --processes 2 --process-id 0", "cannot listen on 127.0.0.1"),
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
