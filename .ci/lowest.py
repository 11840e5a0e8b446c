"""Print the lowest version of each dependency that `pyproject.toml` allows, for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
    name, version = re.split(r">=|,", requirement)[:2]
    print(f"{name}=={version}")
