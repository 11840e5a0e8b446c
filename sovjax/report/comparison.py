"""Several fits' default probabilities side by side: as text, as charts and as a page."""

from collections.abc import Mapping

import pandas as pd

from sovjax.fitting.chart import Chart, levels_subplot
from sovjax.fitting.presentation import aligned
from sovjax.report.desk import table_text
from sovjax.report.rendering import packed, rendered

TITLE = "Comparison of fits"
KEYS = ["date", "country", "years"]  # of the table that has a column for each fit
_CHARTED_YEARS = (1, 5, 10)
_CHART_BYTES = 8e6  # for all countries
_SUMMARY_NOTE = (
    "The probabilities are risk-neutral, on the dates that every fit has.\nThe ratio is the "
    "second's mean over the first's."
)
_LIKELIHOOD_NOTE = "By likelihood. A z above 2 favours the second, and below -2 the first"


def comparison_text(summary: pd.DataFrame) -> str:
    """Return the summary of the default probabilities, and any test of the likelihoods."""
    header, *rows = _summary_cells(summary)
    parts = [aligned([header, *rows]), _SUMMARY_NOTE]
    if len(tests := _likelihood_tests(summary)):
        parts.append(f"{_LIKELIHOOD_NOTE}\n{table_text(tests)}")
    return "\n\n".join(parts)


def comparison_charts(side_by_side: pd.DataFrame) -> dict[str, Chart]:
    """Return a chart for each country."""
    return {str(name): _chart(rows) for name, rows in side_by_side.groupby("country", sort=False)}


def comparison_html(
    summary: pd.DataFrame, side_by_side: pd.DataFrame, models: Mapping[str, str]
) -> str:
    """Return one page with the summary and the charts. The `models` are by the fits' names."""
    charts = comparison_charts(side_by_side)
    tests = _likelihood_tests(summary).round(3)
    return rendered(
        "comparison.html",
        title=TITLE,
        models=models,
        summary=_summary_cells(summary),
        summary_note=_SUMMARY_NOTE,
        tests=[list(tests), *tests.to_numpy().tolist()],
        tests_note=_LIKELIHOOD_NOTE,
        charts=charts,
        data={name: packed([x], _CHART_BYTES / len(charts)) for name, x in charts.items()},
    )


def _summary_cells(summary: pd.DataFrame) -> list[list[str]]:
    header = ["Country", "First", "Second", "Dates", "Last date", "Default within"]
    header += ["First's", "Second's", "Ratio", "Correlation", "Of changes"]
    return [header, *map(_summary_row, summary.to_dict("records"))]


def _summary_row(row: Mapping) -> list[str]:
    figures = (row[name] for name in ("ratio", "correlation", "correlation_of_changes"))
    return [
        *(row[name] for name in ("country", "first", "second")),
        f"{row['dates']:,}",
        f"{row['date']:%Y-%m-%d}",
        f"{row['years']}y",
        f"{row['default_first']:.2%}",
        f"{row['default_second']:.2%}",
        *("" if pd.isna(figure) else f"{figure:.2f}" for figure in figures),
    ]


def _likelihood_tests(summary: pd.DataFrame) -> pd.DataFrame:
    if "z" not in summary:
        return pd.DataFrame()
    tested = summary.dropna(subset="z").astype({"extra_parameters": int})
    tests = tested.loc[:, :"p_value"]
    return tests if summary["second"].nunique() == 1 else tests.assign(second=tested["second"])


def _chart(rows: pd.DataFrame) -> Chart:
    """Chart the histories at a few horizons, and the last date's curves."""
    percent = 100 * rows.set_index(KEYS).droplevel("country")
    shown = sorted(set(_CHARTED_YEARS) & set(rows["years"])) if rows["date"].nunique() > 1 else []
    subplots = [
        levels_subplot(
            f"Default within {years}y", "percent", dict(percent.xs(years, level="years"))
        )
        for years in shown
    ]
    last = rows["date"].max()
    curves = levels_subplot(f"By horizon, {last:%Y-%m-%d}", "percent", dict(percent.loc[last]))
    return Chart([*subplots, curves._replace(x_label="years")])
