"""A fit's chart of the market's quotes and the model's values through time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.data.labels import series_kind, series_name, series_unit
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import (
    MARKET,
    MODEL,
    THIRD,
    Band,
    Chart,
    Line,
    Mark,
    Subplot,
    broken_at,
    time_series,
)
from sovjax.fitting.gaps import winsorised
from sovjax.fitting.tables import by_date_and_series
from sovjax.priors.sinh_normal import NINETY

_FEWEST_DATES = 9  # for a usual gap
_CEILING = 3  # times the market's highest quote, which would otherwise be lost on the axis
_NOTE_BY_COLOUR = {
    MODEL: "The usual gap is how far the model typically is from the market.",
    THIRD: "After the last quote, the nowcast is its likely value, with a 90% band.",
}


class QuoteHistories(NamedTuple):
    """One country's quotes and the model's values for them, each as dates x series."""

    market: pd.DataFrame
    model: pd.DataFrame

    @classmethod
    def of(cls, tables: Tables) -> "QuoteHistories":
        """Take the fitted quotes, and the CDS that the model prices but was not fitted to."""
        fitted = tables["fitted"]
        if len(implied := tables.get("implied_cds", fitted[:0])):
            # A CDS may have a calibration of its own too, which must not fill the pricer's gaps.
            has_both = fitted["series"].isin(implied["series"].unique())
            fitted = pd.concat([fitted.assign(model=fitted["model"].mask(has_both)), implied])
        return cls(*by_date_and_series(fitted.drop_duplicates(["date", "series"], keep="last")))

    def columns(self, kind: str) -> list[Column]:
        return columns_of(series for series in self.market.columns if series_kind(series) == kind)


def market_and_model(
    tables: Tables, quotes: QuoteHistories, recalibrations: Sequence[pd.Timestamp]
) -> Chart | None:
    """Draw the five-year CDS, the fullest series of each other kind, and the bonds' mean."""
    if quotes.model.notna().any(axis="columns").sum() < 2:
        return None
    counts = quotes.market.count()
    cds = quotes.columns("cds")
    chosen = [nearest(cds, 5.0).name] if cds else []
    for kind in ("spread_bp", "spread", "atm", "rr", "bf"):
        if columns := quotes.columns(kind):
            chosen.append(max(columns, key=lambda column: (counts[column.name], column.delta)).name)
    subplots = []
    for series in chosen:
        market = quotes.market[series]
        marks = _history(market, quotes.model[series], recalibrations) + _nowcast(tables, market)
        title = series_name(series) if counts[series] else "The model's spread"
        subplots.append(Subplot(title, marks, series_unit(series)))
    if bonds := [series for series in quotes.market.columns if series_kind(series) == "bond"]:
        is_priced = quotes.model[bonds].notna()
        market, model = (side[bonds].where(is_priced).mean(axis="columns") for side in quotes)
        subplots.append(
            Subplot("The bonds' mean spread", _history(market, model, recalibrations), "bp")
        )
    bands = {mark.colour for plot in subplots for mark in plot.marks if isinstance(mark, Band)}
    notes = [text for colour, text in _NOTE_BY_COLOUR.items() if colour in bands]
    if len(tables.get("implied_cds", ())):
        notes.append(
            "The model's CDS is from the calibration behind the default probabilities, which was "
            "not fitted to it."
        )
    if recalibrations:
        dates = ", ".join(f"{date:%Y-%m-%d}" for date in recalibrations)
        notes.append(f"The model's line breaks where a new calibration starts: {dates}.")
    return Chart(subplots, note=" ".join(notes))


def _history(
    market: pd.Series, model: pd.Series, recalibrations: Sequence[pd.Timestamp]
) -> list[Mark]:
    is_priced = np.isfinite(model.to_numpy())
    dates = model.index[is_priced]
    quotes = market.to_numpy()[is_priced]
    values = model.to_numpy()[is_priced]
    gaps = winsorised(quotes - values)
    known = quotes[~np.isnan(quotes)]
    is_long = len(known) >= _FEWEST_DATES
    label = "model"
    if is_long and known.min() > 0 and values.max() > (ceiling := _CEILING * known.max()):
        values = values.clip(max=ceiling)
        label = f"model, cut off at {ceiling:,.0f}"
    marks: list[Mark] = [time_series(dates, quotes, "market", MARKET)] if len(known) else []
    marks.append(broken_at(time_series(dates, values, label, MODEL), recalibrations))
    if is_long:
        usual = np.mean(gaps**2) ** 0.5
        low = (values - usual).clip(0 if values.min() > 0 and known.min() > 0 else -np.inf)
        marks.append(Band(dates, low, values + usual, "usual gap"))
    return marks


def _nowcast(tables: Tables, market: pd.Series) -> list[Mark]:
    if not len(tables.get("nowcast", ())):
        return []
    table = tables["nowcast"]
    later = table[(table["series"] == market.name) & (table["date"] > market.last_valid_index())]
    if len(later) < 2:
        return []
    dates = later["date"]
    expected = later["expected"]
    half_width = NINETY * later["sd"]
    low = (expected - half_width).clip(lower=0 if market.min() > 0 else None)
    return [
        Line(dates, expected, "nowcast", THIRD),
        Band(dates, low, expected + half_width, "", THIRD),
    ]
