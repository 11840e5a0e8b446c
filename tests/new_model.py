"""The model that docs/new-model.md builds, as a user's own module."""

import re
import sys
from functools import cache
from pathlib import Path
from types import ModuleType

PAGE = Path(__file__).parents[1] / "docs" / "new-model.md"


def blocks():
    return re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)


def source():
    return "\n\n".join(blocks()[:3])


@cache
def cir_module():
    module = sys.modules["cir_from_the_docs"] = ModuleType("cir_from_the_docs")
    exec(source(), vars(module))
    return module


def cir_spec():
    return cir_module().CIRSpec()
