"""Check that a GPU agrees with this machine's CPU, and time both, on simulated quotes."""

import argparse
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import jax

from benchmarks.gpu import report
from benchmarks.gpu.records import Comparison, Measurement
from benchmarks.gpu.sample import Sample
from benchmarks.gpu.schedule import Worker, run_rows
from benchmarks.gpu.works import TARGET_SIZE, describe_device, works
from benchmarks.results import core_count, hardware, memory_bytes

_BYTES_TO_COMPILE = 3e9  # in each process


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = _parser().parse_args(arguments)
    deadline = time.monotonic() + 60 * chosen.minutes
    platform = "cpu" if chosen.without_gpu else "gpu"
    device = "second CPU run" if chosen.without_gpu else "GPU"
    names = _device_names(platform, deadline)

    # This process only simulates, and so leaves the GPU to the others.
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    machine = hardware() | {"devices": names, "months": chosen.months, "starts": chosen.starts}
    chosen.out.mkdir(parents=True, exist_ok=True)
    for old in chosen.out.glob("gradient-*.json.gz"):
        old.unlink()
    sizes = sorted(set(chosen.countries))
    processes = min(core_count(), int(memory_bytes() / _BYTES_TO_COMPILE))

    shown = {0}

    def save(rows: list[Comparison]) -> None:
        report.save(chosen.out, device, machine, rows)
        ended = sum(bool(run.seconds or run.skipped) for row in rows for run in row[1:])
        if ended not in shown:
            shown.add(ended)
            left = max(deadline - time.monotonic(), 0)
            print(f"{ended} of {2 * len(rows)} runs ended; {left:.0f} s left", file=sys.stderr)

    with tempfile.TemporaryDirectory() as folder:
        print(f"Simulating {sizes[-1]:,} countries, to run on {names}", file=sys.stderr)
        sample = Sample(Path(folder), chosen.months, chosen.starts)
        sample.draw(sizes[-1])
        rows = run_rows(
            works(sample, sizes, platform, chosen.out),
            platform,
            deadline=deadline,
            at_once=max(processes // 2, 1),
            save=save,
        )
    print(f"{report.as_text(rows, device, machine)}\nThese are also in {chosen.out}")
    if faults := report.faults(rows, device):
        sys.exit("\n".join(faults))
    print("The two agree.")


def _device_names(platform: str, deadline: float) -> str:
    """Return the names of the platform's devices, or exit if it has none."""
    answer = Measurement()
    with closing(Worker(describe_device, platform, answer)) as worker:
        if not worker.wait(deadline, "JAX did not start in time"):
            sys.exit(
                f"There is no GPU to check: {answer.skipped}. It needs NVIDIA's driver and JAX's "
                "CUDA build (pip install '.[cuda]'), and JAX_PLATFORMS must not rule it out."
            )
    return answer.note


def _parser() -> argparse.ArgumentParser:
    countries, starts, months = TARGET_SIZE
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path("benchmark-results/gpu"), help="The results' folder.")
    add("--minutes", type=float, default=7.5, help="The time allowed, with compiling.")
    add("--countries", type=_count, nargs="+", default=[1, 30, countries], help="The sizes.")
    add("--months", type=_count, default=months, help="The length of each country's history.")
    add("--starts", type=_count, default=starts, help="The starts of each calibration.")
    add("--without-gpu", action="store_true", help="Compare the CPU with itself, as a trial.")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number of 1 or more.")
    return int(text)


if __name__ == "__main__":
    main()
