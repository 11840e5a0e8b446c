"""Real processes of the command: killed, resumed, and side by side."""

import signal
import time

import pandas as pd
import pytest

from tests.cli.processes import ending, listening_addresses, results, wait_for_saved_jobs
from tests.simulated import cds_panel


@pytest.mark.thorough
def test_a_killed_run_resumes_to_the_same_results_from_the_compile_cache(home, start, alone):
    compiled = set((home / "cache" / "compiled").glob("*-cache"))
    killed = start("--out resumed")
    wait_for_saved_jobs(home / "cache" / "unfinished", killed)
    killed.kill()
    ending(killed, -signal.SIGKILL)
    stderr = ending(start("--out resumed", JAX_LOG_COMPILES="1"))
    assert "Resuming from" in stderr
    assert results(home / "resumed") == alone
    assert list((home / "cache" / "unfinished").iterdir()) == []
    assert (
        stderr.count("Persistent compilation cache hit") == stderr.count("Finished XLA compil") > 0
    )
    assert set((home / "cache" / "compiled").glob("*-cache")) == compiled


@pytest.mark.thorough
def test_tasks_of_one_slurm_step_each_do_their_own_work_and_open_no_port(home, start):
    for country in ("Simulia", "Otheria"):
        cds_panel(300).assign(country=country).to_csv(home / f"{country}.csv", index=False)
    step = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "3"}
    tasks = [
        start(f"{panel} --out task{n}", "sovjax fit hazard-curve", SLURM_PROCID=str(n), **step)
        for n, panel in enumerate(["Simulia.csv", "Simulia.csv", "Otheria.csv"])
    ]
    while running := [task for task in tasks if task.poll() is None]:
        assert not any(listening_addresses(task.pid) for task in running)
        time.sleep(0.05)
    assert not any("Resuming" in ending(task) for task in tasks)
    assert results(home / "task0") == results(home / "task1")
    assert set(pd.read_csv(home / "task2" / "states.csv")["country"]) == {"Otheria"}


@pytest.mark.slow
def test_a_damaged_compile_cache_is_mended(home, start, alone):
    folder = home / "cache" / "compiled"
    programs = set(folder.glob("*-cache"))
    for program in programs:
        program.write_bytes(program.read_bytes()[:-100])
    next(folder.glob("*-atime")).unlink()
    ending(start("--out mended"))
    stderr = ending(start("--out mended", JAX_LOG_COMPILES="1"))
    assert (
        stderr.count("Persistent compilation cache hit") == stderr.count("Finished XLA compil") > 0
    )
    assert results(home / "mended") == alone
