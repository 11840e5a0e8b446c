"""One country's options and CDS, checked, and limited to the subset that is fitted (Table 5)."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.checks import refuse_rows
from sovjax.data.columns import OPTION_KINDS, Column, columns_of
from sovjax.data.dated import iso_dates, warn_on_dates
from sovjax.data.market_defaults import market_convention
from sovjax.data.panel import Panel
from sovjax.errors import FitError, InputError
from sovjax.fitting.contracts import recovery_of
from sovjax.fitting.persistence import FEWEST_DATES
from sovjax.fitting.rates import discounts, dollar_curves
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, FXConvention, flags_of, pillar_strike
from sovjax.market.option_quotes import Layout
from sovjax.market.smile import Quoted, smile_butterfly
from sovjax.notices import OPTION_MARKET, warn
from sovjax.recipes.cdfx.options import CDFXOptions
from sovjax.runner.programs import Effort
from sovjax.runner.rows import map_rows


class CDFXInputs(NamedTuple):
    country: str
    quotes: pd.DataFrame  # the quoted columns in the panel's units, by date
    usd: Curve  # by date, as is the next
    recovery: np.ndarray
    convention: FXConvention
    sample_size: int  # the first dates, which set the scales. An update adds dates after them
    nodes: int = 0  # at least. An update keeps those that its fit had
    unscented: bool = False  # as in the first release's fits

    def columns(self, *kinds: str) -> list[Column]:
        return columns_of(self.quotes.columns, *kinds)

    @property
    def longest(self) -> np.ndarray:
        """By date, the longest CDS tenor that is quoted, or 0. Without any CDS, the options'."""
        columns = self.columns("cds") or self.columns("atm")
        return np.max([self.quotes[c.name].notna() * c.tenor for c in columns], axis=0)


def read_inputs(country: str, panel: Panel, options: CDFXOptions) -> CDFXInputs:
    """Raise `FitError` if the country has too few quotes, and `InputError` for impossible ones."""
    rows = panel.countries[country]
    quotes = _without_orphaned_wings(country, _in_subset(rows, options.subset), rows["date"])
    check_enough_dates(quotes, options.subset, 1 if options.by_date else FEWEST_DATES)
    usd, convention = dollar_curves(country, rows), options.fx_convention(country)
    _check_wings(quotes, usd, convention)
    inputs = CDFXInputs(
        country=country,
        quotes=quotes.set_axis(pd.DatetimeIndex(rows["date"])),
        usd=usd,
        recovery=recovery_of(country, rows, options).by_row,
        convention=convention,
        sample_size=len(rows),
    )
    if not options.as_published:
        _warn_of_unadjusted_deltas(inputs)
    if options.by_date:
        is_complete = complete_dates(quotes, options.subset)
        finding = "options or CDS are lacking"
        dates = rows["date"][~is_complete]
        warn_on_dates("market_lacking", country, dates, finding, "Nothing is fitted there")
        if not is_complete.any():
            raise FitError("no date has both options and CDS that can be priced. Check the quotes.")
    return inputs


def check_enough_dates(quotes: pd.DataFrame, subset: str | None, fewest: int) -> None:
    for kind, words in _needed_kinds(subset).items():
        names = [column.name for column in columns_of(quotes.columns, kind)]
        count = int(quotes[names].notna().any(axis="columns").sum())
        if count < fewest:
            by_date = ", or fit each date on its own (fit --by-date)" if count else ""
            raise FitError(
                f"only {count} dates have any {words} ({kind}_<tenor>), and {fewest} are "
                f"needed. Add dates, widen the period{by_date}."
            )


def complete_dates(quotes: pd.DataFrame, subset: str | None) -> np.ndarray:
    """Return which rows quote each market that is fitted."""
    markets = ([c.name for c in columns_of(quotes.columns, kind)] for kind in _needed_kinds(subset))
    return np.all([quotes[names].notna().any(axis="columns") for names in markets], axis=0)


def check_columns(panel: Panel, model: str, subset: str | None) -> None:
    """Raise unless the panel has the columns that the model needs."""
    names = next(iter(panel.countries.values())).columns
    examples = {"atm": ("atm_1m_pct", "cds"), "cds": ("cds_5y_bp", "options")}
    for kind in _needed_kinds(subset):
        if not columns_of(names, kind):
            example, other = examples[kind]
            pattern = example.replace(example.split("_")[1], "<tenor>")
            raise InputError(
                f"{panel.source}: the {model} model needs a column {pattern}, such as {example}. "
                f"Add one, give a second file that has it, or do without (--subset {other})."
            )
    tenors = {column.tenor for column in columns_of(names, "atm")}
    for column in columns_of(names, "rr", "bf") if subset != "cds" else ():
        if column.tenor not in tenors:
            raise InputError(
                f"{panel.source}: {column.name} needs the column atm_{column.tenor_label}_pct to "
                "place its strikes. Add that column, or remove this one."
            )


