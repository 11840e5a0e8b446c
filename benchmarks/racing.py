"""Whether starts that stop at an earlier start's peak leave the best peaks as they were."""

import argparse
import time
import warnings
from unittest import mock

import jax
import numpy as np

import sovjax as sj
from benchmarks.panels import option_countries
from sovjax.calibration.cdfx.filter import Filter
from sovjax.estimation.solving import solve


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", help="By default, simulated countries.")
    parser.add_argument("--countries", type=int, default=50)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    for panel in options.panels or [option_countries(options.countries, 166)]:
        problem, found = jax.tree.map(np.asarray, sj.calibration_problem("cdfx", panel)[0]), {}
        for races in (True, False):
            with mock.patch.object(Filter, "races", races):
                solve(problem[0])
                began = time.perf_counter()
                found[races] = solve(problem), time.perf_counter() - began
        (raced, quick), (whole, slow) = found.values()
        loss = whole.found.log_likelihood - raced.found.log_likelihood
        print(
            f"{len(problem)} lanes in {quick:.1f} s, against {slow:.1f} s with every start climbed"
        )
        agreed = raced.agreed.sum(), whole.agreed.sum()
        print(f"Largest loss {loss.max():.2g}; starts that agree, each way: {agreed}")


if __name__ == "__main__":
    main()
