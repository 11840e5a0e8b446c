"""The inputs of an update: a fit's own quotes, with the new and the corrected ones, screened."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.bond_panel import load_bond_panel
from sovjax.data.bonds import BID_AND_ASK, check_prices, load_bonds
from sovjax.data.columns import KEYS, columns_of
from sovjax.data.dated import warn_on_dates
from sovjax.data.dollar_rates import check_dollar_curve
from sovjax.data.panel import PERIODS, Panel, PanelSource, load_panel, thinned_to_bonds
from sovjax.data.read import Source, source_name
from sovjax.errors import InputError
from sovjax.fitting.result import Result
from sovjax.fitting.tables import of_country
from sovjax.notices import warn
from sovjax.screening.inputs import check_rows, names_in
from sovjax.screening.screen import (
    LEFT_OUT,
    NOTHING_LEFT_OUT,
    Screen,
    bonds_without,
    rows_without,
    stacked_left_out,
)

_LONGEST_GAP = pd.Timedelta(days=300)  # beyond the usual spacing; a wrong year adds 365 days


class _ScreenedInputs(NamedTuple):
    """One country's inputs, after the screen."""

    rows: pd.DataFrame  # those that are fitted
    history: pd.DataFrame  # with any rows that only vols and rates are read from
    bonds: pd.DataFrame | None
    left_out: pd.DataFrame


def merged(
    fit: Result,
    source: PanelSource | None,
    bond_source: Source | None,
    screen: Screen,
    newly_kept: Sequence[str],
) -> tuple[Panel, dict[str, pd.Timestamp]]:
    """Lay the given quotes over the fit's, and screen all but those that the fit has used.

    Return the whole panel, and the first new or corrected date of each country that has one.
    """
    every = fit.settings["every"]
    fitted = fit._countries
    given, given_bonds = _given(fit, source, bond_source)
    spelt = {name.casefold(): name for name in given.countries}
    if others := [x for x in given.countries if x.casefold() not in map(str.casefold, fitted)]:
        message = f"{given.source}: left out {', '.join(others)}, which the fit lacks."
        absent = [country for country in fitted if country.casefold() not in spelt]
        for other in others:
            if near := get_close_matches(other, absent, n=1, cutoff=0.8):
                message += f" If {other} is {near[0]}, correct it and update again."
        warn("country_not_in_fit", message)
    saved_names = [*fitted, *fit.panel.columns.drop(KEYS)]
    Screen(newly_kept).check_names([*saved_names, *names_in(given, given_bonds)])
    inputs = _saved_inputs(fit)
    changed_from = {}
    for country in fitted:
        if (name := spelt.get(country.casefold())) is None:
            continue
        old = inputs[country]
        quotes = given_bonds.get(country)
        leading = None  # the bonds whose dates the rows follow
        if fit._spec.Options.fits_bonds_alone and quotes is not None:
            quotes = leading = _on_fitted_or_later_dates(quotes, old.rows, every)
        new = _with_rows(
            country, old, given.countries[name], screen, every, fit._spec.reads_history, leading
        )
        if quotes is not None or old.bonds is not None:
            new = _with_bonds(country, old, new, quotes, screen, every)
        inputs[country] = new
        if len(dates := _changed_dates(country, old, new)):
            changed_from[country] = dates.min()
    if not changed_from:
        raise InputError(
            f"{given.source}: no row is later than the fit's last date for its country, and none "
            "corrects a quote."
        )
    panel = Panel(
        given.source,
        {country: saved.rows for country, saved in inputs.items()},
        {country: saved.history for country, saved in inputs.items()},
        given.present,
        stacked_left_out([saved.left_out for saved in inputs.values()]),
        {country: saved.bonds for country, saved in inputs.items() if saved.bonds is not None},
    )
    if fit._spec.Options.fits_bonds_alone and bond_source is not None:
        changed = {
            country: quotes[quotes["date"] >= changed_from[country]]
            for country, quotes in panel.bonds.items()
            if country in changed_from
        }
        check_dollar_curve(panel._replace(bonds=changed), source_name(bond_source))
    return panel, changed_from


def _saved_inputs(fit: Result) -> dict[str, _ScreenedInputs]:
    tables = {"rows": fit.panel, LEFT_OUT: fit.tables.get(LEFT_OUT, NOTHING_LEFT_OUT)}
    inputs: dict[str, _ScreenedInputs] = {}
    for country in fit.panel["country"].unique():
        saved = of_country(tables | fit._sources, country)
        parts = [saved[name] for name in ("rows", "history") if len(saved.get(name, ()))]
        history = pd.concat(parts).sort_values("date")
        bonds = saved["bonds"] if len(saved.get("bonds", ())) else None
        inputs[country] = _ScreenedInputs(saved["rows"], history, bonds, saved[LEFT_OUT])
    return inputs


