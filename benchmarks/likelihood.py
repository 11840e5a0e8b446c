"""The likelihood and its gradient for 166 dates x 18 series, against NumPy with differences."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

from benchmarks.numpy_filter import gradient_by_differences
from benchmarks.results import Row, hand_over
from benchmarks.timing import compile_seconds, median_seconds, on_one_core
from sovjax.calibration.cdfx.variants import BASIC, CENTRAL_TENDENCY
from sovjax.estimation.cdfx.design import build_design, common_shape
from sovjax.estimation.cdfx.likelihood import likelihood_and_gradient, run_filter
from sovjax.estimation.cdfx.quotes import read_quotes
from sovjax.papers.printed import carr_wu
from sovjax.papers.simulate import TRUTH, simulate_country

PEERS = {
    "NumPy, central differences": {"central": True, "stacked": False},
    "NumPy, forward differences": {"central": False, "stacked": False},
    "NumPy, central, bumps stacked": {"central": True, "stacked": True},
    "NumPy, forward, bumps stacked": {"central": False, "stacked": True},
}


def measure() -> Iterator[Row]:
    quotes = read_quotes("Brazil", simulate_country("Brazil", seed=0)[0])
    shape = common_shape([quotes])._replace(dates=len(quotes.rows))
    design = build_design(quotes, shape, recovery=0.4, as_published=False)
    on_device = jax.device_put(design)
    vector = np.array([TRUTH["Brazil"][name] for name in BASIC.names])

    def ours() -> tuple[float, np.ndarray]:
        filtered, gradient = likelihood_and_gradient(vector, on_device)
        return np.sum(np.asarray(filtered.log_likelihood)), np.asarray(gradient)

    larger = TRUTH["Brazil"] | carr_wu.CENTRAL_TENDENCY["Brazil"]
    longer = np.array([larger[name] for name in CENTRAL_TENDENCY.names])

    def with_tendency() -> object:
        found = likelihood_and_gradient(longer, on_device, False, CENTRAL_TENDENCY)
        return jax.block_until_ready(found)

    filter_alone = jax.jit(run_filter)

    def alone() -> float:
        return np.sum(np.asarray(filter_alone(vector, on_device).log_likelihood))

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
