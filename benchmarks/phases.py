"""Where a command's seconds go. Give it the command, such as `fit cdfx panel.csv --out fit`.

Each second counts once, for the innermost phase that the main thread is in.
"""

import gc
import os
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from importlib import import_module
from io import StringIO
from typing import Any

PHASES = {
    "sovjax.results.fitting:prepare": "reading",
    "sovjax.estimation.stages:read": "posing",
    "sovjax.estimation.stages:pose": "posing",
    "sovjax.runner.rows:compiled": "tracing",
    "jax.stages:Lowered.compile": "compiling",
    "sovjax.estimation.stages:solve": "search, with the curvature for the standard errors",
    "sovjax.estimation.stages:map_jobs": "standard errors and tables",
    "sovjax.report.page:html_of": "report",
    "sovjax.results.saved:write": "writing",
}
seconds: Counter[str] = Counter()
_open, _since = ["imports"], [time.perf_counter()]


def _charge() -> None:
    seconds[_open[-1]] += time.perf_counter() - _since[0]
    _since[0] = time.perf_counter()


def timed(function: Callable[..., Any], phase: str) -> Callable[..., Any]:
    def run(*arguments: Any, **keywords: Any) -> Any:
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments, **keywords)
        _charge(), _open.append(phase)
        try:
            return function(*arguments, **keywords)
        finally:
            _charge(), _open.pop()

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
    for phase, each in [*seconds.items(), ("in all", seconds.total())]:
        print(f"{each:6.1f} s  {phase}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ.setdefault("SOVJAX_CACHE", empty)
        main()