def _given(
    fit: Result, source: PanelSource | None, bond_source: Source | None
) -> tuple[Panel, Mapping[str, pd.DataFrame]]:
    """Return the given panel, and the given bond quotes by the fit's countries."""
    if fit.settings.get("bonds") and bond_source is None:
        raise InputError("The fit was made with bonds. Give their later quotes (--bonds).")
    if bond_source is not None and not fit.settings.get("bonds"):
        raise InputError("The fit was made with none. Leave out --bonds.")
    kinds = fit._spec.columns
    every = fit.settings["every"]
    if fit._spec.Options.fits_bonds_alone:
        given = load_bond_panel(source, bond_source, kinds, every=every, fitted=fit._countries)
        return given, given.bonds
    given = load_panel(source, kinds)
    if bond_source is None:
        return given, {}
    return given, load_bonds(bond_source, fit._countries, end=None, every=every)


def _on_fitted_or_later_dates(
    quotes: pd.DataFrame, fitted: pd.DataFrame, every: str | None
) -> pd.DataFrame:
    """Return the bond quotes that will have a row. With `every`, a period keeps its date."""
    dates = quotes["date"]
    if every is None:
        return quotes[dates >= fitted["date"].iloc[0]]
    return quotes[dates.isin(fitted["date"]) | (dates > _end_of_last_period(fitted, every))]


def _end_of_last_period(rows: pd.DataFrame, every: str) -> pd.Timestamp:
    return rows["date"].iloc[-1].to_period(PERIODS[every]).end_time


def _known_columns(
    country: str, given: pd.DataFrame, used: pd.DataFrame, left_out: pd.DataFrame
) -> pd.DataFrame:
    """Return the `given` rows with only the series that the fit has for this country."""
    known = used.columns[used.notna().any() | used.columns.isin(left_out["series"])]
    if unused := list(given.dropna(axis="columns", how="all").columns.difference(known)):
        message = f"left out {', '.join(unused)}. Fit again to add a series."
        warn("series_not_in_fit", message, country=country)
    return given.reindex(columns=known).assign(country=country)


def _refuse_far_dates(country: str, saved: pd.Series, given: pd.Series, screen: Screen) -> None:
    """A mistyped year would become the fit's last date, and date its headline figures."""
    dates = pd.concat([saved.tail(1), given[given > saved.iloc[-1]]])
    spacing = (saved if len(saved) > 1 else dates.iloc[1:]).diff().max()
    limit = _LONGEST_GAP + (pd.Timedelta(0) if pd.isna(spacing) else spacing)
    for place, before, date in zip(dates.index[1:], dates.iloc[:-1], dates.iloc[1:], strict=True):
        if date - before > limit and not screen.keeps(country, "", date):
            raise InputError(
                f"{place}: {date:%Y-%m-%d} is {(date - before).days:,} days after {country}'s "
                f"previous date, {before:%Y-%m-%d}. Correct the year, or add the dates between. "
                f"If the date is right, give --keep {date:%Y-%m-%d}."
            )


def _with_rows(
    country: str,
    old: _ScreenedInputs,
    given: pd.DataFrame,
    screen: Screen,
    every: str | None,
    with_history: bool,
    bonds: pd.DataFrame | None,
) -> _ScreenedInputs:
    """Return the inputs with the `given` rows of a panel laid over them."""
    used = old.history
    left_out = old.left_out
    new = _known_columns(country, given, used, left_out)
    _refuse_far_dates(country, used["date"], new["date"], screen)
    names = [column.name for column in columns_of(used.columns)]
    before = used.set_index("date")[names]
    # A quote that was left out is judged again, since the new ones may bear it out.
    restored = left_out.pivot(index="date", columns="series", values="value").reindex(columns=names)
    saved = before.combine_first(restored.dropna(how="all"))
    quotes = new.set_index("date").reindex(columns=names).combine_first(saved)[names]
    # The checks name a row by its place in a file.
    places = pd.Series([f"the saved fit, {day:%Y-%m-%d}" for day in quotes.index], quotes.index)
    places[new["date"]] = new.index
    history = quotes.reset_index().assign(country=country)[used.columns].set_axis(list(places))
    suspect = _unused(screen.of_rows(country, history), pd.Series(before.stack()))
    history = rows_without(history, suspect)
    rows = _chosen_rows(old.rows, history, every, bonds)
    check_rows(country, history, rows)
    if with_history:
        return _ScreenedInputs(rows, history, old.bonds, suspect)
    return _ScreenedInputs(rows, rows, old.bonds, suspect[suspect["date"] >= rows["date"].iloc[0]])


