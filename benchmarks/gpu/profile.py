"""Profile one call with JAX's profiler, and name the kernels that take the most time."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

from benchmarks.results import markdown, number

_MOST_BYTES = 16 * 2**20  # of a saved trace
_KERNELS_SHOWN = 12


def profile(job: Callable[[], object], file: Path) -> str:
    """Save a trace of `job` for Perfetto in `file`, and return a summary in Markdown."""
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            jax.block_until_ready(job())
        data = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
        trace = next(Path(folder).rglob("*.trace.json.gz"))
        if trace.stat().st_size > _MOST_BYTES:
            return f"the trace is too large to save. {_summary(data)}"
        shutil.copyfile(trace, file)
    return f"the trace is in {file.name}. {_summary(data)}"


def _summary(data: jax.profiler.ProfileData) -> str:
    durations = defaultdict(list)
    for event in _kernels(data):
        durations[event.name].append(event.duration_ns / 1e6)
    if not durations:
        return "It shows no kernels. On a GPU, the profiler needs NVIDIA's CUPTI library.\n"
    longest = sorted(durations, key=lambda name: -sum(durations[name]))[:_KERNELS_SHOWN]
    rows = [
        [name[:80], f"{len(durations[name]):,}", number(sum(durations[name]))] for name in longest
    ]
    launches = sum(map(len, durations.values()))
    total = number(sum(map(sum, durations.values())), " ms")
    table = markdown(["Kernel", "Launches", "ms"], rows)
    return f"It has {launches:,} launches, which take {total} in all.\n\n{table}"


def _kernels(data: jax.profiler.ProfileData) -> Iterator[Any]:
    """Yield what ran on a GPU's streams or, on a CPU, each of XLA's operations."""
    on_cpu = jax.default_backend() == "cpu"
    for plane in data.planes:
        for line in plane.lines:
            if on_cpu:
                yield from (event for event in line.events if "hlo_op" in dict(event.stats))
            elif plane.name.startswith("/device:") and line.name.startswith("Stream"):
                yield from line.events
