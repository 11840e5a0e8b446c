"""What every fit's tables gain: the recovery, the implied CDS, a nowcast and the marked curves."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.data.panel import Panel, rows_by_country
from sovjax.fitting.batch import Tables
from sovjax.fitting.contracts import recovery_of, warn_of_recovery_gaps, years_to_run
from sovjax.fitting.gaps import priced_by_the_pricer
from sovjax.fitting.marked_history import marked_table, pricer_by_date
from sovjax.fitting.nowcast import nowcast
from sovjax.fitting.options import RecoveryOptions
from sovjax.fitting.rates import dollar_curves_on
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import by_date_and_series, stacked, values_by_date
from sovjax.market.cds import quoted_spread
from sovjax.market.curves import Curve
from sovjax.runner.rows import map_rows

_UNQUOTED = ["unquoted_cds_nowcast_bp", "unquoted_cds_model_bp"]
_WITH_PRIORS = ("likelihood_weight", "priors")  # they go last, so released columns keep their place


def add_common_tables(spec: ModelSpec, tables: Tables, panel: Panel, options: Any) -> Tables:
    """Return the spec's `tables` of a fit, from those that its `tabulate` made."""
    countries = list(tables["diagnostics"]["country"])
    panel = panel.only(countries)
    tables = dict(tables)
    if isinstance(options, RecoveryOptions) and "recovery_from" not in tables["diagnostics"]:
        tables["diagnostics"] = _with_recovery(tables["diagnostics"], panel, options)
    if "nowcast" in spec.tables:
        values = values_by_date(tables)
        implied = None
        if "implied_cds" in spec.tables:
            implied, tables["implied_cds"] = _implied_cds(spec, tables, values, panel, options)
        if "nowcast" not in tables:
            tables["nowcast"], unquoted = _nowcasts(spec, tables, implied, panel)
            diagnostics = tables["diagnostics"].join(unquoted, on="country")
            tables["diagnostics"] = diagnostics[sorted(diagnostics, key=_WITH_PRIORS.__contains__)]
        if options.marks_to_quotes and "extrapolated_before" not in tables["default_probabilities"]:
            fair = tables["default_probabilities"]
            filled = tables["nowcast"]
            tables["default_probabilities"] = marked_table(
                spec, fair, values, panel, filled, options
            )
    tables |= spec.tabulate_against_panel(tables, panel, options)
    return {name: tables[name] for name in spec.tables if name in tables}


def model_spreads(
    spec: ModelSpec, values: pd.DataFrame, panel: Panel, columns: Sequence[Column], options: Any
) -> pd.DataFrame:
    """Return the pricer's spreads in bp for these CDS columns, on the rows of `values`."""
    spreads = values[["date", "country"]].reset_index(drop=True)
    if not len(values):
        return spreads.assign(**{column.name: np.nan for column in columns})
    model = pricer_by_date(spec, values, options)
    usd = dollar_curves_on(values, panel)
    price = partial(_spreads, standard=options.standard_cds)
    for column in columns:
        years = years_to_run(values["date"], [column], options.standard_cds)[:, 0]
        rows = model, years, usd.forwards
        spreads[column.name] = 1e4 * map_rows(price, rows, usd.times, size=1024)
    return spreads


def modelled_quotes(tables: Tables, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the model's value in each cell of one country's fitted columns, where it has one."""
    if "modelled" in tables:
        wide = tables["modelled"].set_index("date").drop(columns="country")
    else:
        wide = by_date_and_series(tables["fitted"][tables["fitted"]["series"].isin(rows)])[1]
    return wide[[name for name in wide if name in rows]].reindex(rows.index)


def _with_recovery(diagnostics: pd.DataFrame, panel: Panel, options: Any) -> pd.DataFrame:
    recoveries = []
    for country, rows in panel.countries.items():
        warn_of_recovery_gaps(country, rows, options)
        recoveries.append(recovery_of(country, panel.history[country], options))
    return diagnostics.assign(
        recovery=[recovery.by_row[-1] for recovery in recoveries],
        recovery_from=[recovery.source for recovery in recoveries],
    )


def _implied_cds(
    spec: ModelSpec, tables: Tables, values: pd.DataFrame, panel: Panel, options: Any
) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    """Price the CDS that the pricer was not fitted to, or that have gaps.

    Return its spreads by date, and beside the quotes of the series that it was not fitted to.
    """
    rows = pd.concat(panel.countries.values(), ignore_index=True)
    cds = [column for column in columns_of(rows.columns, "cds") if rows[column.name].count()]
    names = [column.name for column in cds]
    quotes = rows.melt(["date", "country"], names, "series", "market", ignore_index=False)
    table = quotes.sort_index(kind="stable").assign(model=np.nan).astype({"market": float})
    if not cds:
        return None, table
    keys = ["country", "series"]
    fitted = pd.MultiIndex.from_frame(priced_by_the_pricer(tables)[keys].drop_duplicates())
    is_unfitted = ~pd.MultiIndex.from_frame(table[keys]).isin(fitted)
    is_quoted = table.groupby(keys)["market"].transform("count") > 0
    countries = table["country"][is_quoted & (is_unfitted | table["market"].isna())]
    spreads = model_spreads(spec, values[values["country"].isin(countries)], panel, cds, options)
    long = spreads.melt(["date", "country"], names, "series", "model")
    unfitted = table[is_unfitted].drop(columns="model").dropna()
    return spreads, unfitted.merge(long.astype({"date": table["date"].dtype}))


def _nowcasts(
    spec: ModelSpec, tables: Tables, implied: pd.DataFrame | None, panel: Panel
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the nowcast of every empty cell, and by country the `_UNQUOTED` columns."""
    sources: Tables = {name: tables[name] for name in ("fitted", "modelled") if name in tables}
    if implied is not None:
        sources["implied"] = implied
    places = {name: rows_by_country(table) for name, table in sources.items()}
    filled: dict[str, Tables] = {}
    unquoted = pd.DataFrame(np.nan, list(panel.countries), _UNQUOTED)
    for country, rows in panel.countries.items():
        if filled and not rows.isna().to_numpy().any():
            continue
        rows = rows.set_index("date").dropna(axis="columns", how="all")
        parts = {
            name: table.iloc[places[name].get(country, slice(0))] for name, table in sources.items()
        }
        modelled = modelled_quotes(parts, rows)
        if len(parts.get("implied", ())):
            modelled = _with_implied(modelled, parts["implied"].set_index("date"), rows)
        table = nowcast(rows, modelled, fitted_uses_own_quote=spec.fitted_uses_own_quote)
        filled[country] = {"nowcast": table}
        cds = columns_of(modelled.columns, "cds")
        if cds and rows[[column.name for column in cds]].iloc[-1].isna().all():
            name = nearest(cds, 5.0).name
            expected = table["expected"][table["series"] == name].iloc[-1]
            unquoted.loc[country] = expected, modelled[name].iloc[-1]
    return stacked(filled)["nowcast"], unquoted


def _with_implied(
    modelled: pd.DataFrame, implied: pd.DataFrame, rows: pd.DataFrame
) -> pd.DataFrame:
    """Let the pricer's own spreads stand for the CDS that have gaps."""
    with_gaps = [name for name in implied if name in modelled and rows[name].isna().any()]
    replacements: Mapping[str, Any] = {str(name): implied[name] for name in with_gaps}
    return modelled.assign(**replacements)


def _spreads(rows: tuple[Any, ...], times: Any, standard: bool) -> jax.Array:
    model, years, forwards = rows
    return quoted_spread(model, years, Curve(times, forwards), standard)
