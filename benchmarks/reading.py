"""Reading a panel against `pandas.read_csv`, which is told its format and checks nothing."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.results import Row, print_rows

_READ = """
import resource, sys, time
import pandas as pd
from sovjax.data.read import read_table
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
before, start = peak(), time.process_time()
{call}
print(time.process_time() - start, peak() - before)
"""
_OURS = "read_table(sys.argv[1])"
_THEIRS = "pd.read_csv(sys.argv[1], sep=';', decimal=',', parse_dates=['date'])"
_NAMES = ["fx", "atm_1m_pct", "rr25_1m_pct", "bf25_1m_pct", "cds_5y_bp", "usd_5y_pct"]


def costs(countries: int, *calls: str) -> np.ndarray:
    """Return calls x (seconds, MB), as the median of three new processes each."""
    keys = [pd.bdate_range("2000-01-03", periods=5000), range(countries)]
    index = pd.MultiIndex.from_product(keys, names=["date", "country"])
    values = np.random.default_rng(0).uniform(1, 9, (len(index), len(_NAMES))).round(4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "panel.csv"
        pd.DataFrame(values, index, _NAMES).to_csv(path, sep=";", decimal=",")
        commands = [[sys.executable, "-c", _READ.format(call=call), path] for call in calls]
        printed = [[subprocess.check_output(x).split() for x in commands] for _ in range(3)]
    return np.median(np.array(printed, float), axis=0)


def measure() -> Iterator[Row]:
    (small,), (large, theirs) = costs(10, _OURS), costs(100, _OURS, _THEIRS)
    work = "Reading 500,000 rows"
    yield Row(work, large[0], "s", "pandas.read_csv", theirs[0], at_most=5)
    for unit, few, many in zip(("s", "MB"), small, large, strict=True):
        yield Row(work, many, unit, "50,000", few, at_most=10)


if __name__ == "__main__":
    print_rows(measure())
