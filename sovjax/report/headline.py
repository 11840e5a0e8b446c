"""A country's row of the table that opens the report."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.labels import series_name
from sovjax.desk.spread_history import SpreadHistory, spread_history
from sovjax.fitting.batch import Tables
from sovjax.fitting.gaps import Gap, gaps_of, last_complete_row, longest_quote, priced_by_the_pricer
from sovjax.fitting.result import CountryResult
from sovjax.fitting.tables import MARKED
from sovjax.report.backtest import OUTCOMES, count_outcomes
from sovjax.report.monitor import spread_figures
from sovjax.report.reasons.model import is_far_off
from sovjax.report.recovery import last_recovery
from sovjax.report.staleness import age_of

_AS_OF = "As of"
_DEFAULTS = {1: "Default in 1 year", 5: "Default in 5 years"}
_MARKET = "Market spread, bp"
_CHANGES = {"change_1w_bp": "Change in a week", "change_1m_bp": "Change in a month"}
_RECOVERY = "Recovery"
_AGE = "Age of quote, days"
_FAIR = "Fair spread, bp"
_SIGNAL = "Rich or cheap"
_FALL = "Fall of the currency on default"
HEADINGS = (
    _AS_OF,
    _MARKET,
    *_CHANGES.values(),
    *_DEFAULTS.values(),
    _RECOVERY,
    _AGE,
    _FAIR,
    _SIGNAL,
    _FALL,
    *OUTCOMES,
)
_LEAST_GAP = 0.5  # bp
_EXACT = "repriced exactly"


class HeadlineCell(NamedTuple):
    text: str
    key: float  # to sort by
    note: str = ""


Headline = dict[str, HeadlineCell]  # by heading


def headline_of(part: CountryResult) -> Headline:
    """Return the country's cells by heading. What the model does not give is left out."""
    if part.result._kind == "Fit":
        cells = _of_a_fit(part)
    elif part.result._kind == "Posterior":
        cells = _of_a_posterior(part.tables["bands"])
    else:
        cells = _of_a_backtest(part.tables["backtest"])
    return {heading: cell for heading, cell in cells.items() if np.isfinite(cell.key)}


def interval_text(row: Mapping[str, float], column: str) -> str:
    """Return the 90% interval of a default probability, or "" if it has none to show."""
    low = row.get(f"{column}_q05", np.nan)
    high = row.get(f"{column}_q95", np.nan)
    if not high - low > 1e-3 * row[column]:
        return ""
    return "no quote bounds it" if high - low > 0.999 else f"{low:.1%} to {high:.1%}"


def _of_a_fit(part: CountryResult) -> Headline:
    """Return the monitor's figures with their notes, and then what the fair model says."""
    tables = part.tables
    presentation = part.result._spec.presentation
    history = spread_history(tables)
    age = age_of(part, history)
    recovery = last_recovery(part)
    cells = _last_defaults(tables)
    cells[_RECOVERY] = HeadlineCell(f"{recovery:.0%}", recovery)
    cells[_AGE] = HeadlineCell(f"{age.days:,}", age.days, "stale" if age.reason else "")
    if history is not None:
        cells |= _last_spread(history, spread_figures(part, history), cells.get(_AS_OF))
        fair = _fair_spread(history, gaps_of(tables, age.date))
        # A bootstrap only repeats the market, and "fair" would read as a view on it.
        if not (part.result._spec.reprices_quotes and fair and fair[_SIGNAL].note == _EXACT):
            cells |= fair
    if last_complete_row(tables["states"]) and (devaluation := presentation.devaluation(tables)):
        fall, note = devaluation
        cells[_FALL] = HeadlineCell(f"{fall:.0%}", fall, note)
    return cells


def _last_defaults(tables: Tables) -> Headline:
    if not (last := last_complete_row(tables["default_probabilities"])):
        return {}
    longest = longest_quote(tables)
    fitted = priced_by_the_pricer(tables)["series"].unique()
    cds = columns_of((series for series in fitted if series.startswith("cds_")), "cds")
    shortest = min((column.tenor for column in cds), default=0)
    cells = {_AS_OF: _date_cell(last["date"])}
    for years, heading in _DEFAULTS.items():
        column = f"default_{years}y"
        if "extrapolated_before" in last:
            is_quoted = last["extrapolated_before"] <= years <= longest
            note = _note(interval_text(last, column), is_extrapolated=not is_quoted)
        elif years > longest:
            note = "extrapolated"
        else:
            note = "no CDS so short" if years < shortest else ""
        cells[heading] = HeadlineCell(f"{last[column]:.1%}", last[column], note)
    return cells


