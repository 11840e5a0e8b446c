"""Jobs on a real `dask scheduler`, whose workers come and go."""

import os
import shutil
import signal
import subprocess
import sys
import time
from importlib.metadata import version

import pandas as pd
import pytest

import sovjax as sj
from sovjax.fitting import groups
from sovjax.runner.remote import Workers
from tests.cli.processes import (
    ending,
    free_address,
    listening_addresses,
    results,
    wait_for_saved_jobs,
)
from tests.fitting.flat_hazard import FlatSpec, flat_countries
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


@pytest.mark.slow
def test_a_run_outlives_its_worker_and_its_client(home, start, client, worker, alone):
    command = f"--out sent --checkpoint sent-saved --scheduler {client.scheduler.address}"
    run, first = start(command), worker()
    wait_for_saved_jobs(home / "sent-saved", run)
    assert listening_addresses(run.pid) == set()
    assert listening_addresses(first.pid) == {"127.0.0.1"}
    assert listening_addresses(client.run_on_scheduler(os.getpid)) == {"127.0.0.1"}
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
    wait_for_saved_jobs(home / "pooled-saved", killed, 7)  # into the warm-up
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


@pytest.fixture
def cluster():
    """One worker, inside this process."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **loopback,
    ) as cluster:
        assert listening_addresses(os.getpid()) == {"127.0.0.1"}
        yield cluster


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
def test_workers_screen_and_fit_whole_groups_as_one_process_does(cluster, monkeypatch):
    monkeypatch.setattr(groups, "_FEW_COUNTRIES", 2)
    monkeypatch.setattr(groups, "_COUNTRIES_PER_JOB", 2)
    with distributed.Client(cluster, set_as_default=False) as client:
        here, there = (sj.fit(FlatSpec(), flat_countries(), scheduler=x) for x in (None, client))
        # One job asks for the platform, and each of three groups is screened and then fitted.
        assert cluster.workers[0].state.executed_count == 1 + 3 + 3
        with pytest.raises(sj.InputError, match="cds_5y_bp is -1"):
            sj.fit(FlatSpec(), flat_countries().fillna(-1.0), scheduler=client)
    assert there.notices == here.notices
    for name, table in here.tables.items():
        pd.testing.assert_frame_equal(there.tables[name], table, check_exact=True)


@pytest.mark.thorough
@pytest.mark.parametrize("late", [False, True])
def test_a_worker_with_another_python_is_sent_nothing(cluster, late):
    def other_python(packages=None):
        return {"host": {"python": "3.99.0.final.0"}, "packages": {}}

    with distributed.Client(cluster, set_as_default=False) as client:
        answers = Workers(client).run({str(n): os.getpid for n in range(50)})
        if late:
            assert next(answers)[1] == os.getpid()
            assert cluster.workers[0].state.log
        cluster.scale(2)
        client.wait_for_workers(2)
        newcomer = cluster.workers[1]
        newcomer.handlers["versions"] = other_python
        newcomer.handlers["run"] = lambda **_: pytest.fail("It was sent a function.")
        with pytest.raises(sj.InputError, match=f"{newcomer.address} has Python 3.99"):
            list(answers)
        assert not newcomer.state.log


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="it makes the certificate")
def test_tls_works_through_dasks_configuration(home, start, alone, tmp_path):
    certificate, key = tmp_path / "dask.pem", tmp_path / "dask.key"
    request = "openssl req -x509 -newkey rsa:3072 -nodes -days 30 -subj /CN=dask"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True)
    prefix = "DASK_DISTRIBUTED__COMM__"
    tls = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(certificate)}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        tls[f"{prefix}TLS__{role}__CERT"] = str(certificate)
        tls[f"{prefix}TLS__{role}__KEY"] = str(key)
    address, ready = free_address(), tmp_path / "scheduler.json"
    flags = f"--protocol tls --port {address.partition(':')[2]} --scheduler-file {ready}"
    scheduler = start(f"{QUIET} {flags}", "dask scheduler", **tls)
    start(f"tls://{address} {QUIET} --no-nanny --memory-limit 0", "dask worker", **tls)
    while not ready.exists():
        assert scheduler.poll() is None
        time.sleep(0.05)
    command = f"--out encrypted --scheduler tls://{address}"
    assert "distributed.comm.tls" in ending(start(command), 2)
    ending(start(command, **tls))
    assert results(home / "encrypted") == alone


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
