"""Decide which of a country's quotes are left out, and write the warnings that name them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.dated import iso_dates
from sovjax.errors import InputError, suggestion
from sovjax.notices import Notice
from sovjax.screening.outliers import expected_of_outliers
from sovjax.screening.series import Series, bond_series, panel_series, stale_quotes

LEFT_OUT = "left_out"  # the name of the table
OUTLIER = "outlier"
STALE = "stale"
NOTICE_CODES = {OUTLIER: "mistyped_quotes", STALE: "stale_quotes"}
_TYPES: dict[str, Any] = {
    "date": "M8[s]",
    "country": str,
    "series": str,
    "value": float,
    "expected": float,
}
NOTHING_LEFT_OUT = pd.DataFrame(columns=[*_TYPES, "reason"]).astype(_TYPES | {"reason": str})
_EVERYTHING = "all"
_MOST_LISTED = 10


class Screen(NamedTuple):
    """A screen holds the user's choices of which quotes may be left out.

    Each entry of `keep` names quotes to use whatever the screen finds. It is a country, a series
    or a date, or several of them joined by colons. With `past_only`, no quote's fate depends on a
    later one.
    """

    keep: Sequence[str] = ()
    past_only: bool = False

    def of_rows(self, country: str, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the quotes to leave out of a country's rows of a panel."""
        return self._flagged(country, rows.set_index("date"), panel_series(rows.columns))

    def of_bonds(self, country: str, bonds: pd.DataFrame) -> pd.DataFrame:
        """Return the prices to leave out of a country's bond quotes."""
        prices = bonds.pivot(index="date", columns="bond", values="clean_price")
        return self._flagged(country, prices, bond_series(prices.columns))

    def keeps(self, country: str, series: str, date: pd.Timestamp) -> bool:
        labels = {_EVERYTHING, country.casefold(), series.casefold(), f"{date:%Y-%m-%d}"}
        return any(labels.issuperset(_parts(entry)) for entry in self.keep)

    def check_names(self, names: Sequence[str]) -> None:
        """Raise if `keep` has a part that is neither a date nor one of these names."""
        known = {_EVERYTHING, *(name.casefold() for name in names)}
        for entry in self.keep:
            for part in _parts(entry):
                date = pd.to_datetime(part, format="%Y-%m-%d", errors="coerce")
                if part not in known and (pd.isna(date) or f"{date:%Y-%m-%d}" != part):
                    raise InputError(
                        f"keep names '{part}', which is no country or series of the input, and no "
                        f"date written as YYYY-MM-DD. {suggestion(part, names)}"
                    )

    def _flagged(self, country: str, table: pd.DataFrame, series: list[Series]) -> pd.DataFrame:
        if table.empty or not series:
            return NOTHING_LEFT_OUT
        names = np.array([spec.name for spec in series])
        quotes = np.column_stack([table[name].to_numpy(float) for name in names.tolist()])
        days = table.index.to_numpy().astype("M8[D]").astype(float)
        expected = expected_of_outliers(days, quotes, series, past_only=self.past_only)
        plausible = np.where(np.isnan(expected), quotes, np.nan)
        stale = np.column_stack(
            [
                stale_quotes(days, column, spec, past_only=self.past_only)
                for column, spec in zip(plausible.T, series, strict=True)
            ]
        )
        cells = np.nonzero(stale | ~np.isnan(expected))
        if not len(cells[0]):
            return NOTHING_LEFT_OUT
        flagged = pd.DataFrame(
            {
                "date": table.index[cells[0]],
                "country": country,
                "series": names[cells[1]],
                "value": quotes[cells],
                "expected": np.copysign(expected[cells], quotes[cells]),
                "reason": np.where(stale[cells], STALE, OUTLIER),
            }
        ).astype(_TYPES)
        if not self.keep:
            return flagged
        labels = zip(flagged["series"], flagged["date"], strict=True)
        return flagged[[not self.keeps(country, name, date) for name, date in labels]]


def _parts(entry: str) -> list[str]:
    return [part.strip().casefold() for part in entry.split(":")]


def checked_keep(keep: object) -> list[str]:
    """Return the user's `keep` as a list of text."""
    entries = [] if keep is None else [keep] if isinstance(keep, str) else keep
    if not (isinstance(entries, list | tuple) and all(isinstance(x, str) for x in entries)):
        raise InputError(f"keep is {keep!r}. Give text such as 'Brazil:cds_5y_bp:2020-03-31'.")
    return list(entries)


def stacked_left_out(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([NOTHING_LEFT_OUT, *filter(len, tables)], ignore_index=True)


def rows_without(rows: pd.DataFrame, left_out: pd.DataFrame) -> pd.DataFrame:
    """Return a country's rows of a panel with these cells empty."""
    return rows.assign(
        **{
            str(name): rows[name].mask(rows["date"].isin(dates))
            for name, dates in left_out.groupby("series")["date"]
            if name in rows
        }
    )


def bonds_without(bonds: pd.DataFrame, left_out: pd.DataFrame) -> pd.DataFrame:
    """Return a country's bond quotes with these prices empty."""
    cells = pd.MultiIndex.from_frame(left_out[["date", "series"]])
    flagged = pd.MultiIndex.from_frame(bonds[["date", "bond"]]).isin(cells)
    return bonds.assign(clean_price=bonds["clean_price"].mask(flagged))


def listed_outliers(outliers: pd.DataFrame) -> str:
    """Describe the latest of one series' outliers, each with its date."""
    shown = outliers.tail(_MOST_LISTED)
    listed = [
        f"{value:,g} on {date:%Y-%m-%d}, where about {float(f'{expected:.3g}'):,g} was expected"
        for date, value, expected in shown[["date", "value", "expected"]].to_numpy()
    ]
    if earlier := len(outliers) - len(shown):
        listed.append(f"and {earlier} earlier quotes, which the table {LEFT_OUT} lists")
    return "; ".join(listed)


def notices_of_left_out(left_out: pd.DataFrame) -> list[Notice]:
    """Return a notice for each country, series and reason."""
    notices = []
    for (country, series, reason), quotes in left_out.groupby(["country", "series", "reason"]):
        dates = iso_dates(quotes["date"])
        if reason == OUTLIER:
            finding = f"as mistyped: {listed_outliers(quotes)}. Correct the quote"
        else:
            span = f"on {len(quotes):,} dates between {dates[0]} and {dates[-1]}"
            finding = f"as stale {span}, where it repeats an earlier quote. Find live quotes"
        text = f"{country}: left out {series} {finding}, or use it as it is (--keep)."
        notices.append(
            Notice(str(country), NOTICE_CODES[str(reason)], text, str(series), "", dates)
        )
    return notices
