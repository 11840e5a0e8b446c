"""How far each price in float32 is from the same in float64."""

from collections.abc import Iterator

import jax
import numpy as np

from benchmarks.pricers import PRICERS
from benchmarks.results import Row, hand_over


def float32_error(name: str) -> float:
    found = []
    for double, dtype in [(True, np.float64), (False, np.float32)]:
        with jax.enable_x64(double):
            found.append(np.asarray(PRICERS[name].price(1.0)))
        assert found[-1].dtype == dtype
    return float(np.abs(found[0] - found[1]).max())


def measure() -> Iterator[Row]:
    for name, pricer in PRICERS.items():
        yield Row(f"float32 error: {name}", float32_error(name), pricer.unit)


if __name__ == "__main__":
    hand_over(measure())
