"""The time and memory of reading a file, at two sizes ten times apart."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.results import Row, hand_over

_READ = """
import resource, sys, time
from sovjax.data.read import read_table
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
before, start = peak(), time.process_time()
read_table(sys.argv[1])
print(time.process_time() - start, peak() - before)
"""


def measure() -> Iterator[Row]:
    costs = []
    names = ["fx", "atm_1m_pct", "rr25_1m_pct", "bf25_1m_pct", "cds_5y_bp", "usd_5y_pct"]
    with tempfile.TemporaryDirectory() as folder:
        for countries in (10, 100):
            keys = [pd.bdate_range("2000-01-03", periods=5000), range(countries)]
            index = pd.MultiIndex.from_product(keys, names=["date", "country"])
            values = np.random.default_rng(0).uniform(1, 9, (len(index), len(names))).round(4)
            path = Path(folder) / "panel.csv"
            pd.DataFrame(values, index, names).to_csv(path, sep=";", decimal=",")
            printed = subprocess.check_output([sys.executable, "-c", _READ, path])
            costs.append(map(float, printed.split()))
    for unit, small, large in zip(("s", "MB"), *costs, strict=True):
        yield Row("Reading 500,000 rows", large, unit, "50,000", small, at_most=11)


if __name__ == "__main__":
    hand_over(measure())
