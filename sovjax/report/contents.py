"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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

    @property
    def kind(self) -> str:
        return next(kind for kind, table in _BY_COUNTRY.items() if table in self.tables)

    @property
    def countries(self) -> list[str]:
        return list(self.tables[_BY_COUNTRY[self.kind]]["country"].unique())

    def warnings_about(self, country: str) -> list[str]:
        return [each for each in self.warnings if each.startswith((f"{country}:", f"{country},"))]

    def of_country(self, country: str) -> Tables:
        return {
            name: self.tables[name].iloc[rows.get(country, slice(0))]
            for name, rows in self._rows.items()
        }

    @cached_property
    def _rows(self) -> dict[str, Any]:
        """By table and country, found once so that each country does not scan every table."""
        return {name: rows_by_country(table) for name, table in self.tables.items()}
