"""Carry a fit forward over new dates and corrected quotes. What it said before them stays."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.data.panel import Panel, PanelSource
from sovjax.data.read import Source
from sovjax.errors import FitError
from sovjax.fitting.batch import Tables, solved_at
from sovjax.fitting.completion import add_common_tables
from sovjax.fitting.estimation import estimate
from sovjax.fitting.joint import JointSpec
from sovjax.fitting.merging import merged
from sovjax.fitting.result import Result, input_fields
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import joined, of_country
from sovjax.notices import Notice, emit, recording
from sovjax.screening.screen import (
    LEFT_OUT,
    NOTHING_LEFT_OUT,
    NOTICE_CODES,
    Screen,
    checked_keep,
    notices_of_left_out,
)

_BY_DATE = (
    "fitted",
    "states",
    "default_probabilities",
    "nowcast",
    "implied_cds",
    "windows",
    "premia",
)


def updated_fields(
    fit: Result, source: PanelSource | None, bonds: Source | None, keep: Any
) -> dict[str, Any]:
    """Return the fields of a fit that change when it takes in the rows of `source`."""
    spec = fit._spec
    options = fit._options
    earlier = {name: table for name, table in fit.tables.items() if name != LEFT_OUT}
    by_country = {country: of_country(earlier, country) for country in fit._countries}
    screen = Screen(list(dict.fromkeys([*options.keep, *checked_keep(keep)])))
    with recording() as notices, jax.enable_x64(True):
        panel, changed_from = merged(fit, source, bonds, screen, checked_keep(keep))
        screened = notices_of_left_out(panel.left_out)
        known = notices_of_left_out(fit.tables.get(LEFT_OUT, NOTHING_LEFT_OUT))
        emit(notice for notice in screened if notice not in known)
        if isinstance(spec, JointSpec):  # one country's quote moves every other's nowcast
            changed_from = dict.fromkeys(by_country, min(changed_from.values()))
        later = _tables_of_longer_panel(spec, panel.only(list(changed_from)), by_country, options)
        for country, date in changed_from.items():
            by_country[country] = _spliced(by_country[country], of_country(later, country), date)
        tables = joined(by_country.values())
        tables |= spec.tabulate_pooled(tables, options)
    others = set(panel.present) - set(panel.countries)
    notices = [notice for notice in notices if notice.country not in others]
    notices = [*_still_current(fit.notices, notices, screened), *notices]
    updates = [*fit.settings.get("updates", []), panel.source]
    return {
        **input_fields(
            panel, {name: tables[name] for name in earlier}, list(dict.fromkeys(notices))
        ),
        "settings": fit.settings | {"keep": screen.keep, "updates": updates},
    }


def _still_current(
    earlier: Sequence[Notice], later: Sequence[Notice], screened: Sequence[Notice]
) -> list[Notice]:
    """A notice about the longer history replaces the same one about the shorter."""
    replaced = {(n.country, n.code, n.series) for n in later if n.country}
    texts = {notice.text for notice in later}
    return [
        notice
        for notice in earlier
        if (notice.country, notice.code, notice.series) not in replaced
        and notice.text not in texts
        and (notice.code not in NOTICE_CODES.values() or notice in screened)
    ]


def _tables_of_longer_panel(
    spec: ModelSpec, panel: Panel, earlier: dict[str, Tables], options: Any
) -> Tables:
    if spec.is_rolling(options):
        tables, failures = estimate(spec, panel, options)
        if failures:
            reasons = (f"{country} was not updated: {why}" for country, why in failures.items())
            raise FitError("\n".join(reasons))
        return tables
    countries = list(panel.countries)
    groups = [countries] if isinstance(spec, JointSpec) else [[country] for country in countries]
    return joined(_resumed(spec, panel, group, earlier, options) for group in groups)


def _resumed(
    spec: ModelSpec, panel: Panel, countries: list[str], earlier: dict[str, Tables], options: Any
) -> Tables:
    """Return the tables of countries that share their lanes, at the `earlier` estimates."""
    resumed = [spec.resume(country, panel, earlier[country], options) for country in countries]
    inputs, values = zip(*resumed, strict=True)
    batch = spec.build_problem(inputs, options)
    solved = solved_at(dict(zip(countries, inputs, strict=True)), batch, np.hstack(values))
    fitted = joined(earlier[country] for country in countries)
    tables = spec.tabulate(solved._replace(earlier=fitted), options)
    tables["parameters"] = fitted["parameters"]
    return add_common_tables(spec, tables, panel, options)


def _spliced(earlier: Tables, later: Tables, changed_from: pd.Timestamp) -> Tables:
    """Return the `later` tables with the earlier dates as they were, but for smoothed states."""
    last = min(earlier["states"]["date"].max(), changed_from - pd.Timedelta(days=1))
    tables = earlier | {name: later[name] for name in earlier if name in later}
    for name in set(_BY_DATE) & set(earlier):
        old = earlier[name]
        new = later[name]
        parts = [old[old["date"] <= last], new[new["date"] > last].reindex(columns=old.columns)]
        smoothed = {
            column: new[column].to_numpy() for column in old.columns if "smoothed" in column
        }
        tables[name] = pd.concat([part for part in parts if len(part)] or parts[:1]).assign(
            **smoothed
        )
    return tables
