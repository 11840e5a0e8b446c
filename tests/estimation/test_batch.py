import threading

import jax
import pytest

from sovjax.estimation.batch import map_batch, stop_if_abandoned


def test_results_keep_their_order_and_jobs_run_in_float64(capsys):
    with jax.enable_x64(False):
        results = map_batch(lambda n: jax.numpy.sqrt(1.0 * n), range(8), "Roots", progress=True)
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
        map_batch(job, range(4), "", progress=False)
    assert ran_to_the_end == []
