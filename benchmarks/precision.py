"""How far each price in float32 is from the same in float64."""

from collections.abc import Iterator

import jax
import numpy as np

from benchmarks.pricers import PRICERS
from benchmarks.results import Row, print_rows


def float32_error(name: str) -> float:
    prices = []
    for double, dtype in [(True, np.float64), (False, np.float32)]:
        with jax.enable_x64(double):
            prices.append(np.asarray(PRICERS[name].price(1.0)))
        assert prices[-1].dtype == dtype
    return float(np.abs(prices[0] - prices[1]).max())


def measure() -> Iterator[Row]:
    for name, pricer in PRICERS.items():
        yield Row(f"float32 error: {name}", float32_error(name), pricer.unit)


if __name__ == "__main__":
    print_rows(measure())
