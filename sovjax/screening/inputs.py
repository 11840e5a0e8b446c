"""Screen, check and thin a panel and its bond quotes for an estimation."""

from collections.abc import Collection, Mapping

import pandas as pd

from sovjax.data.bonds import check_prices
from sovjax.data.checks import check_country
from sovjax.data.columns import KEYS, columns_of
from sovjax.data.panel import Panel, thinned
from sovjax.data.quality_checks import warn_of_odd_series
from sovjax.screening.screen import Screen, bonds_without, rows_without, stacked_left_out

CONFIRMING_COLUMN = (
    "fx"  # is read for every model, since its fall confirms a jump in the other quotes
)
_TRADED = ("fx", "atm", "cds", "spread_bp", "spread", "equity")


def names_in(panel: Panel, bonds: Mapping[str, pd.DataFrame]) -> list[str]:
    """Return the countries, columns and bonds that a screen's `keep` may name."""
    columns = next(iter(panel.countries.values())).columns.drop(KEYS)
    return [
        *panel.present,
        *columns,
        *(x for quotes in bonds.values() for x in quotes["bond"].unique()),
    ]


def screened_panel(
    panel: Panel, kinds: Collection[str], screen: Screen, *, every: str | None, with_history: bool
) -> Panel:
    """Return the columns of these `kinds`, without the quotes that the screen flags.

    The screen sees every row up to the last date, before any is dropped for `every`. Rows before
    the first date are used only `with_history`.
    """
    countries = {}
    histories = {}
    left_out = []
    for country, chosen in panel.countries.items():
        flagged = screen.of_rows(country, panel.history[country])
        used = panel.history[country] if with_history else chosen
        used = used[KEYS + [column.name for column in columns_of(used.columns, *kinds)]]
        flagged = flagged[flagged["series"].isin(used.columns) & flagged["date"].isin(used["date"])]
        used = rows_without(used, flagged)
        rows = used[used["date"].isin(chosen["date"])]
        check_rows(country, used, rows)
        countries[country] = thinned(rows, every)
        histories[country] = used if with_history else countries[country]
        left_out.append(flagged)
    return panel._replace(
        countries=countries, history=histories, left_out=stacked_left_out(left_out)
    )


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
