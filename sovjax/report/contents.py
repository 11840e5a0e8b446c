"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sovjax.data.panel import rows_by_country
from sovjax.estimation.procedure import Tables

# For each kind of result, the table that has a row for each country.
_BY_COUNTRY = {"Posterior": "sampler", "Backtest": "backtest", "Fit": "diagnostics"}


@dataclass(frozen=True)
class Contents:
    """Of a fit, a posterior or a backtest."""

    model: str
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    tables: Tables
    warnings: Sequence[str]
    panel: pd.DataFrame

    @property
    def kind(self) -> str:
        return next(kind for kind, table in _BY_COUNTRY.items() if table in self.tables)

    @cached_property
    def countries(self) -> list[str]:
        return list(self.tables[_BY_COUNTRY[self.kind]]["country"].unique())

    def subject_of(self, warning: str) -> str:
        """The country that it is about, or "" for none."""
        named = (x for x in self.countries if warning.startswith((f"{x}:", f"{x},")))
        return max(named, key=len, default="")

    def warnings_about(self, country: str) -> list[str]:
        return self._warnings.get(country, [])

    def of_country(self, country: str) -> Tables:
        """Its rows of each table, and of the `panel`."""
        tables = {**self.tables, "panel": self.panel}
        return {x: tables[x].iloc[rows.get(country, slice(0))] for x, rows in self._rows.items()}

    @cached_property
    def _warnings(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for warning in self.warnings:
            found.setdefault(self.subject_of(warning), []).append(warning)
        return found

    @cached_property
    def _rows(self) -> dict[str, Any]:
        """By table and country, found once so that each country does not scan every table."""
        return {
            name: rows_by_country(table)
            for name, table in {**self.tables, "panel": self.panel}.items()
        }
