import threading

import jax
import pytest

from sovjax.runner.jobs import map_jobs, stop_if_abandoned
from sovjax.runner.machine import Resources
from sovjax.runner.progress import showing_progress


def test_results_keep_their_order_and_jobs_run_in_float64(capsys):
    with jax.enable_x64(False), showing_progress(True):
        results = map_jobs(lambda n: jax.numpy.sqrt(1.0 * n), range(8), "Roots")
    assert [float(result) for result in results] == [n**0.5 for n in range(8)]
    assert capsys.readouterr().err.split("\n")[::4] == ["Roots", "  8 of 8"]


def test_an_interrupt_stops_the_other_jobs():
    ran_to_the_end = []

    def job(n):
        if n == 0:
            raise KeyboardInterrupt
        for _ in range(1000):
            threading.Event().wait(0.01)
            stop_if_abandoned()
        ran_to_the_end.append(n)

    with pytest.raises(KeyboardInterrupt):
        map_jobs(job, range(4))
    assert ran_to_the_end == []


def test_an_interrupt_reaches_the_jobs_inside_a_job():
    inside, ran_to_the_end = threading.Event(), []

    def inner(n):
        inside.set()
        for _ in range(1000):
            threading.Event().wait(0.01)
            stop_if_abandoned()
        ran_to_the_end.append(n)

    def outer(interrupts):
        if not interrupts:
            return map_jobs(inner, range(2))
        inside.wait(60)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        map_jobs(outer, [False, True], at_once=2)
    assert ran_to_the_end == []


def test_jobs_divide_the_cores_devices_and_memory():
    machine = Resources(cores=8, devices=("a", "b", "c", "d"), memory=8e9)
    assert machine.split(2) == [Resources(4, ("a", "c"), 4e9), Resources(4, ("b", "d"), 4e9)]
    assert [part.devices for part in machine.split(8)] == [(name,) for name in "abcdabcd"]
    assert [machine.at_once(size) for size in (0, 3e9, 1e12)] == [8, 2, 1]
