"""A result's charts: one country's, or the comparison of several."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sovjax.errors import InputError
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import MODEL, RULE, Bars, Chart, Line, Subplot
from sovjax.fitting.presentation import Presentation
from sovjax.fitting.result import CountryResult, Result, by_country
from sovjax.report import backtest, curves, histories, posterior
from sovjax.report.verdict import OUT_OF_DATE

_MOST_BARS = 40
_MOST_LINES = 7
_LONGEST_NAME = 30  # characters
_UNIT = "percent, risk-neutral"


def charts_of(result: Result, country: str | None) -> dict[str, Chart]:
    """Return a country's charts by name. With several countries and none named, compare them."""
    countries = result._countries
    if country is None and len(countries) > 1:
        presentation = result._spec.presentation
        pooled = presentation.pooled_charts(result.tables) if result._kind == "Fit" else {}
        return _non_empty({"comparison": _comparison(result), **pooled})
    if country not in (None, *countries):
        raise InputError(f"country is {country!r}. Choose from: {', '.join(countries)}.")
    return country_charts(by_country(result, [country or countries[0]])[0])


def country_charts(part: CountryResult) -> dict[str, Chart]:
    """Return one country's charts by name, in the order shown."""
    if part.result._kind == "Posterior":
        return _non_empty(posterior.charts(part.tables))
    if part.result._kind == "Backtest":
        return _non_empty(backtest.charts(part.tables))
    return _non_empty(_fit_charts(part.tables, part.result._spec.presentation))


def _non_empty(charts: Mapping[str, Chart | None]) -> dict[str, Chart]:
    return {name: chart for name, chart in charts.items() if chart and chart.subplots}


def _fit_charts(tables: Tables, presentation: Presentation) -> dict[str, Chart | None]:
    quotes = histories.QuoteHistories.of(tables)
    return {
        "market_and_model": histories.market_and_model(tables, quotes),
        "default_probabilities": curves.default_probabilities(tables),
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


def _comparison(result: Result) -> Chart | None:
    """Rank the countries by their five-year default probabilities, and draw the highest."""
    if result._kind == "Backtest":
        return backtest.whole_book_chart(result.tables)
    if (table := _five_year_defaults(result)).empty:
        return None
    latest = table.groupby("country").tail(1)
    # A figure from years ago does not rank among today's.
    latest = latest.assign(is_current=latest["date"].max() - latest["date"] <= OUT_OF_DATE)
    latest = latest.sort_values(["is_current", "default_5y"], ascending=False).head(_MOST_BARS)
    labels = [
        row["country"][:_LONGEST_NAME]
        + (", extrapolated" if row.get("extrapolated") else "")
        + ("" if row["is_current"] else f", as of {row['date']:%Y-%m}")
        for row in latest.to_dict("records")
    ]
    whiskers = (100 * latest["q05"], 100 * latest["q95"]) if "q05" in latest else None
    bars = Bars(labels, 100 * latest["default_5y"], [MODEL] * len(labels), whiskers=whiskers)
    subplots = [Subplot("Five-year default probability, latest", [bars], x_label=_UNIT)]
    if len(table) > table["country"].nunique():
        lines = []
        for country in latest["country"].head(_MOST_LINES):
            rows = table[table["country"] == country]
            lines.append(Line(rows["date"], 100 * rows["default_5y"], country[:_LONGEST_NAME]))
        subplots.append(Subplot("Over time", lines, _UNIT))
    return Chart(subplots, height=max(2.7, 0.2 * len(latest)))


def _five_year_defaults(result: Result) -> pd.DataFrame:
    if result._kind == "Posterior":
        bands = result.tables["bands"]
        rows = bands[(bands["quantity"] == "default_probability") & (bands["years"] == 5)]
        return rows.rename(columns={"q50": "default_5y"})
    table = result.tables["default_probabilities"].dropna()
    return table.assign(extrapolated=table.get("extrapolated_after", 5) < 5)