def _with_bonds(
    country: str,
    old: _ScreenedInputs,
    new: _ScreenedInputs,
    given: pd.DataFrame | None,
    screen: Screen,
    every: str | None,
) -> _ScreenedInputs:
    """Return the `new` inputs with the `given` bond quotes laid over the `old` ones."""
    keys = ["date", "bond"]
    parts = []
    before = _prices(old.bonds)
    if old.bonds is not None:
        restored = old.left_out.set_index(["date", "series"])["value"].reindex(before.index)
        parts.append(old.bonds.assign(clean_price=before.fillna(restored).to_numpy()))
        if given is not None and every is not None:
            saved = old.bonds["date"]
            given = given[(given["date"] > saved.max()) | given["date"].isin(saved)]
    quotes = pd.concat([*parts, *([] if given is None else [given])])
    # An empty cell corrects nothing.
    quotes = quotes.iloc[np.argsort(quotes["clean_price"].notna().to_numpy(), kind="stable")]
    if sides := [side for side in BID_AND_ASK if side in quotes]:
        quotes[sides] = (
            quotes.groupby([*keys, "clean_price"], dropna=False)[sides].ffill().to_numpy()
        )
    quotes = quotes.drop_duplicates(keys, keep="last").sort_values(keys)
    suspect = _unused(screen.of_bonds(country, quotes), before)
    quotes = bonds_without(quotes, suspect)
    check_prices(quotes["clean_price"])
    return new._replace(bonds=quotes, left_out=stacked_left_out([new.left_out, suspect]))


def _prices(bonds: pd.DataFrame | None) -> pd.Series:
    """Return the clean prices by date and bond."""
    if bonds is None:
        return NOTHING_LEFT_OUT.set_index(["date", "series"])["value"]
    return bonds.set_index(["date", "bond"])["clean_price"]


def _unused(suspect: pd.DataFrame, used: pd.Series) -> pd.DataFrame:
    """Return the `suspect` quotes that the fit has not `used`. Those that it has used stay."""
    values = used.reindex(pd.MultiIndex.from_frame(suspect[["date", "series"]]))
    return suspect[~np.isclose(suspect["value"], values.to_numpy(float), rtol=1e-9, atol=0)]


def _chosen_rows(
    old: pd.DataFrame, history: pd.DataFrame, every: str | None, bonds: pd.DataFrame | None
) -> pd.DataFrame:
    """Return the rows to fit. With `every`, a period that has its row keeps it."""
    if every is None:
        return history[history["date"] >= old["date"].iloc[0]]
    ended = _end_of_last_period(old, every)
    later = thinned_to_bonds(history, every, bonds)["date"]
    return history[history["date"].isin([*old["date"], *later[later > ended]])]


def _every_quote(inputs: _ScreenedInputs) -> pd.Series:
    """Return the panel's quotes, and the bonds' prices, bids and asks, by date and name."""
    parts = [
        inputs.history.drop(columns="country").set_index("date").stack(),
        _prices(inputs.bonds),
    ]
    if (bonds := inputs.bonds) is not None:
        for side in bonds.columns.intersection(list(BID_AND_ASK)):
            named = bonds.assign(bond=bonds["bond"] + f"\n{side}")  # no name has a line break
            parts.append(named.set_index(["date", "bond"])[side])
    return pd.Series(pd.concat(parts))


def _changed_dates(country: str, old: _ScreenedInputs, new: _ScreenedInputs) -> pd.Index:
    """Return the fitted dates that are new or have other quotes, and warn of the corrections."""
    before, after = map(_every_quote, (old, new))
    same = np.isclose(after, before.reindex(after.index), rtol=1e-9, atol=0, equal_nan=True)
    dates = after.index[~same].get_level_values(0)
    first, last = old.rows["date"].iloc[[0, -1]]
    corrected = dates[(dates >= first) & (dates <= last)]
    outcome = "The results are revised from then on"
    warn_on_dates("quotes_corrected", country, corrected, "the update changed a quote", outcome)
    tables = [table for table in (new.rows, new.bonds) if table is not None]
    return corrected.append([pd.Index(table["date"][table["date"] > last]) for table in tables])
