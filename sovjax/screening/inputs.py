"""Screen, check and thin a panel and its bond quotes for an estimation."""

from collections.abc import Collection, Mapping

import pandas as pd

from sovjax.data.bonds import check_prices
from sovjax.data.checks import check_country
from sovjax.data.columns import KEYS, columns_of
from sovjax.data.panel import Panel, rows_by_country, thinned_to_bonds
from sovjax.data.quality_checks import warn_of_odd_series
from sovjax.screening.screen import Screen, bonds_without, rows_without, stacked_left_out

# It is read for every model, since its fall confirms a jump in the other quotes.
CONFIRMING_COLUMN = "fx"
_TRADED = ("fx", "atm", "cds", "spread_bp", "spread", "equity")


def names_in(panel: Panel, bonds: Mapping[str, pd.DataFrame]) -> list[str]:
    """Return the countries, columns and bonds that a screen's `keep` may name."""
    columns = next(iter(panel.countries.values())).columns.drop(KEYS)
    return [
        *panel.present,
        *columns,
        *(x for quotes in bonds.values() for x in quotes["bond"].unique()),
    ]


def flagged_quotes(
    panel: Panel, kinds: Collection[str], screen: Screen, *, with_history: bool
) -> pd.DataFrame:
    """Return the quotes of these `kinds` that the screen flags, and check all the others.

    The screen sees every row up to the last date. Rows before the first date are used only
    `with_history`.
    """
    left_out = []
    for country, chosen in panel.countries.items():
        used = _of_kinds(panel.history[country] if with_history else chosen, kinds)
        if len(flagged := screen.of_rows(country, panel.history[country])):
            is_used = flagged["series"].isin(used.columns) & flagged["date"].isin(used["date"])
            left_out.append(flagged[is_used])
            used = rows_without(used, flagged[is_used])
        check_rows(country, used, _last_rows(used, len(chosen)))
    return stacked_left_out(left_out)


def screened_panel(
    panel: Panel,
    kinds: Collection[str],
    left_out: pd.DataFrame,
    *,
    every: str | None,
    with_history: bool,
) -> Panel:
    """Return the columns of these `kinds` without the quotes `left_out`, thinned to `every`."""
    countries = {}
    histories = {}
    flagged = rows_by_country(left_out)
    for country, chosen in panel.countries.items():
        used = _of_kinds(panel.history[country] if with_history else chosen, kinds)
        if country in flagged:
            used = rows_without(used, left_out.iloc[flagged[country]])
        countries[country] = thinned_to_bonds(
            _last_rows(used, len(chosen)), every, panel.bonds.get(country)
        )
        histories[country] = used if with_history else countries[country]
    return panel._replace(countries=countries, history=histories, left_out=left_out)


def _of_kinds(rows: pd.DataFrame, kinds: Collection[str]) -> pd.DataFrame:
    """Drop the confirming column unless it is wanted. The panel was loaded with no other."""
    is_wanted = CONFIRMING_COLUMN in kinds or CONFIRMING_COLUMN not in rows
    return rows if is_wanted else rows.drop(columns=CONFIRMING_COLUMN)


def _last_rows(rows: pd.DataFrame, count: int) -> pd.DataFrame:
    return rows if count == len(rows) else rows.iloc[len(rows) - count :]


def check_rows(country: str, history: pd.DataFrame, rows: pd.DataFrame) -> None:
    """Raise for what is impossible in the `history`, and warn of what is odd in the `rows`."""
    check_country(history, country)
    quotes = rows.set_index("date")
    warn_of_odd_series(
        country, [quotes[column.name] for column in columns_of(quotes.columns, *_TRADED)]
    )


def screened_bonds(
    bonds: Mapping[str, pd.DataFrame], screen: Screen
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Return each country's bond quotes without the flagged prices, and a table of those."""
    left_out = {country: screen.of_bonds(country, quotes) for country, quotes in bonds.items()}
    screened = {country: bonds_without(bonds[country], left_out[country]) for country in bonds}
    for quotes in screened.values():
        check_prices(quotes["clean_price"])
    return screened, stacked_left_out(list(left_out.values()))
