"""Each command with an empty compile cache, and again with what that left."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.panels import barrier_countries, barrier_fit, option_countries
from benchmarks.results import Row, print_rows
from benchmarks.timing import run_module


def twice(label: str, folder: Path, *command: object) -> Row:
    cache = Path(tempfile.mkdtemp(dir=folder))
    first, second = (run_module("sovjax", *command, cache=cache) for _ in range(2))
    return Row(
        *(f"A second run: {label}", second.seconds, "s", "The first", first.seconds),
        at_most=0.5,
        our_accuracy="the same text" if first.printed == second.printed else "OTHER TEXT",
        peak_gb=second.peak_gb,
    )


def measure() -> Iterator[Row]:
    history = option_countries(1, 166)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        panel, out = folder / "panel.csv", folder / "fit"
        history.to_csv(panel, index=False)
        yield twice("fit cdfx, a country", folder, "fit", "cdfx", panel, "--out", out)
        yield twice("price", folder, "price", out)
        history.tail(1).to_csv(panel, index=False)
        yield twice("fit cdfx, a day", folder, "fit", "cdfx", panel, "--out", out)
        barrier_countries(1, 2500).to_csv(panel, index=False)
        yield twice("fit fx-barrier", folder, *barrier_fit(panel, out))


if __name__ == "__main__":
    print_rows(measure())