def _last_spread(
    history: SpreadHistory, figures: Mapping[str, float], as_of: HeadlineCell | None
) -> Headline:
    series = history.series
    note = series_name(series[0]) if len(series) == 1 else f"mean of {len(series)} spreads"
    if (quoted := _date_cell(history.spreads.index[-1])) != as_of:
        note += f", {quoted.text}"
    spread = figures["spread_bp"]
    return {_MARKET: HeadlineCell(f"{spread:,.0f}", spread, note)} | {
        heading: HeadlineCell(f"{figures[name]:+z,.0f}", figures[name])
        for name, heading in _CHANGES.items()
    }


def _fair_spread(history: SpreadHistory, gaps: Mapping[str, Gap]) -> Headline:
    """Judge the last spread, if the model gives a value for it."""
    date = history.spreads.index[-1]
    chosen = [gaps[name] for name in history.series if name in gaps and gaps[name].date == date]
    if len(chosen) < len(history.series):
        return {}
    market, model = np.mean([(gap.market, gap.model) for gap in chosen], axis=0)
    usual = pd.Series([gap.usual for gap in chosen]).mean()
    if np.isclose(market, model):  # or a quote that ends in a half could round both ways
        model = market
    return {
        _FAIR: HeadlineCell(f"{model:,.0f}", model),
        _SIGNAL: _against_the_usual_gap(market, model, usual),
    }


def _against_the_usual_gap(market: float, model: float, usual: float) -> HeadlineCell:
    gap = market - model
    if abs(gap) < _LEAST_GAP and not usual > _LEAST_GAP:
        return HeadlineCell("fair", 0, _EXACT)
    if is_far_off(market, model):
        return HeadlineCell("n/a", gap, "the model is too far off")
    if np.isnan(usual):
        return HeadlineCell("n/a", gap, f"{gap:+z.0f} bp; no history")
    half_width = max(usual, _LEAST_GAP)
    signal = _signal(market, model - half_width, model + half_width)
    return HeadlineCell(signal, gap, f"{gap:+z.0f} bp from fair; usually ±{usual:.0f}")


def _of_a_posterior(bands: pd.DataFrame) -> Headline:
    default = MARKED if (bands["quantity"] == MARKED).any() else "default_probability"
    # By quantity and years: the heading, and the format of its numbers.
    shown = {(default, years): (heading, ".1%") for years, heading in _DEFAULTS.items()} | {
        ("market_bp", 0): (_MARKET, ",.0f"),
        ("model_bp", 0): (_FAIR, ",.0f"),
        ("devaluation_on_default", 0): (_FALL, ".0%"),
    }
    cells = {}
    intervals = {}
    for row in bands[bands["date"] == bands["date"].max()].to_dict("records"):
        cells[_AS_OF] = _date_cell(row["date"])
        if (key := (row["quantity"], row["years"])) in shown:
            heading, form = shown[key]
            low, high = intervals[heading] = row["q05"], row["q95"]
            interval = f"{low:{form}} to {high:{form}}" if high > low else ""
            note = _note(interval, is_extrapolated=bool(row.get("extrapolated")))
            cells[heading] = HeadlineCell(f"{row['q50']:{form}}", row["q50"], note)
    if _FAIR in cells:
        market = cells[_MARKET].key
        gap = market - cells[_FAIR].key
        cells[_SIGNAL] = HeadlineCell(_signal(market, *intervals[_FAIR]), gap, f"{gap:+z.0f} bp")
    return cells


def _of_a_backtest(scores: pd.DataFrame) -> Headline:
    return {name: HeadlineCell(str(count), count) for name, count in count_outcomes(scores).items()}


def _date_cell(date: pd.Timestamp) -> HeadlineCell:
    return HeadlineCell(f"{date:%Y-%m-%d}", date.toordinal())


def _note(interval: str, *, is_extrapolated: bool) -> str:
    return ", ".join(filter(None, [interval, "extrapolated" if is_extrapolated else ""]))


def _signal(market: float, low: float, high: float) -> str:
    """Judge the debt, which is cheap at a wide spread."""
    return "cheap" if market > high else "rich" if market < low else "fair"
