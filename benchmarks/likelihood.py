"""The likelihood and its gradient for 166 dates x 18 series, against NumPy with differences."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from benchmarks import numpy_sweeps
from benchmarks.designs import filter_and_design, for_numpy, value_and_gradient, without_padding
from benchmarks.numpy_filter import gradient_by_differences
from benchmarks.results import Row, hand_over
from benchmarks.timing import median_seconds, on_one_core
from sovjax.calibration.cdfx.variants import BASIC, CENTRAL_TENDENCY
from sovjax.runner.programs import compiler_options
from sovjax.papers.printed import carr_wu
from sovjax.papers.simulate import TRUTH, simulate_country

SAME_METHOD = {"function": numpy_sweeps.log_likelihood}
PEERS = {
    "NumPy, unscented, central": {"central": True, "stacked": False},
    "NumPy, unscented, central, bumps stacked": {"central": True, "stacked": True},
    "NumPy, unscented, forward, bumps stacked": {"central": False, "stacked": True},
    "NumPy, our method, central, bumps stacked": {"central": True, "stacked": True, **SAME_METHOD},
    "NumPy, our method, forward, bumps stacked": {"central": False, "stacked": True, **SAME_METHOD},
}


def built(function: Callable, *arguments: object, tuned: bool = True) -> tuple[Callable, float]:
    """The compiled call, with a fit's options or else XLA's own; and the seconds that it took."""
    jax.clear_caches()
    began = time.perf_counter()
    run = jax.jit(function).lower(*arguments).compile(compiler_options() if tuned else {})
    return partial(run, *arguments), time.perf_counter() - began


def measure() -> Iterator[Row]:
    likelihood, design = filter_and_design(simulate_country("Brazil", seed=0)[0])
    on_device, design = jax.device_put(without_padding(design)), for_numpy(without_padding(design))
    values = TRUTH["Brazil"]
    vector = np.array([values[name] for name in BASIC.names])
    longer = np.array(
        [(values | carr_wu.CENTRAL_TENDENCY["Brazil"])[n] for n in CENTRAL_TENDENCY.names]
    )
    plain, likelihood = partial(value_and_gradient, likelihood), replace(likelihood, alone=True)
    gradient_of = partial(value_and_gradient, likelihood)
    variants = {
        "Outside a search, under a plain jit": built(plain, vector, on_device, tuned=False),
        "The likelihood alone": built(lambda *x: likelihood(*x)[0].sum(), vector, on_device),
        "With a central tendency": built(
            partial(value_and_gradient, replace(likelihood, variant=CENTRAL_TENDENCY)),
            longer,
            on_device,
        ),
        "With the unscented filter": built(
            partial(value_and_gradient, replace(likelihood, unscented=True)), vector, on_device
        ),
    }
    ours, compiling = built(gradient_of, vector, on_device)
    peers = {k: partial(gradient_by_differences, vector, design, **v) for k, v in PEERS.items()}
    jobs = {"ours": ours} | {name: job for name, (job, _) in variants.items()} | peers
    ms = {name: 1e3 * each for name, each in median_seconds(jobs, rounds=7).items()}
    for name, peer in peers.items():
        twin = ours if "function" in PEERS[name] else variants["With the unscented filter"][0]
        (value, gradient), (their_value, theirs) = twin(), peer()
        # In changes of the log likelihood for relative changes of the parameters.
        gap = np.linalg.norm((theirs - gradient) * vector) / np.linalg.norm(gradient * vector)
        yield Row(
            *("Likelihood and gradient", ms["ours"], "ms", name, ms[name]),
            at_least=None if twin is ours else 100,
            our_accuracy="autodiff",
            their_accuracy=f"value {abs(their_value / value - 1):.0e}, gradient {gap:.0e} from it",
            compile_seconds=compiling,
        )
    for name, (_, seconds) in variants.items():
        yield Row(name, ms[name], "ms", "Ours", ms["ours"], compile_seconds=seconds, as_cost=True)


if __name__ == "__main__":
    on_one_core()
    hand_over(measure())
