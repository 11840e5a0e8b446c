"""Carry a fit forward over new dates, at the estimates that it has."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.data.columns import KEYS
from sovjax.data.panel import PERIODS, load_panel
from sovjax.data.read import Source
from sovjax.errors import DataWarning, InputError, recording, warn
from sovjax.estimation.dated import report
from sovjax.estimation.preparation import saved_request
from sovjax.estimation.procedure import of_country, stacked
from sovjax.estimation.registry import procedure_for


def updated(fit: Mapping[str, Any], source: Source | Sequence[Source]) -> dict[str, Any]:
    """The fields of a `Fit` that change when it takes in the later rows of `source`."""
    procedure, settings = procedure_for(fit["model"]), fit["settings"]
    if procedure.update is None:
        raise InputError(
            f"The {fit['model']} model has no filter. Fit it again with the new dates."
        )
    request = saved_request(procedure, settings)
    with recording() as warnings, jax.enable_x64(True):
        panel = load_panel(source, procedure.kinds, every=settings["every"])
        given = {name.casefold(): rows for name, rows in panel.countries.items()}
        rows = {str(name): own for name, own in fit["panel"].groupby("country", sort=False)}
        tables = {
            name: of_country(fit["tables"], name)
            for name in fit["tables"]["diagnostics"]["country"]
        }
        if others := [n for n in panel.countries if n.casefold() not in map(str.casefold, tables)]:
            warn(f"{panel.source}: left out {', '.join(others)}, which the fit lacks.", DataWarning)
        for country, earlier in tables.items():
            new = _later_rows(
                country, rows[country], given.get(country.casefold()), settings["every"]
            )
            if len(new):
                rows[country] = pd.concat([rows[country], new])
                tables[country] = procedure.update(country, rows[country], earlier, request)
    joined = pd.concat(rows.values(), ignore_index=True)
    if len(joined) == len(fit["panel"]):
        raise InputError(
            f"{panel.source}: no row is later than the fit's last date for its country."
        )
    return {
        "tables": stacked(tables),
        "panel": joined,
        "settings": settings | {"updates": [*settings.get("updates", []), panel.source]},
        "warnings": tuple(dict.fromkeys([*fit["warnings"], *warnings])),
    }


def _later_rows(
    country: str, old: pd.DataFrame, given: pd.DataFrame | None, every: str | None
) -> pd.DataFrame:
    if given is None:
        return old.iloc[:0]
    known = old.dropna(axis="columns", how="all").columns
    if unused := list(given.dropna(axis="columns", how="all").columns.difference(known)):
        warn(f"{country}: left out {', '.join(unused)}. Fit again to add a series.", DataWarning)
    given = given.reindex(columns=known).assign(country=country)
    last = old["date"].iloc[-1]
    later = given["date"] > (last.to_period(PERIODS[every]).end_time if every else last)
    overlap = given[~later & (given["date"] >= old["date"].iloc[0])].set_index(KEYS)
    saved = old.set_index(KEYS).reindex(overlap.index)[overlap.columns]
    differs = (overlap.notna() & ~np.isclose(overlap, saved)).any(axis="columns")
    what = "the quotes are not those that were fitted"
    report(country, overlap.index[differs].get_level_values("date"), what, "The fit keeps its own")
    return given[later]
