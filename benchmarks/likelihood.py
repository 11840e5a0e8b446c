"""The likelihood and its gradient for 166 dates x 18 series, against NumPy with differences."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from benchmarks.designs import filter_and_design, value_and_gradient, without_padding
from benchmarks.numpy_filter import gradient_by_differences
from benchmarks.results import Row, hand_over
from benchmarks.timing import compile_seconds, median_seconds, on_one_core
from sovjax.calibration.cdfx.variants import BASIC, CENTRAL_TENDENCY
from sovjax.papers.printed import carr_wu
from sovjax.papers.simulate import TRUTH, simulate_country

PEERS = {
    "NumPy, central differences": {"central": True, "stacked": False},
    "NumPy, forward differences": {"central": False, "stacked": False},
    "NumPy, central, bumps stacked": {"central": True, "stacked": True},
    "NumPy, forward, bumps stacked": {"central": False, "stacked": True},
}


def measure() -> Iterator[Row]:
    likelihood, design = filter_and_design(simulate_country("Brazil", seed=0)[0])
    design = without_padding(design)
    on_device = jax.device_put(design)
    vector = np.array([TRUTH["Brazil"][name] for name in BASIC.names])

    def ours() -> tuple[float, np.ndarray]:
        return jax.tree.map(np.asarray, value_and_gradient(likelihood, vector, on_device))

    larger = TRUTH["Brazil"] | carr_wu.CENTRAL_TENDENCY["Brazil"]
    longer = np.array([larger[name] for name in CENTRAL_TENDENCY.names])

    def with_tendency() -> object:
        found = value_and_gradient(replace(likelihood, variant=CENTRAL_TENDENCY), longer, on_device)
        return jax.block_until_ready(found)

    filter_alone = jax.jit(likelihood)

    def alone() -> float:
        return np.sum(np.asarray(filter_alone(vector, on_device)[0]))

    own = {"gradient": ours, "tendency": with_tendency, "value": alone}
    compiling = {name: compile_seconds(job) for name, job in own.items()}
    peers = {k: partial(gradient_by_differences, vector, design, **v) for k, v in PEERS.items()}
    ms = {name: 1e3 * each for name, each in median_seconds(own | peers, rounds=9).items()}
    row = Row(
        "Likelihood and gradient", ms["gradient"], "ms", compile_seconds=compiling["gradient"]
    )
    value, gradient = ours()
    for name, peer in peers.items():
        their_value, theirs = peer()
        # In changes of the log likelihood for relative changes of the parameters.
        gap = np.linalg.norm((theirs - gradient) * vector) / np.linalg.norm(gradient * vector)
        yield row._replace(
            peer=name,
            theirs=ms[name],
            at_least=100,
            our_accuracy="autodiff",
            their_accuracy=f"value {abs(their_value / value - 1):.0e}, gradient {gap:.0e} from it",
        )
    yield row._replace(peer="Our likelihood alone", theirs=ms["value"], at_most=3)
    yield Row(
        *("The same with a central tendency", ms["tendency"], "ms", "CDFX's", ms["gradient"]),
        at_most=3,
        compile_seconds=compiling["tendency"],
    )


if __name__ == "__main__":
    on_one_core()
    hand_over(measure())
