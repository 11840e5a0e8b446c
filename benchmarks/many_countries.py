"""`sovjax fit cdfx` on 100 simulated countries with 20 years of weekly quotes, at its defaults."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.panels import option_countries
from benchmarks.results import Row, print_rows
from benchmarks.timing import run_module

COUNTRIES, DATES = 100, 1044


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        file, out = Path(name, "panel.csv"), Path(name, "fit")
        option_countries(COUNTRIES, DATES).to_csv(file, index=False)
        command = "sovjax", "fit", "cdfx", file, "--out", out
        cost = run_module(*command, cache=Path(name))
        diagnostics = pd.read_csv(out / "diagnostics.csv")
    explained = diagnostics[["explained_options", "explained_cds"]].min(axis=None)
    work = f"fit cdfx: {COUNTRIES} countries x {DATES:,} dates x 18 series"
    quality = f"{diagnostics['converged'].sum()} converged; each explains {explained:.2f} or more"
    yield Row(work, cost.seconds, "s", our_accuracy=quality, peak_gb=cost.peak_gb)


if __name__ == "__main__":
    print_rows(measure())
