"""One country's quotes, as the options and CDS that the filter observes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.checks import refuse_rows
from sovjax.data.columns import Column, columns_of
from sovjax.data.panel import Panel
from sovjax.errors import DataWarning, FitError, InputError, warn
from sovjax.estimation.rates import dollar_curves
from sovjax.market.curves import Curve

KINDS = ("atm", "rr", "bf", "cds", "usd", "fx", "fwd")
FEWEST_DATES = 12
ATM = 0.5  # the straddle's call delta


class Pillar(NamedTuple):
    """An option at a fixed tenor and call delta. `vol` is NaN where no quote places it."""

    name: str
    tenor: float
    call_delta: float
    vol: np.ndarray


class Wings(NamedTuple):
    """The put and call at one tenor and delta, and the columns that quote them."""

    put: Pillar
    call: Pillar
    straddle: Pillar
    risk_reversal: str
    butterfly: str


class Quotes(NamedTuple):
    country: str
    rows: pd.DataFrame  # the quoted columns in the panel's units, by date
    straddles: list[Pillar]
    wings: list[Wings]
    cds: list[Column]
    curves: Curve  # one for each date

    @property
    def pillars(self) -> list[Pillar]:
        return [*self.straddles, *(p for wings in self.wings for p in (wings.put, wings.call))]

    @property
    def spreads(self) -> np.ndarray:
        """Dates x CDS tenors, in decimals."""
        return np.column_stack([self.rows[column.name] * column.scale for column in self.cds])

    @property
    def wing_vols(self) -> pd.DataFrame:
        """The puts' and calls' vols in percent, on the dates that have both quotes."""
        vols = {
            pillar.name: np.where(both, 100 * pillar.vol, np.nan)
            for wings in self.wings
            if (both := self.has(wings.risk_reversal) & self.has(wings.butterfly)).any()
            for pillar in (wings.put, wings.call)
        }
        return pd.DataFrame(vols, self.rows.index)

    def has(self, name: str) -> np.ndarray:
        return (
            self.rows[name].notna().to_numpy()
            if name in self.rows
            else np.zeros(len(self.rows), bool)
        )


def check_columns(panel: Panel) -> None:
    """Raise unless the panel has the columns that the model needs."""
    names = next(iter(panel.countries.values())).columns
    for kind, example in {"atm": "atm_1m_pct", "cds": "cds_5y_bp"}.items():
        if not columns_of(names, kind):
            pattern = example.replace(example.split("_")[1], "<tenor>")
            raise InputError(
                f"{panel.source}: the cdfx model needs a column {pattern}, such as {example}. "
                "Add one, or give a second file that has it."
            )
    tenors = {column.tenor for column in columns_of(names, "atm")}
    for column in columns_of(names, "rr", "bf"):
        if column.tenor not in tenors:
            raise InputError(
                f"{panel.source}: {column.name} needs the column atm_{column.tenor_label}_pct to "
                "place its strikes. Add that column, or remove this one."
            )


def read_quotes(country: str, rows: pd.DataFrame) -> Quotes:
    """Raises `FitError` if the country has too few quotes, and `InputError` for impossible ones."""
    quoted = _placeable(country, rows)
    for kind, what in {"atm": "at-the-money vol", "cds": "CDS spread"}.items():
        names = [column.name for column in columns_of(quoted.columns, kind)]
        count = int(quoted[names].notna().any(axis="columns").sum())
        if count < FEWEST_DATES:
            raise FitError(
                f"only {count} dates have any {what} ({kind}_<tenor>), and {FEWEST_DATES} are "
                "needed. Add dates, or widen the period."
            )
    dates = pd.DatetimeIndex(rows["date"])
    quotes = arrange_quotes(country, quoted, dollar_curves(country, rows))
    return quotes._replace(rows=quoted.set_axis(dates))


def arrange_quotes(country: str, quoted: pd.DataFrame, curves: Curve) -> Quotes:
    """Group the option columns of `quoted` into straddles and wings."""
    straddles = {
        column.tenor: Pillar(
            column.name, column.tenor, ATM, quoted[column.name].to_numpy() * column.scale
        )
        for column in columns_of(quoted.columns, "atm")
    }
    sides = {(c.tenor, c.delta, c.kind): c for c in columns_of(quoted.columns, "rr", "bf")}
    wings = [
        _wings(
            quoted,
            straddles[tenor],
            sides.get((tenor, delta, "rr")),
            sides.get((tenor, delta, "bf")),
        )
        for tenor, delta in sorted({key[:2] for key in sides})
    ]
    cds = columns_of(quoted.columns, "cds")
    return Quotes(country, quoted, list(straddles.values()), wings, cds, curves)


def _placeable(country: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The quotes, less wings on dates without the straddle that their strikes depend on."""
    quoted = rows[[c.name for c in columns_of(rows.columns, "atm", "rr", "bf", "cds")]].copy()
    straddles = {column.tenor: column.name for column in columns_of(rows.columns, "atm")}
    for column in columns_of(rows.columns, "rr", "bf"):
        orphans = rows[column.name].notna() & rows[straddles[column.tenor]].isna()
        if orphans.any():
            warn(
                f"{country}: left out {column.name} on {orphans.sum()} dates, the first "
                f"{rows['date'][orphans].iloc[0]:%Y-%m-%d}, as its strikes need "
                f"{straddles[column.tenor]}. Fill that in to use them.",
                DataWarning,
            )
            quoted[column.name] = quoted[column.name].mask(orphans)
    return quoted.dropna(axis="columns", how="all")


def _wings(
    quoted: pd.DataFrame, straddle: Pillar, risk_reversal: Column | None, butterfly: Column | None
) -> Wings:
    present = [column for column in (risk_reversal, butterfly) if column]
    delta, suffix = present[0].delta, present[0].name.removeprefix(present[0].kind)
    # A quote that is missing counts as zero, but only to place the strikes.
    skew, smile = (
        quoted[column.name].fillna(0).to_numpy() * column.scale if column else 0.0
        for column in (risk_reversal, butterfly)
    )
    placed = quoted[[column.name for column in present]].notna().any(axis="columns")
    middle = np.where(placed, straddle.vol + smile, np.nan)
    refuse_rows(
        quoted[present[0].name],
        pd.Series(middle - np.abs(skew) / 2 <= 0),
        f"With {straddle.name}, that gives a wing a vol of zero or less. Check the quotes' units.",
    )
    return Wings(
        Pillar(f"put{suffix}", straddle.tenor, 1 - delta, middle - skew / 2),
        Pillar(f"call{suffix}", straddle.tenor, delta, middle + skew / 2),
        straddle,
        risk_reversal.name if risk_reversal else "",
        butterfly.name if butterfly else "",
    )
