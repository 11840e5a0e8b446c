"""Run `sovjax fit` or `sample` with these arguments, and report its time, memory and quality."""

import resource
import subprocess
import sys
import tempfile
import time

import sovjax as sj


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        command = [sys.executable, "-m", "sovjax", *sys.argv[1:], "--out", out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        fit = (sj.load if sys.argv[1] == "fit" else sj.load_posterior)(out)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(f"{seconds:.0f} s, compiling included; peak memory {gigabytes:.2f} GB")
    print(fit.diagnostics.to_string(index=False, float_format="{:.3f}".format))
    if "kind" in fit.tables.get("errors", ()):
        print(fit.errors.pivot_table("explained_variation", "country", "kind").round(2))
    if "periods" in fit.tables:
        periods = fit.tables["periods"]
        print(periods.to_string(index=False, float_format="{:.3g}".format))
        print(periods.filter(regex="tenor|rms").groupby("tenor").mean().round(1).to_string())


if __name__ == "__main__":
    main()
