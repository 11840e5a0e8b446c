"""What every fit does: read each country, pose one problem, solve it, and tabulate the lanes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sovjax.data.panel import Panel
from sovjax.estimation.completion import completed
from sovjax.estimation.procedure import Procedure, Request, Tables
from sovjax.estimation.solving import Posed, Solved, lanes_in, solve
from sovjax.estimation.warm import warmed
from sovjax.jobs import map_jobs, or_reason
from sovjax.jobs.machine import own_share
from sovjax.jobs.programs import while_compiling
from sovjax.jobs.progress import stage


def estimate(procedure: Procedure, panel: Panel, request: Request) -> dict[str, Tables | str]:
    """Each country's tables, or why it has none. Groups of them take turns, to bound the memory."""
    outcomes: dict[str, Tables | str] = {}
    names = np.array(list(panel.countries), object)
    groups = np.cumsum([len(panel.history[name]) for name in names]) // procedure.rows_at_once
    for group in np.unique(groups):
        inputs, failures = read(procedure, names[groups == group].tolist(), panel, request)
        outcomes |= failures | (_tables(procedure, inputs, panel, request) if inputs else {})
    return {name: outcomes[name] for name in panel.countries}


def read(
    procedure: Procedure, countries: Sequence[str], panel: Panel, request: Request
) -> tuple[dict[str, Any], dict[str, str]]:
    """By country: what is needed to pose it; and for the rest, why there is none."""
    found = {}
    with stage("Preparing the quotes", len(countries), shown=request.progress) as advance:
        for country in countries:
            found[country] = or_reason(procedure.read, country, panel, request)
            advance()
    failures = {country: why for country, why in found.items() if isinstance(why, str)}
    return {country: each for country, each in found.items() if country not in failures}, failures


def pose(procedure: Procedure, inputs: Mapping[str, Any], request: Request) -> Posed:
    posed = procedure.pose(list(inputs.values()), request)
    return posed if request.warm is None else warmed(posed, request.warm)


def _tables(
    procedure: Procedure, inputs: Mapping[str, Any], panel: Panel, request: Request
) -> dict[str, Tables | str]:
    posed = pose(procedure, inputs, request)
    first = next(iter(inputs.values()))
    with while_compiling(lambda: procedure.rehearse(first, posed.problem[0], request)):
        solved = solve(posed.problem, posed.chunk, "Calibrating", progress=request.progress)
    found = map_jobs(
        partial(_tabulated, procedure),
        [
            (own, lanes_in(posed, solved, name), panel.of(name), request.of(name))
            for name, own in inputs.items()
        ],
        "Standard errors and tables",
        progress=request.progress,
        at_once=own_share().at_once(posed.table_bytes),
    )
    return dict(zip(inputs, found, strict=True))


def _tabulated(procedure: Procedure, country: tuple[Any, Solved, Panel, Request]) -> Tables | str:
    inputs, solved, panel, request = country
    if isinstance(tables := or_reason(procedure.tabulate, inputs, solved, request), str):
        return tables
    tables = completed(procedure, inputs[0], tables, panel, request)
    return {name: table for name, table in tables.items() if name in procedure.tables}
