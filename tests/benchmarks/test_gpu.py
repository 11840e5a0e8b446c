import json
import multiprocessing
import time
from functools import partial

import jax
import numpy as np
import pytest

from benchmarks.gpu import report, works
from benchmarks.gpu.__main__ import main
from benchmarks.gpu.records import Comparison, Measurement, Work
from benchmarks.gpu.schedule import run_rows
from tests.benchmarks import steps


def work(countries=1, gpu=1.0, cpu=1.0, **options):
    job = partial(steps.giving, {"gpu": gpu, "cpu": cpu}, countries, **options)
    return Work("Sums", countries, job, 1e-8, "relative")


def run(folder, rows, seconds=600):
    """Return the rows as measured, and the saved table each time that it was written."""
    tables = []

    def save(rows):
        report.save(folder, "GPU", {"cores": 2}, rows)
        tables.append((folder / "results.md").read_text())

    deadline = time.monotonic() + seconds
    measured = run_rows(rows, "gpu", deadline=deadline, at_once=2, save=save)
    assert not multiprocessing.active_children()
    return measured, tables


def test_devices_that_agree_pass_and_a_size_too_long_for_the_cpu_is_skipped(tmp_path):
    large = work(1000, gpu=1 + 1e-9, seconds=40.0)._replace(limit=30)
    rows, tables = run(tmp_path, [work(1, seconds=10.0), large])
    assert report.faults(rows, "GPU") == []
    assert rows[1].cpu.seconds is None
    assert "1,000 countries on the CPU: it would take about 10000 s" in tables[-1]
    assert "yes, on the first 1" in tables[-1]
    assert "30 s or less: MISSED" in tables[-1]
    assert len(set(tables)) > 2  # it is saved as the rows end
    saved = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert [row["device"]["seconds"] for row in saved] == [10, 40]
    assert saved[1]["gap"] == pytest.approx(1e-9)


@pytest.mark.parametrize(
    ("gpu", "cpu", "gap"), [(1 + 1e-7, 1, "1e-07"), (np.nan, 1, "inf"), (np.nan, np.nan, "inf")]
)
def test_a_disagreement_or_a_nan_is_a_fault(gpu, cpu, gap):
    runs = (Measurement(values=np.array([[5, 2], [5, value]])) for value in (gpu, cpu))
    rows = [Comparison(work(2), *runs)]
    assert report.faults(rows, "GPU") == [
        f"Sums for 2 countries: the devices disagree on 1 of 2, by up to {gap} relative."
    ]
    assert "| NO " in report.as_text(rows, "GPU", {})


def test_work_that_outlasts_its_time_is_killed_and_left_unchecked(tmp_path):
    endless = work()._replace(steps=steps.never_compiling)
    rows, tables = run(tmp_path, [endless], seconds=0.2)
    assert "on the GPU: it had not compiled after 0 s" in tables[-1]
    assert report.faults(rows, "GPU") == ["Sums: no size ran on both devices."]
    assert "on the CPU: no time was left" in run(tmp_path, [work()], seconds=0)[1][-1]


def test_an_error_or_a_crash_is_a_fault_and_the_other_rows_go_on(tmp_path):
    rows, _ = run(tmp_path, [work()._replace(steps=steps.raising_or_dying), work(2)])
    assert report.faults(rows, "GPU") == [
        "Sums for 1 country failed on the GPU: MemoryError: The card is full.",
        "Sums for 1 country failed on the CPU: its process died, with code 3.",
    ]
    assert rows[1].device.seconds == rows[1].cpu.seconds == 1


def test_a_program_is_timed_and_profiled_unless_it_needs_too_much_memory(tmp_path, monkeypatch):
    angles = np.linspace(0, 1, 100)
    trace = tmp_path / "trace.json.gz"
    program = partial(works._program, jax.numpy.sin, [angles], works._relative, trace)
    compiled, timed, profiled = program()
    assert not compiled["skipped"]
    np.testing.assert_allclose(timed["values"], np.sin(angles), rtol=1e-14)
    assert "sin" in profiled["profile"]
    assert trace.exists()
    monkeypatch.setattr(works, "memory_bytes", lambda: 100)
    assert next(program())["skipped"].startswith("it needs")


@pytest.mark.thorough
def test_without_a_gpu_it_says_so_and_fails(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    with pytest.raises(SystemExit, match="There is no GPU to check: JAX sees only a CPU"):
        main(["--out", str(tmp_path / "results")])
    assert not (tmp_path / "results").exists()
