"""The charts that compare a fit's or a posterior's countries: a ranking, and an overlay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.labels import series_name
from sovjax.desk.spread_history import SpreadHistory, spread_history
from sovjax.fitting.chart import MODEL, RULE, Bars, Chart, Line, Subplot, time_series
from sovjax.fitting.likelihood import YEARS
from sovjax.fitting.result import CountryResult
from sovjax.fitting.tables import DEFAULTS, MARKED
from sovjax.report.staleness import age_of

_MOST_BARS = 40
_LONGEST_NAME = 30  # characters
_UNIT = "percent, risk-neutral"


class CountryRisk(NamedTuple):
    """What the charts show of one country. Its probabilities are in percent."""

    country: str
    history: pd.Series  # of the five-year default probability
    curve: pd.Series  # of the last date's default probabilities, by years
    interval: tuple[float, float] | None  # a posterior's, of the last five-year probability
    is_extrapolated: bool  # at five years
    spread: SpreadHistory | None
    is_stale: bool


def ranked_risks(parts: Sequence[CountryResult]) -> list[CountryRisk]:
    """Return the current countries, riskiest first, and then the stale ones."""
    risks = [risk for part in parts if (risk := _risk_of(part))]
    return sorted(risks, key=lambda risk: (risk.is_stale, -risk.curve[5]))


def ranking_chart(risks: Sequence[CountryRisk]) -> Chart | None:
    """Draw a bar for each country's last five-year default probability."""
    if not (shown := risks[:_MOST_BARS]):
        return None
    values = np.array([risk.curve[5] for risk in shown])
    intervals = [risk.interval for risk in shown if risk.interval]
    if np.allclose([high - low for low, high in intervals], 0, atol=0.01):  # marked to a quote
        intervals = []
    bars = Bars(
        labels=list(map(_bar_label, shown)),
        values=values,
        colours=[RULE if risk.is_stale else MODEL for risk in shown],
        texts=[] if intervals else [f"{value:.1f}" for value in values],
        whiskers=tuple(np.array(intervals).T) if intervals else None,
    )
    notes = []
    if len(shown) < len(risks):
        notes.append(f"These are the first {len(shown)} of {len(risks)} countries.")
    if RULE in bars.colours:
        notes.append("In this chart a stale country is grey, and comes after the current ones.")
    if intervals:
        notes.append("Each bar is a median, with its 90% interval.")
    subplot = Subplot("Five-year default probability, latest", [bars], x_label=_UNIT)
    return Chart([subplot], 1, max(1.5, 0.7 + 0.2 * len(shown)), " ".join(notes))


def overlay_chart(risks: Sequence[CountryRisk]) -> Chart:
    """Draw the countries' histories and last curves together. Each line is named by its country."""
    defaults = []
    spreads = []
    curves = []
    benchmarks = set()
    for risk in risks:
        style = "dashes" if risk.is_stale else "both"
        curves.append(Line(risk.curve.index, risk.curve, risk.country, style=style))
        defaults.append(time_series(risk.history.index, risk.history, risk.country))
        if risk.spread is not None:
            series, quotes = risk.spread
            spreads.append(time_series(quotes.index, quotes, risk.country))
            benchmarks.add(series_name(series[0]) if len(series) == 1 else "Bonds' mean spread")
    title = benchmarks.pop() if len(benchmarks) == 1 else "Market spread, as in the table"
    histories = [
        Subplot("Five-year default probability over time", defaults, _UNIT),
        Subplot(title, spreads, "bp"),
    ]
    subplots = [plot for plot in histories if any(len(line[0]) > 1 for line in plot.marks)]
    notes = []
    if curves:
        subplots.append(Subplot("Latest default curve", curves, _UNIT, "years"))
        notes.append("A latest curve includes any years that are extrapolated.")
    if any(risk.is_stale for risk in risks):
        notes.append("A stale country's curve is dashed.")
    if any(risk.interval for risk in risks):
        notes.append("Probabilities are medians, and their histories are the fair model's.")
    return Chart(subplots, 3, 3.2, " ".join(notes))


def _bar_label(risk: CountryRisk) -> str:
    name = risk.country[:_LONGEST_NAME]
    if risk.is_stale:
        return f"{name}, stale"
    return f"{name}, extrapolated" if risk.is_extrapolated else name


def _risk_of(part: CountryResult) -> CountryRisk | None:
    spread = spread_history(part.tables)
    is_stale = bool(age_of(part, spread).reason)
    if part.result._kind == "Posterior":
        return _of_a_posterior(part, spread, is_stale)
    table = part.tables["default_probabilities"].dropna().set_index("date")
    if table.empty:
        return None
    last = table.iloc[-1]
    curve = 100 * pd.Series(last[list(DEFAULTS)].to_numpy(float), np.asarray(YEARS))
    is_extrapolated = last.get("extrapolated_after", 5) < 5
    history = 100 * table["default_5y"]
    return CountryRisk(part.country, history, curve, None, is_extrapolated, spread, is_stale)


def _of_a_posterior(
    part: CountryResult, spread: SpreadHistory | None, is_stale: bool
) -> CountryRisk | None:
    """Take the last curve as the table does: marked, if the posterior has that."""
    bands = part.tables["bands"]
    fair = bands[bands["quantity"] == "default_probability"]
    rows = bands[bands["quantity"] == MARKED]
    rows = rows if len(rows) else fair
    last = rows[rows["date"] == rows["date"].max()].set_index("years")
    if 5 not in last.index:
        return None
    five_years = last.loc[5]
    return CountryRisk(
        part.country,
        100 * fair[fair["years"] == 5].set_index("date")["q50"],
        100 * last["q50"],
        (100 * five_years["q05"], 100 * five_years["q95"]),
        bool(five_years.get("extrapolated")),
        spread,
        is_stale,
    )
