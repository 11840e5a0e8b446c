"""What a model supplies to be fitted."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from sovjax.calibration.parameters import Parameter
from sovjax.data.panel import Panel
from sovjax.estimation.target import Target

COMMON_TABLES = ("parameters", "diagnostics", "fitted", "states", "default_probabilities", "errors")
ALL = "All"  # the `country` of a row that pools them
Tables = dict[str, pd.DataFrame]
Sections = dict[str, dict[str, str]]  # of a summary: by heading, then by label


class Request(NamedTuple):
    """The user's choices, checked and with the defaults filled in."""

    parameters: Mapping[str, Parameter]
    options: Mapping[str, Any]  # those that the model takes
    as_published: bool
    progress: bool
    first_date: pd.Timestamp | None
    every: str | None
    bonds: Mapping[str, pd.DataFrame]  # by country

    @property
    def starts(self) -> int:
        return self.options["starts"]

    @property
    def recovery(self) -> float:
        return self.options["recovery"]


class Procedure(NamedTuple):
    name: str
    kinds: tuple[str, ...]  # of panel column
    parameters: Sequence[Parameter]
    options: tuple[str, ...]  # the names in `OPTIONS` that it takes
    defaults: dict[str, Any]  # of the options whose default depends on the model
    with_history: bool  # whether it reads rows before the first date
    tables: tuple[str, ...]
    # For each country its tables, or else why it has none.
    estimate: Callable[[Panel, Request], dict[str, Tables | str]]
    describe: Callable[[Tables], Sections]  # the quality of one country's fit
    # The pricing model from the estimates and a row of `states`, merged, and the fit's settings.
    pricer: Callable[[Mapping[str, Any], Mapping[str, Any]], Any]
    # Those of its `tables` that pool the countries, from the others; and those as text.
    pool: Callable[[Tables, Request], Tables] = lambda tables, request: {}
    describe_pooled: Callable[[Tables], Sections] = lambda tables: {}
    # The request with the defaults that depend on the panel or on other choices.
    settle: Callable[[Panel, Request], Request] = lambda panel, request: request
    # One country's tables on more rows, at the estimates in its earlier tables.
    update: Callable[[str, pd.DataFrame, Tables, Request], Tables] | None = None
    # For each country what `sample` draws from, or else why it has none.
    targets: Callable[[Panel, Request], dict[str, Target | str]] | None = None
    noise: Sequence[Parameter] = ()  # those that only sampling has
    recovery_of: str = "face"  # what a bond recovers a share of
    horizon: str = "within"  # how a default probability relates to its number of years


def of_country(tables: Mapping[str, pd.DataFrame], country: str) -> Tables:
    return {name: table[table["country"] == country] for name, table in tables.items()}


def stacked(by_country: Mapping[str, Tables]) -> Tables:
    """The countries' tables joined, each with a `country` column."""
    joined = {}
    for name in next(iter(by_country.values())):
        parts = [tables[name].assign(country=country) for country, tables in by_country.items()]
        # An empty table has no types, and would turn the others' numbers into objects.
        table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
        keys = [key for key in ("date", "country") if key in table]
        joined[name] = table[keys + [column for column in table if column not in keys]]
    return joined
