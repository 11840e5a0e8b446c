"""What a model supplies to be fitted, and the list of those that do."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import pandas as pd

from sovjax.data.panel import Panel
from sovjax.errors import InputError
from sovjax.estimation.parameters import Parameter

# Each module has a `PROCEDURE`, and is imported on first use.
_MODULES = {
    "cdfx": "sovjax.estimation.cdfx.estimate",
}

Tables = dict[str, pd.DataFrame]


class Request(NamedTuple):
    """The user's choices, checked and with the defaults filled in."""

    parameters: Sequence[Parameter]
    as_published: bool
    starts: int
    recovery: float
    progress: bool


class Procedure(NamedTuple):
    kinds: tuple[str, ...]  # of panel column
    parameters: Sequence[Parameter]
    recovery: float
    tables: tuple[str, ...]
    # For each country its tables, or else why it has none.
    estimate: Callable[[Panel, Request], dict[str, Tables | str]]
    # The pricing model from the estimates and a row of `states`, merged, and the recovery.
    pricer: Callable[[Mapping[str, Any], float], Any]


def procedure_for(model: str) -> Procedure:
    if model not in _MODULES:
        near = difflib.get_close_matches(str(model).lower(), _MODULES, n=1)
        hint = f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(_MODULES)}."
        raise InputError(f"There is no model '{model}'. {hint}")
    return import_module(_MODULES[model]).PROCEDURE
