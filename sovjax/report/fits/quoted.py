"""A country's quotes and the model's values for them, by date and series."""

from typing import NamedTuple

import pandas as pd

from sovjax.data.columns import Column, columns_of
from sovjax.estimation.procedure import Tables
from sovjax.estimation.tables import by_date_and_series
from sovjax.report.labels import series_kind


class Quoted(NamedTuple):
    market: pd.DataFrame
    model: pd.DataFrame

    def columns(self, *kinds: str) -> list[Column]:
        return columns_of(name for name in self.market.columns if series_kind(name) in kinds)


def quoted_in(tables: Tables) -> Quoted:
    """With the CDS that the model prices but was not fitted to."""
    parts = [tables[name] for name in ("fitted", "implied_cds") if len(tables.get(name, ()))]
    return Quoted(*by_date_and_series(pd.concat(parts or [tables["fitted"]])))
