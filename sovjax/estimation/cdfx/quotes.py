"""One country's quotes, as the options and CDS that the filter observes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.checks import refuse_rows
from sovjax.data.columns import Column, columns_of
from sovjax.errors import DataWarning, FitError, warn
from sovjax.estimation.cdfx.strikes import converted_butterflies, strikes_at
from sovjax.estimation.cdfx.subsets import needed_kinds, quotes_in
from sovjax.estimation.contracts import recovery_of
from sovjax.estimation.options import convention_of
from sovjax.estimation.procedure import Request
from sovjax.estimation.rates import discounts, dollar_curves
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, FXConvention, flags_of
from sovjax.market.smile import Quoted

KINDS = ("atm", "rr", "bf", "cds", "usd", "local", "fx", "fwd", "recovery_pct")
FEWEST_DATES = 12
_PAPERS, _PAPERS_RECOVERY = FXConvention(), 0.4


class Pillar(NamedTuple):
    """An option at a fixed tenor and quoted delta. `vol` is NaN where no quote places it."""

    name: str
    tenor: float
    forward_delta: np.ndarray  # by date: negative for a put, and 0 at the money
    vol: np.ndarray

    @property
    def filled_vol(self) -> np.ndarray:
        return np.nan_to_num(self.vol, nan=np.nanmean(self.vol))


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
    convention: FXConvention
    sample: int  # the first dates, which set the scales. An update adds dates after them
    recovery: np.ndarray  # by date
    standard: bool = False  # whether the CDS are standard contracts

    @property
    def longest(self) -> np.ndarray:
        """By date: the longest CDS tenor that is quoted, or 0. Without any, the options' tenor."""
        columns = self.cds or columns_of(self.rows.columns, "atm")
        return np.max([self.has(column.name) * column.tenor for column in columns], axis=0)

    @property
    def pillars(self) -> list[Pillar]:
        return [*self.straddles, *(p for wings in self.wings for p in (wings.put, wings.call))]

    @property
    def spreads(self) -> np.ndarray:
        """Dates x CDS tenors, in decimals."""
        return self.rows[[c.name for c in self.cds]].to_numpy() * [c.scale for c in self.cds]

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


def read_quotes(
    country: str,
    rows: pd.DataFrame,
    convention: FXConvention = _PAPERS,
    subset: str | None = None,
    fewest: int = FEWEST_DATES,
) -> Quotes:
    """Raises `FitError` if the country has too few quotes, and `InputError` for impossible ones."""
    quoted = _placeable(country, quotes_in(rows, subset), rows["date"])
    for kind, what in needed_kinds(subset).items():
        names = [column.name for column in columns_of(quoted.columns, kind)]
        count = int(quoted[names].notna().any(axis="columns").sum())
        if count < fewest:
            alone = ", or fit each date on its own (fit --by-date)" if count else ""
            raise FitError(
                f"only {count} dates have any {what} ({kind}_<tenor>), and {fewest} are "
                f"needed. Add dates, widen the period{alone}."
            )
    quotes = arrange_quotes(country, quoted, dollar_curves(country, rows), convention)
    return quotes._replace(rows=quoted.set_axis(pd.DatetimeIndex(rows["date"])))


def arrange_quotes(
    country: str, quoted: pd.DataFrame, curves: Curve, convention: FXConvention = _PAPERS
) -> Quotes:
    """Group the option columns of `quoted` into straddles and wings."""
    straddles = {
        column.tenor: Pillar(
            column.name,
            column.tenor,
            np.zeros(len(quoted)),
            quoted[column.name].to_numpy() * column.scale,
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
            delta / discounts(curves, tenor * flags_of(convention, tenor).spot)[:, 0],
            flags_of(convention, tenor),
        )
        for tenor, delta in sorted({key[:2] for key in sides})
    ]
    cds = columns_of(quoted.columns, "cds")
    options, recovery = (list(straddles.values()), wings), np.full(len(quoted), _PAPERS_RECOVERY)
    return Quotes(country, quoted, *options, cds, curves, convention, len(quoted), recovery)


def _placeable(country: str, quoted: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    """The quotes, less wings on dates without the straddle that their strikes depend on."""
    straddles = {column.tenor: column.name for column in columns_of(quoted.columns, "atm")}
    for column in columns_of(quoted.columns, "rr", "bf"):
        orphans = quoted[column.name].notna() & quoted[straddles[column.tenor]].isna()
        if orphans.any():
            warn(
                f"{country}: left out {column.name} on {orphans.sum()} dates, the first "
                f"{dates[orphans].iloc[0]:%Y-%m-%d}, as its strikes need "
                f"{straddles[column.tenor]}. Fill that in to use them.",
                DataWarning,
            )
            quoted[column.name] = quoted[column.name].mask(orphans)
    return quoted.dropna(axis="columns", how="all")


def _wings(
    quoted: pd.DataFrame,
    straddle: Pillar,
    risk_reversal: Column | None,
    butterfly: Column | None,
    delta: np.ndarray,
    flags: Flags,
) -> Wings:
    present = [column for column in (risk_reversal, butterfly) if column]
    first, suffix = quoted[present[0].name], present[0].name.removeprefix(present[0].kind)
    # A quote that is missing counts as zero, but only to place the strikes.
    skew, smile = (
        quoted[column.name].fillna(0).to_numpy() * column.scale if column else 0 * delta
        for column in (risk_reversal, butterfly)
    )
    placed = quoted[[column.name for column in present]].notna().any(axis="columns").to_numpy()
    refuse_rows(
        first,
        placed & (straddle.vol + smile - np.abs(skew) / 2 <= 0),
        f"With {straddle.name}, that gives a wing a vol of zero or less. Check the quotes' units.",
    )
    given = Quoted(straddle.vol, skew, smile, straddle.tenor, delta)
    middle = np.where(placed, straddle.vol + converted_butterflies(given, flags), np.nan)
    put = Pillar(f"put{suffix}", straddle.tenor, -delta, middle - skew / 2)
    call = Pillar(f"call{suffix}", straddle.tenor, delta, middle + skew / 2)
    strikes = strikes_at(delta, call.vol * np.sqrt(call.tenor), flags)
    refuse_rows(
        first,
        placed & np.isnan(strikes),
        f"With {straddle.name}, no option has that delta. Check the quotes and --convention.",
    )
    names = (column.name if column else "" for column in (risk_reversal, butterfly))
    return Wings(put, call, straddle, *names)


def quotes_of(country: str, rows: pd.DataFrame, request: Request) -> Quotes:
    """Under the fit's conventions, subset and recovery."""
    options, recovery = request.options, recovery_of(country, rows, request).by_row
    fewest = 1 if options["by_date"] else FEWEST_DATES
    quotes = read_quotes(country, rows, convention_of(options, country), options["subset"], fewest)
    return quotes._replace(recovery=recovery, standard=request.standard)
