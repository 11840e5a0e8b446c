"""Run the benchmarks, each in a fresh process, and write one table and its JSON."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.results import Row, hardware, table

USUAL = (
    *("options", "likelihood", "drifts", "surface", "standard_cds", "sensitivities"),
    *("curvature", "precision", "reading", "second_run", "scaling", "whole_fit"),
)
ON_REQUEST = (
    *("many_drifts", "many_countries", "sampling", "workers", "launches"),
    *("var", "global_factor", "bond_curves"),
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    known = f"Of {', '.join(USUAL)}; and on request {', '.join(ON_REQUEST)}."
    parser.add_argument("names", nargs="*", default=USUAL, help=known)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    chosen = parser.parse_args()
    if unknown := set(chosen.names) - {*USUAL, *ON_REQUEST}:
        parser.error(f"There is no benchmark {min(unknown)}. {known}")
    chosen.out.mkdir(parents=True, exist_ok=True)
    # Or this process would hold most of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if "launches" in chosen.names:  # its CUDA plugin may come without CUDA's libraries
        os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    machine, rows = hardware("QuantLib"), []
    heading = ", ".join(f"{name} {value}" for name, value in machine.items())
    for name in chosen.names:
        print(f"Measuring {name}", file=sys.stderr)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        run = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if run.returncode:
            sys.exit(f"The benchmark {name} failed.")
        rows += [Row(**json.loads(line)) for line in run.stdout.splitlines()]
        saved = {"hardware": machine, "rows": [row.record() for row in rows]}
        (chosen.out / "results.json").write_text(json.dumps(saved, indent=1))
        (chosen.out / "results.md").write_text(f"{heading}\n\n{table(rows)}")
    print(f"{heading}\n\n{table(rows)}\nThese are also in {chosen.out}")


if __name__ == "__main__":
    main()