def _needed_kinds(subset: str | None) -> dict[str, str]:
    """Return the kinds of quote that the subset cannot do without, each with its name in words."""
    both = {"atm": "at-the-money vol", "cds": "CDS spread"}
    left_out = {"options": "cds", "cds": "atm"}.get(subset or "")
    return {kind: words for kind, words in both.items() if kind != left_out}


def _in_subset(rows: pd.DataFrame, subset: str | None) -> pd.DataFrame:
    needed = _needed_kinds(subset)
    options = columns_of(rows.columns, *OPTION_KINDS) if "atm" in needed else []
    cds = columns_of(rows.columns, "cds") if "cds" in needed else []
    if subset == "short":
        quoted = [c.tenor for c in options if c.kind == "atm" and rows[c.name].notna().any()]
        options = [c for c in options if c.tenor == min(quoted, default=0)]
    return rows[[column.name for column in sorted(options + cds)]].copy()


def _without_orphaned_wings(country: str, quotes: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    """Drop the wings on dates without the straddle that their strikes depend on."""
    straddles = {column.tenor: column.name for column in columns_of(quotes.columns, "atm")}
    for column in columns_of(quotes.columns, "rr", "bf"):
        is_orphan = quotes[column.name].notna() & quotes[straddles[column.tenor]].isna()
        if is_orphan.any():
            warn(
                "wing_without_straddle",
                f"left out {column.name} on {is_orphan.sum()} dates, the first "
                f"{dates[is_orphan].iloc[0]:%Y-%m-%d}, as its strikes need "
                f"{straddles[column.tenor]}. Fill that in to use them.",
                country=country,
                series=column.name,
                dates=iso_dates(dates[is_orphan]),
            )
            quotes[column.name] = quotes[column.name].mask(is_orphan)
    return quotes.dropna(axis="columns", how="all")


def _check_wings(quotes: pd.DataFrame, usd: Curve, convention: FXConvention) -> None:
    """Raise for a risk reversal or a butterfly that describes no option."""
    layout = Layout.of(columns_of(quotes.columns), [convention])
    for wing in layout.wings:
        straddle, tenor = layout.straddles[wing.place], layout.tenors[wing.place]
        sides = (
            quotes.reindex(columns=[straddle, wing.risk_reversal or 0, wing.butterfly or 1]) / 100
        )
        is_quoted = sides.iloc[:, 1:].notna().any(axis="columns").to_numpy()
        # A quote that is missing counts as zero, but only to place the strikes.
        atm, skew, smile = sides.fillna(0).to_numpy().T
        shown = quotes[wing.risk_reversal or wing.butterfly]
        refuse_rows(
            shown,
            is_quoted & (atm + smile - np.abs(skew) / 2 <= 0),
            f"With {straddle}, that gives a wing a vol of zero or less. Check the quotes' units.",
        )
        flags = flags_of(convention, tenor)
        delta = wing.delta / discounts(usd, tenor * flags.spot)[:, 0]
        rows = Quoted(atm, skew, smile, np.full(len(atm), tenor), delta)
        strikes = map_rows(partial(_call_strikes, flags), rows, size=1024, effort=Effort.QUICK)
        refuse_rows(
            shown,
            is_quoted & np.isnan(strikes),
            f"With {straddle}, no option has that delta. Check the quotes and --convention.",
        )


def _call_strikes(flags: Flags, quoted: Any) -> Array:
    """As constants, the flags spare most conventions the compiling of a root search."""
    butterfly = smile_butterfly(quoted, flags) if flags.broker else quoted.butterfly
    vol = quoted.atm + butterfly + quoted.risk_reversal / 2
    return pillar_strike(quoted.delta, vol * quoted.t**0.5, flags)


def _warn_of_unadjusted_deltas(inputs: CDFXInputs) -> None:
    """Warn if the user's convention drops a premium adjustment that the market makes."""
    usual = market_convention(inputs.country, inputs.quotes.index[-1])
    is_adjusted = all(flags_of(inputs.convention, c.tenor).adjusted for c in inputs.columns("atm"))
    if usual and flags_of(usual).adjusted and not is_adjusted:
        warn(
            "unadjusted_deltas",
            "its options are normally quoted with premium-adjusted deltas, and --convention reads "
            f"them as unadjusted. Check the source, or add the rule {usual.delta}.",
            country=inputs.country,
            market=OPTION_MARKET,
        )
