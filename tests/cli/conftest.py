"""Real processes, which meet on loopback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import sovjax
from tests.cli.processes import FIT, ending, results
from tests.simulated import cds_panel


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    cds_panel(count=3000).to_csv(folder / "panel.csv", index=False)
    return folder


@pytest.fixture
def start(home):
    started = []

    def launch(arguments, command=f"sovjax {FIT}", **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        # The copy that is under test, even if another is installed.
        paths = [variables.get("PYTHONPATH"), str(Path(sovjax.__file__).parents[1])]
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", *f"{command} {arguments}".split()],
                cwd=home,
                env=inherited | {"SOVJAX_CACHE": str(home / "cache")} | variables,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL if command.startswith("dask") else subprocess.PIPE,
                text=True,
            )
        )
        return started[-1]

    yield launch
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def alone(home, start):
    if not (home / "alone").exists():
        assert "Running on " in ending(start("--out alone"))
    return results(home / "alone")
