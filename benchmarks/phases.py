"""Where a command's seconds go. Give it the command, such as `fit cdfx panel.csv --out fit`.

Each second counts once, for the innermost phase that the main thread is in.
"""

import gc
import os
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from importlib import import_module
from io import StringIO
from typing import Any

PHASES = {
    "sovjax.results.fitting:prepare": "reading",
    "sovjax.results.fitting:estimate": "building the problem",  # what the phases inside it leave
    "sovjax.runner.rows:compiled": "tracing",
    "sovjax.runner.rows:_program_for": "waiting for the compiler",
    "sovjax.fitting.estimation:solve": "search, with the curvature for the standard errors",
    "sovjax.fitting.estimation:make_tables": "standard errors and tables",
    "sovjax.fitting.estimation:add_common_tables": "standard errors and tables",
    "sovjax.report.page:html_of": "report",
    "sovjax.results.saved:write": "writing",
}
seconds: defaultdict[str, float] = defaultdict(float)
_open_phases = ["imports"]
_last_charged = [time.perf_counter()]


def _charge() -> None:
    seconds[_open_phases[-1]] += time.perf_counter() - _last_charged[0]
    _last_charged[0] = time.perf_counter()


def timed(function: Callable[..., Any], phase: str) -> Callable[..., Any]:
    def run(*arguments: Any, **keywords: Any) -> Any:
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments, **keywords)
        _charge()
        _open_phases.append(phase)
        try:
            return function(*arguments, **keywords)
        finally:
            _charge()
            _open_phases.pop()

    return run


def main() -> None:
    from sovjax.cli import app, cache

    gc.set_threshold(50_000)  # as the command does
    cache.keep_compiled_programs()  # before JAX loads
    for target, phase in PHASES.items():
        module, _, path = target.partition(":")
        *classes, name = path.split(".")
        owner = getattr(import_module(module), *classes) if classes else import_module(module)
        setattr(owner, name, timed(getattr(owner, name), phase))
    with redirect_stdout(StringIO()), suppress(SystemExit):
        timed(app.app, "the rest")(sys.argv[1:])
    for phase, spent in [*seconds.items(), ("in all", sum(seconds.values()))]:
        print(f"{spent:6.1f} s  {phase}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ.setdefault("SOVJAX_CACHE", empty)
        main()
