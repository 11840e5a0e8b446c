"""A result's charts: one country's, or the comparison of several."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from sovjax.errors import InputError
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import COLOURS, MODEL, RULE, Bars, Chart, Line, Subplot
from sovjax.fitting.presentation import Presentation
from sovjax.fitting.result import CountryResult, Result, by_country
from sovjax.report import backtest, countries, curves, histories, posterior

OVERLAY = "overlay"  # the name of the chart with a line for each country


def charts_of(result: Result, country: str | None) -> dict[str, Chart]:
    """Return a country's charts by name. With several countries and none named, compare them."""
    names = result._countries
    if country is None and len(names) > 1:
        return comparison_charts(result, by_country(result), most_lines=len(COLOURS))
    if country not in (None, *names):
        raise InputError(f"country is {country!r}. Choose from: {', '.join(names)}.")
    return country_charts(by_country(result, [country or names[0]])[0])


def comparison_charts(
    result: Result, parts: Sequence[CountryResult], most_lines: int | None = None
) -> dict[str, Chart]:
    """Return the charts of all the countries by name. The overlay has the riskiest of them."""
    if result._kind == "Backtest":
        return _non_empty({"comparison": backtest.whole_book_chart(result.tables)})
    risks = countries.ranked_risks(parts)
    charts = {
        "comparison": countries.ranking_chart(risks),
        OVERLAY: countries.overlay_chart(risks[:most_lines]),
    }
    if result._kind == "Fit":
        charts |= result._spec.presentation.pooled_charts(result.tables)
    return _non_empty(charts)


def country_charts(part: CountryResult) -> dict[str, Chart]:
    """Return one country's charts by name, in the order shown."""
    if part.result._kind == "Posterior":
        return _non_empty(posterior.charts(part.tables))
    if part.result._kind == "Backtest":
        return _non_empty(backtest.charts(part.tables))
    return _on_shared_dates(_non_empty(_fit_charts(part.tables, part.result._spec.presentation)))


def _non_empty(charts: Mapping[str, Chart | None]) -> dict[str, Chart]:
    return {name: chart for name, chart in charts.items() if chart and chart.subplots}


def _on_shared_dates(charts: dict[str, Chart]) -> dict[str, Chart]:
    """Give every curve the same dates, so that none stands in for a date that it lacks."""
    subplots = [subplot for chart in charts.values() for subplot in chart.subplots]
    calendars = [pd.Index(subplot.dates) for subplot in subplots if subplot.dates is not None]
    if not calendars:
        return charts
    dates = reduce(pd.Index.union, calendars)
    return {
        name: chart._replace(subplots=[_on_dates(subplot, dates) for subplot in chart.subplots])
        for name, chart in charts.items()
    }


def _on_dates(subplot: Subplot, dates: pd.Index) -> Subplot:
    if subplot.dates is None or len(subplot.dates) == len(dates):
        return subplot
    marks = [
        mark._replace(y=pd.DataFrame(mark.y, subplot.dates).reindex(dates).to_numpy())
        for mark in subplot.marks
        if isinstance(mark, Line)
    ]
    return subplot._replace(marks=marks, dates=dates)


def _fit_charts(tables: Tables, presentation: Presentation) -> dict[str, Chart | None]:
    quotes = histories.QuoteHistories.of(tables)
    return {
        "market_and_model": histories.market_and_model(
            tables, quotes, presentation.recalibrations(tables)
        ),
        "default_probabilities": curves.default_probabilities(tables, presentation.horizon),
        "term_structures": curves.term_structures(tables, quotes),
        "smiles": curves.smiles(quotes),
        **presentation.charts(tables),
        "errors": _errors(tables["diagnostics"].iloc[0], presentation),
    }


def _errors(diagnostics: pd.Series, presentation: Presentation) -> Chart:
    subplots = []
    for comparison, errors in presentation.compared_errors(diagnostics):
        bars = Bars(
            labels=list(errors),
            values=np.array(list(errors.values())),
            colours=[MODEL] + [RULE] * (len(errors) - 1),
            texts=[f"{error:.2f}" if error < 100 else f"{error:.0f}" for error in errors.values()],
        )
        x_label = f"{comparison.measure}, {comparison.unit}"
        subplots.append(Subplot(comparison.title, [bars], x_label=x_label))
    return Chart(subplots, height=1.7, note="The model's errors, beside those of simple rules.")
