"""Fit the reserves model to every window of every country, in one batch."""

import jax
import numpy as np
import pandas as pd

from sovjax.calibration.parameters import Space
from sovjax.data.panel import Panel
from sovjax.estimation.procedure import Request, Tables
from sovjax.estimation.reserves.likelihood import Estimated, estimate_windows
from sovjax.estimation.reserves.months import Windows, month_ends, rolling_windows
from sovjax.estimation.reserves.tables import tabulate
from sovjax.jobs import map_jobs, map_rows, or_reason

_WINDOWS_AT_ONCE = 64


def estimate(panel: Panel, request: Request) -> dict[str, Tables | str]:
    """Each country's tables, or why it has none."""
    panel.require("reserves", "reserves", "in dollars")
    prepared = {name: or_reason(prepare, name, panel, request) for name in panel.countries}
    outcomes: dict[str, Tables | str] = {n: p for n, p in prepared.items() if isinstance(p, str)}
    ready = {name: each for name, each in prepared.items() if not isinstance(each, str)}
    if not ready:
        return outcomes
    found = map_rows(
        estimate_windows,
        jax.tree.map(lambda *parts: np.vstack(parts), *(w for _, w in ready.values())),
        *Space.of(request.parameters.values())[:2],
        size=_WINDOWS_AT_ONCE,
        description="Estimating each window",
        progress=request.progress,
    )
    edges = np.cumsum([0, *(len(months) for months, _ in ready.values())])
    names = list(ready)

    def priced(n: int) -> Tables:
        own = Estimated(*(field[edges[n] : edges[n + 1]] for field in found))
        return tabulate(names[n], ready[names[n]][0], own, request)

    # One country at a time, since its dates take the cores.
    tables = map_jobs(
        priced, range(len(names)), "Pricing the debt", progress=request.progress, at_once=1
    )
    return outcomes | dict(zip(names, tables, strict=True))


def prepare(country: str, panel: Panel, request: Request) -> tuple[pd.DataFrame, Windows]:
    """The month-ends that have a window, and their windows."""
    months = month_ends(country, panel.history[country])
    dates, windows = rolling_windows(country, months, request)
    return months.loc[dates], windows
