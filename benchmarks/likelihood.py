"""The likelihood and its gradient for 166 dates x 18 series, against NumPy with differences."""

import time
from functools import partial

import jax
import numpy as np

from benchmarks.numpy_filter import gradient_by_differences
from benchmarks.timing import machine, median_seconds, set_up
from sovjax.data import carr_wu
from sovjax.estimation.cdfx.design import build_design, common_shape
from sovjax.estimation.cdfx.likelihood import likelihood_and_gradient
from sovjax.estimation.cdfx.quotes import read_quotes
from sovjax.estimation.cdfx.simulate import TRUTH, simulate_country
from sovjax.estimation.cdfx.variants import BASIC, CENTRAL_TENDENCY

PEERS = {
    "NumPy, central differences": {"central": True, "stacked": False},
    "NumPy, forward differences": {"central": False, "stacked": False},
    "NumPy, central, bumps stacked": {"central": True, "stacked": True},
    "NumPy, forward, bumps stacked": {"central": False, "stacked": True},
}


def main() -> None:
    set_up(__doc__)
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

    start = time.perf_counter()
    value, gradient = ours()
    print(
        f"{machine()}\nsimulated Brazil; first call, compiling: {time.perf_counter() - start:.1f} s"
    )
    peers = {k: partial(gradient_by_differences, vector, design, **v) for k, v in PEERS.items()}
    with_tendency()
    seconds = median_seconds({"sovjax": ours, "tendency": with_tendency, **peers}, rounds=7)
    print(f"{'':32}{'ms':>8}{'ratio':>8}{'likelihood gap':>16}{'gradient gap':>14}")
    print(f"{'sovjax':32}{1e3 * seconds['sovjax']:8.1f}")
    cost = seconds["tendency"] / seconds["sovjax"]
    print(f"{'sovjax, central tendency':32}{1e3 * seconds['tendency']:8.1f}{cost:7.1f}x")
    for name, peer in peers.items():
        their_value, their_gradient = peer()
        # In changes of the log likelihood for relative changes of the parameters.
        gap = np.linalg.norm((their_gradient - gradient) * vector) / np.linalg.norm(
            gradient * vector
        )
        print(
            f"{name:32}{1e3 * seconds[name]:8.1f}{seconds[name] / seconds['sovjax']:7.0f}x"
            f"{abs(their_value / value - 1):16.0e}{gap:14.0e}"
        )


if __name__ == "__main__":
    main()
