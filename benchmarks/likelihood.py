"""The likelihood and its gradient for 166 dates x 18 series, against NumPy with differences."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from benchmarks import numpy_sweeps
from benchmarks.designs import filter_and_design, for_numpy, value_and_gradient, without_padding
from benchmarks.numpy_filter import gradient_by_differences
from benchmarks.results import Row, print_rows
from benchmarks.timing import median_seconds, on_one_core
from sovjax.papers import carr_wu_tables
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.recipes.cdfx.variants import BASIC, CENTRAL_TENDENCY
from sovjax.runner.programs import compiler_options

SAME_METHOD = {"function": numpy_sweeps.log_likelihood}
PEERS: dict[str, dict[str, Any]] = {
    "NumPy, unscented, central": {"central": True, "stacked": False},
    "NumPy, unscented, central, bumps stacked": {"central": True, "stacked": True},
    "NumPy, unscented, forward, bumps stacked": {"central": False, "stacked": True},
    "NumPy, our method, central, bumps stacked": {"central": True, "stacked": True, **SAME_METHOD},
    "NumPy, our method, forward, bumps stacked": {"central": False, "stacked": True, **SAME_METHOD},
}


def compiled_call(
    function: Callable, *arguments: object, tuned: bool = True
) -> tuple[Callable, float]:
    """Return the call, compiled with a fit's options or else XLA's, and the seconds that took."""
    jax.clear_caches()
    began = time.perf_counter()
    run = jax.jit(function).lower(*arguments).compile(compiler_options() if tuned else {})
    return partial(run, *arguments), time.perf_counter() - began


def measure() -> Iterator[Row]:
    likelihood, design = filter_and_design(simulate_country("Brazil", seed=0)[0])
    on_device = jax.device_put(without_padding(design))
    design = for_numpy(without_padding(design))
    values = TRUTH["Brazil"]
    vector = np.array([values[name] for name in BASIC.names])
    with_tendency = values | carr_wu_tables.CENTRAL_TENDENCY["Brazil"]
    longer = np.array([with_tendency[name] for name in CENTRAL_TENDENCY.names])
    plain = partial(value_and_gradient, likelihood)
    likelihood = likelihood.unbatched()
    gradient_of = partial(value_and_gradient, likelihood)
    variants = {
        "Outside a search, under a plain jit": compiled_call(plain, vector, on_device, tuned=False),
        "The likelihood alone": compiled_call(
            lambda *x: likelihood.log_likelihood(*x).sum(), vector, on_device
        ),
        "With a central tendency": compiled_call(
            partial(value_and_gradient, replace(likelihood, variant=CENTRAL_TENDENCY)),
            longer,
            on_device,
        ),
        "With the unscented filter": compiled_call(
            partial(value_and_gradient, replace(likelihood, unscented=True)), vector, on_device
        ),
    }
    ours, compiling = compiled_call(gradient_of, vector, on_device)
    peers = {k: partial(gradient_by_differences, vector, design, **v) for k, v in PEERS.items()}
    jobs = {"ours": ours} | {name: job for name, (job, _) in variants.items()} | peers
    ms = {name: 1e3 * seconds for name, seconds in median_seconds(jobs, rounds=7).items()}
    for name, peer in peers.items():
        twin = ours if "function" in PEERS[name] else variants["With the unscented filter"][0]
        value, gradient = twin()
        their_value, theirs = peer()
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
    print_rows(measure())
