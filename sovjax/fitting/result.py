"""What a fit, a posterior and a backtest all hold: tables, notices, and how they were made."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from sovjax.data.panel import Panel, rows_by_country
from sovjax.fitting.batch import Tables
from sovjax.fitting.preparation import options_from_settings
from sovjax.fitting.spec import ModelSpec
from sovjax.notices import Notice
from sovjax.screening.screen import LEFT_OUT


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The fields that `Fit`, `Posterior` and `Backtest` share.

    Attributes:
        model: The model's name.
        settings: The options that were used, with every default written out.
        versions: Those of sovjax and of the libraries that computed it.
        tables: Every table by name. Each has a `country` column.
        panel: The rows of the panel that were used.
        failures: By country, why it has no result.
        warnings: The text of each warning.
        notices: The warnings as records, each with its `country`, a `code` and its `text`.
    """

    _kind: ClassVar[str]  # "Fit", "Posterior" or "Backtest"
    _table_of_countries: ClassVar[str]  # the table that has a row for each country

    model: str
    settings: dict[str, Any]
    versions: dict[str, str]
    tables: dict[str, pd.DataFrame]
    panel: pd.DataFrame
    failures: dict[str, str]
    warnings: tuple[str, ...]
    # If these two are left out, they follow from the `warnings` and the `model`.
    notices: tuple[Notice, ...] = None  # type: ignore[assignment]
    _spec: ModelSpec = None  # type: ignore[assignment]
    _sources: dict[str, pd.DataFrame] = field(default_factory=dict)  # see `input_fields`

    @property
    def _options(self) -> Any:
        return options_from_settings(self._spec, self.settings)

    @property
    def _countries(self) -> list[str]:
        return list(self.tables[self._table_of_countries]["country"].unique())


class CountryResult(NamedTuple):
    """One country's part of a result."""

    result: Result
    country: str
    tables: Tables  # its rows of each, and of the `panel`
    notices: list[Notice]


def by_country(result: Result, countries: Iterable[str] | None = None) -> list[CountryResult]:
    """Split a result, scanning each table only once."""
    tables = {**result.tables, "panel": result.panel}
    rows = {name: rows_by_country(table) for name, table in tables.items()}
    notices: dict[str, list[Notice]] = {}
    for notice in result.notices:
        notices.setdefault(notice.country, []).append(notice)
    return [
        CountryResult(
            result,
            country,
            {name: table.iloc[rows[name].get(country, slice(0))] for name, table in tables.items()},
            notices.get(country, []),
        )
        for country in countries or result._countries
    ]


def result_fields(
    spec: ModelSpec,
    panel: Panel,
    settings: Mapping[str, Any],
    tables: Tables,
    notices: Sequence[Notice],
    failures: Mapping[str, str],
    *libraries: str,
) -> dict[str, Any]:
    """Return the fields of a new result."""
    return {
        "model": spec.name,
        "settings": settings,
        "versions": {name: version(name) for name in ("sovjax", "jax", *libraries)},
        "failures": failures,
        "_spec": spec,
        **input_fields(panel, tables, notices),
    }


def input_fields(panel: Panel, tables: Tables, notices: Sequence[Notice]) -> dict[str, Any]:
    """Return the fields that an update changes too.

    `_sources` has what was read beside the panel's rows, which an update needs again.
    """
    earlier = [
        rows[~rows["date"].isin(panel.countries[country]["date"])]
        for country, rows in panel.history.items()
        if len(rows) > len(panel.countries[country])
    ]
    sources = {"history": earlier, "bonds": list(panel.bonds.values())}
    return {
        "tables": tables | ({LEFT_OUT: panel.left_out} if len(panel.left_out) else {}),
        "panel": pd.concat(panel.countries.values(), ignore_index=True),
        "warnings": tuple(notice.text for notice in notices),
        "notices": tuple(notices),
        "_sources": {
            name: pd.concat(parts, ignore_index=True) for name, parts in sources.items() if parts
        },
    }
