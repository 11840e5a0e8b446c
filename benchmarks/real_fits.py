"""Run `sovjax fit` or `sample` with these arguments, and report its time, memory and quality."""

import sys
import tempfile
from pathlib import Path

import sovjax as sj
from benchmarks.timing import run_module


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        out = Path(name, "results")
        cost = run_module("sovjax", *sys.argv[1:], "--out", out, cache=Path(name))
        fit = (sj.load if sys.argv[1] == "fit" else sj.load_posterior)(out)
    print(f"{cost.seconds:.0f} s, compiling included; peak memory {cost.peak_gb:.2f} GB")
    print(fit.diagnostics.to_string(index=False, float_format="{:.3f}".format))
    if "kind" in fit.tables.get("errors", ()):
        print(fit.errors.pivot_table("explained_variation", "country", "kind").round(2))
    if "periods" in fit.tables:
        periods = fit.tables["periods"]
        print(periods.to_string(index=False, float_format="{:.3g}".format))
        print(periods.filter(regex="tenor|rms").groupby("tenor").mean().round(1).to_string())


if __name__ == "__main__":
    main()
