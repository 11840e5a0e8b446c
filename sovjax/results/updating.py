"""Carry a fit forward over new dates. What it said of the earlier ones stays."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.data.bonds import load_bonds
from sovjax.data.columns import KEYS
from sovjax.data.panel import PERIODS, Panel, load_panel
from sovjax.data.read import Source
from sovjax.errors import DataWarning, FitError, InputError, recording, warn
from sovjax.estimation import stages
from sovjax.estimation.completion import completed
from sovjax.estimation.dated import report
from sovjax.estimation.preparation import saved_request, sources_of
from sovjax.estimation.procedure import Procedure, Request, Tables, of_country, stacked
from sovjax.estimation.registry import procedure_for

_HISTORIES = (
    "fitted",
    "states",
    "default_probabilities",
    "nowcast",
    "implied_cds",
    "windows",
    "premia",
)


def updated(
    fit: Mapping[str, Any], source: Source | Sequence[Source], bonds: Source | None
) -> dict[str, Any]:
    """The fields of a `Fit` that change when it takes in the later rows of `source`."""
    procedure, settings = procedure_for(fit["model"]), fit["settings"]
    tables = {
        name: of_country(fit["tables"], name) for name in fit["tables"]["diagnostics"]["country"]
    }
    with recording() as warnings, jax.enable_x64(True):
        given = load_panel(source, procedure.kinds, every=settings["every"], with_history=True)
        panel, longer = _joined(fit, given)
        panel = panel if procedure.with_history else panel._replace(history=panel.countries)
        request = saved_request(procedure, settings)._replace(
            bonds=_bonds(fit, bonds, list(tables))
        )
        for country, later in _tables(procedure, panel, longer, tables, request).items():
            tables[country] = _spliced(tables[country], later)
        joined = stacked(tables)
        joined |= procedure.pool(joined, request)
    others = tuple(f"{name}: " for name in given.countries if name not in panel.countries)
    warnings = [each for each in warnings if not each.startswith(others)]
    # A warning about the longer history replaces the same one about the shorter.
    latest = {re.sub(r"[\d,.() -]|dates", "", each): each for each in fit["warnings"]}
    outdated = {latest.get(re.sub(r"[\d,.() -]|dates", "", each)) for each in warnings}
    return {
        "tables": {name: joined[name] for name in fit["tables"]},
        "panel": pd.concat(panel.countries.values(), ignore_index=True),
        "settings": settings | {"updates": [*settings.get("updates", []), panel.source]},
        "warnings": tuple(
            dict.fromkeys([*(w for w in fit["warnings"] if w not in outdated), *warnings])
        ),
        "_sources": sources_of(panel, request),
    }


def _joined(fit: Mapping[str, Any], given: Panel) -> tuple[Panel, list[str]]:
    """The fit's own rows and the later ones; and the countries that have any of those."""
    fitted, spelt = (
        list(fit["tables"]["diagnostics"]["country"]),
        {n.casefold(): n for n in given.countries},
    )
    if others := [n for n in given.countries if n.casefold() not in map(str.casefold, fitted)]:
        warn(f"{given.source}: left out {', '.join(others)}, which the fit lacks.", DataWarning)
    rows = {str(name): own for name, own in fit["panel"].groupby("country", sort=False)}
    saved, history, longer = fit["_sources"].get("history", fit["panel"][:0]), {}, []
    for country, old in rows.items():
        parts = [old, saved[saved["country"] == country]]
        name = spelt.get(country.casefold()) if country in fitted else None
        if name and len(
            new := _later_rows(country, old, given.countries[name], fit["settings"]["every"])
        ):
            rows[country] = pd.concat([old, new], ignore_index=True)
            parts.append(given.history[name].reindex(columns=new.columns).assign(country=country))
            longer.append(country)
        history[country] = (
            pd.concat([each for each in parts if len(each)])
            .drop_duplicates("date")
            .sort_values("date")
        )
    if not longer:
        raise InputError(
            f"{given.source}: no row is later than the fit's last date for its country."
        )
    return Panel(given.source, rows, history, list(rows)), longer


def _bonds(fit: Mapping[str, Any], source: Source | None, countries: list[str]) -> Tables:
    """By country: the saved quotes, and those of `source` on other dates."""
    if bool(fit["settings"].get("bonds")) == (source is None):
        advice = (
            "none. Leave out --bonds"
            if source is not None
            else "bonds. Give their later quotes (--bonds)"
        )
        raise InputError(f"The fit was made with {advice}.")
    if source is None:
        return {}
    found = load_bonds(source, countries, end=None, every=fit["settings"]["every"])
    for country, old in (
        fit["_sources"]["bonds"].groupby("country") if "bonds" in fit["_sources"] else ()
    ):
        new = found.get(country, old)
        found[country] = pd.concat([old, new[new["date"] > old["date"].max()]], ignore_index=True)
    return found


def _tables(
    procedure: Procedure,
    panel: Panel,
    countries: list[str],
    earlier: Mapping[str, Tables],
    request: Request,
) -> dict[str, Tables]:
    if procedure.update and not procedure.rolling(request):
        found = {name: procedure.update(name, panel, earlier[name], request) for name in countries}
        return {
            name: completed(procedure, name, own, panel, request) for name, own in found.items()
        }
    panel = panel._replace(countries={name: panel.countries[name] for name in countries})
    outcomes = stages.estimate(procedure, panel, request)
    if failures := [
        f"{name} was not updated: {x}" for name, x in outcomes.items() if isinstance(x, str)
    ]:
        raise FitError("\n".join(failures))
    return {name: own for name, own in outcomes.items() if not isinstance(own, str)}


def _spliced(earlier: Tables, later: Tables) -> Tables:
    """The `later` tables, with the earlier dates as they were. Only smoothed states are revised."""
    last, tables = (
        earlier["states"]["date"].max(),
        earlier | {x: later[x] for x in earlier if x in later},
    )
    for name in set(_HISTORIES) & set(earlier):
        old, new = earlier[name].drop(columns="country"), later[name]
        parts = [old, new[new["date"] > last].reindex(columns=old.columns)]
        revised = {x: new[x].to_numpy() for x in old.columns if "smoothed" in x}
        tables[name] = pd.concat([each for each in parts if len(each)] or parts[:1]).assign(
            **revised
        )
    return tables


def _later_rows(
    country: str, old: pd.DataFrame, given: pd.DataFrame, every: str | None
) -> pd.DataFrame:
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
