"""One line of the benchmark's table, and how a benchmark prints its lines."""

import json
import os
import platform
import resource
import sys
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: float
    unit: str
    peer: str = ""
    theirs: float | None = None
    at_least: float | None = None  # times faster than the peer
    at_most: float | None = None  # times the peer's cost
    our_accuracy: str = ""
    their_accuracy: str = ""
    compile_seconds: float | None = None
    peak_gb: float | None = None  # of the benchmark's process, unless it says
    as_cost: bool = False  # ours over theirs, as with `at_most`
    limit: float | None = None  # on ours, in its unit

    @property
    def ratio(self) -> float | None:
        if self.theirs is None:
            return None
        return self.ours / self.theirs if self.as_cost or self.at_most else self.theirs / self.ours

    @property
    def met(self) -> bool | None:
        if self.limit is not None:
            return bool(self.ours <= self.limit)
        if self.ratio is None or not (self.at_least or self.at_most):
            return None
        return bool((self.at_least or 0) <= self.ratio <= (self.at_most or self.ratio))

    def record(self) -> dict[str, object]:
        return self._asdict() | {"ratio": self.ratio, "met": self.met}


def gigabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def print_rows(rows: Iterable[Row]) -> None:
    """Print each as a line of JSON, for `python -m benchmarks`."""
    for row in rows:
        peak = row.peak_gb or gigabytes(resource.getrusage(resource.RUSAGE_SELF))
        print(json.dumps(row._replace(peak_gb=peak)._asdict(), default=float), flush=True)


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def memory_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def hardware(*peers: str) -> dict[str, object]:
    import jax

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((line.partition(": ")[2] for line in lines if "model name" in line), None)
    return {
        "cpu": cpu or platform.processor(),
        "cores": core_count(),
        "memory_gb": round(memory_bytes() / 1e9),
        "devices": [device.device_kind for device in jax.local_devices()],
        "python": platform.python_version(),
        **{name: version(name) for name in ("sovjax", "jax", "numpy", "scipy", *peers)},
    }


def table(rows: Iterable[Row]) -> str:
    heads = ["Work", "sovjax", "Peer", "Its cost", "Ratio", "Target", "Accuracy", "The peer's"]
    return markdown([*heads, "Compiling, s", "Peak GB"], map(_cells, rows))


def markdown(heads: list[str], rows: Iterable[list[str]]) -> str:
    """Return a table in Markdown, with the columns lined up."""
    lines = [heads, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def number(value: float | None, unit: str = "") -> str:
    return "" if value is None else f"{float(f'{value:.3g}'):g}{unit}"


def _cells(row: Row) -> list[str]:
    target = number(row.at_least, "x or more") or number(row.at_most, "x or less")
    target = target or number(row.limit, f" {row.unit} or less")
    return [
        row.work,
        number(row.ours, f" {row.unit}"),
        row.peer,
        number(row.theirs, f" {row.unit}"),
        number(row.ratio, "x the cost" if row.as_cost or row.at_most else "x faster"),
        target + {True: ": met", False: ": MISSED", None: ""}[row.met],
        row.our_accuracy,
        row.their_accuracy,
        number(row.compile_seconds),
        number(row.peak_gb),
    ]
