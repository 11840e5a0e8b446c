import re
import subprocess
import sys
from pathlib import Path

import sovjax as sj


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import jax
before = dict(jax.config.values)
import sovjax, sovjax.estimation.cdfx.procedure
[getattr(sovjax, name) for name in sovjax.__all__]
after = jax.config.values
from jax._src import xla_bridge
print(all(after[name] == value for name, value in before.items()), xla_bridge._backends)
"""
    assert run(code).stdout.split() == ["True", "{}"]


def test_the_command_line_loads_without_jax():
    assert run("import sys, sovjax.cli.app; print('jax' in sys.modules)").stdout == "False\n"


def test_every_public_name_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
    assert [name for name in sj.__all__ if not re.search(rf"\b{name}\b", manual)] == []
