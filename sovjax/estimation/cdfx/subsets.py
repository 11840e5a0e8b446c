"""Which quotes a fit uses (Table 5), and what it must hold as a result."""

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.panel import Panel
from sovjax.errors import InputError

OPTION_KINDS = ("atm", "rr", "bf")
# No price in the subset depends on these. With CDS alone only beta v matters, so beta sets a unit.
UNIDENTIFIED = {
    "options": {"cds_error_sd": 0.05},
    "cds": {
        "beta": 1.0,
        "rho": 0.0,
        "jump_mean": 0.0,
        "jump_variance": 0.0,
        "option_error_sd": 0.01,
    },
}


def needed_kinds(subset: str | None) -> dict[str, str]:
    """The kinds of quote that the subset cannot do without, each with its name in words."""
    both = {"atm": "at-the-money vol", "cds": "CDS spread"}
    left_out = {"options": "cds", "cds": "atm"}.get(subset or "")
    return {kind: what for kind, what in both.items() if kind != left_out}


def quotes_in(rows: pd.DataFrame, subset: str | None) -> pd.DataFrame:
    """The columns of `rows` that are in the subset."""
    needed = needed_kinds(subset)
    options = columns_of(rows.columns, *OPTION_KINDS) if "atm" in needed else []
    cds = columns_of(rows.columns, "cds") if "cds" in needed else []
    if subset == "short":
        quoted = [c.tenor for c in options if c.kind == "atm" and rows[c.name].notna().any()]
        options = [c for c in options if c.tenor == min(quoted, default=0)]
    return rows[[column.name for column in sorted(options + cds)]].copy()


def complete_dates(quoted: pd.DataFrame, subset: str | None) -> np.ndarray:
    """Which rows quote each market that is fitted."""
    markets = ([c.name for c in columns_of(quoted.columns, k)] for k in needed_kinds(subset))
    return np.all([quoted[names].notna().any(axis="columns") for names in markets], axis=0)


def check_columns(panel: Panel, model: str, subset: str | None) -> None:
    """Raise unless the panel has the columns that the model needs."""
    names = next(iter(panel.countries.values())).columns
    examples = {"atm": ("atm_1m_pct", "cds"), "cds": ("cds_5y_bp", "options")}
    for kind in needed_kinds(subset):
        if not columns_of(names, kind):
            example, other = examples[kind]
            pattern = example.replace(example.split("_")[1], "<tenor>")
            raise InputError(
                f"{panel.source}: the {model} model needs a column {pattern}, such as {example}. "
                f"Add one, give a second file that has it, or do without (--subset {other})."
            )
    tenors = {column.tenor for column in columns_of(names, "atm")}
    for column in columns_of(names, "rr", "bf") if subset != "cds" else ():
        if column.tenor not in tenors:
            raise InputError(
                f"{panel.source}: {column.name} needs the column atm_{column.tenor_label}_pct to "
                "place its strikes. Add that column, or remove this one."
            )
