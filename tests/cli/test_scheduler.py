"""Jobs on a real `dask scheduler`, whose workers come and go."""

import signal
import sys
import time
from importlib.metadata import version

import pandas as pd
import pytest

import sovjax as sj
from tests.cli.processes import ending, free_address, results, wait_for_saved_jobs
from tests.helpers import small_panel
from tests.simulated import cds_panel, equity_panel, reserves_panel

distributed = pytest.importorskip("distributed")
QUIET = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


@pytest.fixture
def client(start):
    address = free_address()
    start(f"{QUIET} --port {address.partition(':')[2]}", "dask scheduler")
    with distributed.Client(address, timeout=60, set_as_default=False) as client:
        yield client


@pytest.fixture
def worker(start, client):
    def join(**variables):
        earlier, flags = set(client.nthreads()), f"{QUIET} --no-nanny --nthreads 1 --memory-limit 0"
        process = start(f"{client.scheduler.address} {flags}", "dask worker", **variables)
        while not set(client.nthreads()) - earlier:
            assert process.poll() is None
            time.sleep(0.05)
        return process

    return join


@pytest.mark.thorough
def test_a_run_outlives_its_worker_and_its_client(home, start, client, worker, alone):
    command = f"--out sent --checkpoint sent-saved --scheduler {client.scheduler.address}"
    run, first = start(command), worker()
    wait_for_saved_jobs(home / "sent-saved", run)
    run.kill()
    ending(run, -signal.SIGKILL)
    run, saved = start(command), len(list(home.glob("sent-saved/*/*.zip")))
    wait_for_saved_jobs(home / "sent-saved", run, saved + 1)
    first.kill()
    assert run.poll() is None
    worker()
    assert "Resuming from" in ending(run)
    assert results(home / "sent") == alone


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
@pytest.mark.parametrize(
    ("run", "model", "panel", "options"),
    [
        (sj.sample, "reserves", reserves_panel, {"draws": 30}),
        (
            sj.sample,
            "cdfx",
            lambda: small_panel("Mexico", "Brazil"),
            {"draws": 20, "warmup": 20, "pooled": True},
        ),
        (sj.backtest, "strategic-default", lambda: equity_panel(count=200), {}),
    ],
)
def test_samples_and_backtests_are_those_of_one_process(client, worker, run, model, panel, options):
    worker(), worker()
    here, there = (run(model, panel(), scheduler=where, **options) for where in (None, client))
    assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    assert there.warnings == here.warnings
    for name, table in here.tables.items():
        pd.testing.assert_frame_equal(there.tables[name], table, check_exact=True)


@pytest.mark.slow
def test_a_killed_pooled_run_resumes_to_the_same_draws(home, start):
    small_panel("Mexico", "Brazil").to_csv(home / "two.csv", index=False)
    command = "sovjax sample cdfx two.csv --pooled --starts 2 --warmup 20 --draws 150 --chains 2"
    killed = start("--out pooled --checkpoint pooled-saved", command)
    wait_for_saved_jobs(home / "pooled-saved", killed, 18)
    killed.kill()
    assert "Resuming from" in ending(start("--out pooled --checkpoint pooled-saved", command))
    ending(start("--out whole", command))
    assert results(home / "pooled") == results(home / "whole")


@pytest.mark.slow
def test_a_worker_with_another_version_is_named(client, worker, tmp_path):
    (record := tmp_path / "sovjax-9.9.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: sovjax\nVersion: 9.9\n")
    worker(PYTHONPATH=str(tmp_path))
    with pytest.raises(sj.InputError, match=f"worker tcp.* has sovjax 9.9.*{version('sovjax')}"):
        sj.fit("hazard-curve", cds_panel(), scheduler=client)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Dask's, of what it could not close
def test_an_unreachable_scheduler_is_named():
    with pytest.raises(sj.InputError, match=r"No Dask scheduler answers at 127.0.0.1"):
        sj.fit("hazard-curve", cds_panel(), scheduler=free_address())


def test_a_missing_extra_and_a_wrong_argument_are_named(monkeypatch):
    with pytest.raises(sj.InputError, match="Give its address, or a Dask client"):
        sj.fit("hazard-curve", cds_panel(), scheduler=8786)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sj.InputError, match=r"pip install 'sovjax\[dask\]'"):
        sj.fit("hazard-curve", cds_panel(), scheduler=free_address())
