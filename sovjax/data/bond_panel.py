"""Make a panel for a model that bonds alone can fit, from whichever files the user has."""

from collections.abc import Collection, Sequence

import pandas as pd

from sovjax.data.bonds import bonds_by_country, read_bonds
from sovjax.data.cells import country_key
from sovjax.data.columns import CREDIT_KINDS, KEYS, columns_of
from sovjax.data.dollar_rates import panels_and_rates, rates_by_date, with_rates
from sovjax.data.panel import (
    DateLike,
    Panel,
    PanelSource,
    joined_tables,
    listed_sources,
    panel_of,
    rows_by_country,
)
from sovjax.data.read import UNNAMED_COUNTRY, Source, source_name
from sovjax.errors import InputError

_NO_ROWS = pd.DataFrame(columns=KEYS).astype({"date": "M8[s]", "country": str})


def load_bond_panel(
    sources: PanelSource | None,
    bond_source: Source | None,
    kinds: Collection[str],
    *,
    countries: str | Sequence[str] | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    every: str | None = None,
    fitted: Sequence[str] = (),
) -> Panel:
    """Return a panel with its bonds, and a row with dollar rates for each of their dates.

    Args:
        sources: Any panels, and any files of dollar rates, which hold for every country.
        bond_source: Any bond quotes. Only these are thinned to `every`.
        fitted: In an update, the fit's countries, which name those of the bonds.
    """
    listed = listed_sources(sources)
    name = " + ".join(map(source_name, listed))
    tables, shared = panels_and_rates(listed)
    if bond_source is None and not tables:
        found = f"{name}: it has only dollar rates." if listed else "No panel was given."
        raise InputError(f"{found} Give a panel of spreads, or bond prices (--bonds).")
    table = joined_tables(tables) if tables else _NO_ROWS
    if bond_source is None:
        for rates in shared:
            table = with_rates(table, rates)
        return panel_of(table, name, kinds, countries=countries, start=start, end=end)

    bond_name = source_name(bond_source)
    quotes = read_bonds(bond_source, with_rates=True)
    shared.append(rates_by_date(quotes))
    quotes = quotes.drop(columns=shared[-1].columns)
    spreads = [column.name for column in columns_of(table.columns, *CREDIT_KINDS)]
    with_spreads = list(table["country"][table[spreads].notna().any(axis="columns")].unique())
    wanted = [countries] if isinstance(countries, str) else list(countries or [])
    known = list(dict.fromkeys([*fitted, *table["country"].unique()]))
    quotes = _with_countries(quotes, bond_name, wanted or [*fitted] or with_spreads, known)
    if with_spreads == [UNNAMED_COUNTRY]:
        table = _named_after_bonds(table, name, wanted or list(quotes["country"].unique()))
        with_spreads = list(table["country"].unique())
    present = list(dict.fromkeys([*quotes["country"].unique(), *with_spreads]))
    rows = _with_bond_dates(table, quotes, present, shared)
    panel = panel_of(rows, name or bond_name, kinds, countries=countries, start=start, end=end)
    quotes = quotes[quotes["country"].isin(list(panel.countries))]
    if quotes.empty:
        raise InputError(
            f"{bond_name}: it has no bond from {', '.join(panel.countries)}. Choose another "
            "country, or leave out --bonds."
        )
    return panel._replace(bonds=bonds_by_country(quotes, bond_name, end=end, every=every))


def _with_countries(
    quotes: pd.DataFrame, name: str, candidates: Sequence[str], known: Sequence[str]
) -> pd.DataFrame:
    """Spell the bonds' countries as the `known` are. Bonds with none are the only candidate's."""
    if "country" not in quotes:
        if len(candidates) > 1:
            raise InputError(f"{name}: there is no 'country' column. Add one, or choose a country.")
        quotes = quotes.assign(country=candidates[0] if candidates else UNNAMED_COUNTRY)
    spelling = {country_key(country): country for country in known}
    names = {name: spelling.get(country_key(name), name) for name in quotes["country"].unique()}
    return quotes.assign(country=quotes["country"].map(names))


def _named_after_bonds(table: pd.DataFrame, name: str, countries: Sequence[str]) -> pd.DataFrame:
    if len(countries) > 1:
        raise InputError(f"{name}: there is no 'country' column, as the bonds have. Add one.")
    return table.assign(country=countries[0])


def _with_bond_dates(
    table: pd.DataFrame,
    quotes: pd.DataFrame,
    countries: Sequence[str],
    shared: Sequence[pd.DataFrame],
) -> pd.DataFrame:
    """Return these countries' rows, with one for each date of their bonds."""
    added = quotes[KEYS].drop_duplicates()
    added = added[~pd.MultiIndex.from_frame(added).isin(pd.MultiIndex.from_frame(table[KEYS]))]
    rows = pd.concat([table, added])
    for rates in shared:
        rows = with_rates(rows, rates)
    places = rows_by_country(rows)
    # Dollar rates are the same for all, so a country that the panel lacks takes another's.
    of_any_country = rates_by_date(table)
    parts = []
    for country in countries:
        own = rates_by_date(table[table["country"] == country])
        filled = with_rates(rows.iloc[places[country]], own, whole=True)
        parts.append(with_rates(filled, of_any_country, whole=True))
    return pd.concat(parts)
