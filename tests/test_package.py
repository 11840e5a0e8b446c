import ast
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import sovjax as sj


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import jax
before = dict(jax.config.values)
import sovjax, sovjax.recipes.cdfx.spec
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


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for path in Path(sj.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(path.name)
    assert len(files) > 100
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
