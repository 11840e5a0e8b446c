"""A result as one HTML page that needs no other file."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from sovjax.data.labels import capitalised, series_label, series_name, tested_label
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import Chart, Line
from sovjax.fitting.presentation import Sections
from sovjax.fitting.result import CountryResult, Result, by_country
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import MARKED
from sovjax.report import posterior, summary
from sovjax.report.backtest import describe_var, outcome_sentence
from sovjax.report.charts import OVERLAY, comparison_charts, country_charts
from sovjax.report.countries import ranked_risks
from sovjax.report.headline import HEADINGS, headline_of
from sovjax.report.monitor import MONITOR
from sovjax.report.notices import grouped
from sovjax.report.priors import describe_priors
from sovjax.report.rendering import packed, rendered
from sovjax.report.shared_reasons import shared_reasons
from sovjax.report.verdict import verdicts_of

_CHART_BYTES = 7.4e6  # for all countries. With plotly.js and 100 countries' tables, under 15 MB
_OVERLAY_BYTES = 6e5
_COMPARISON_BYTES = 2e5
_FIRST_OVERLAID = 5  # countries
_LEAST_CHART_BYTES = 25e3  # for one
_ROUNDING = 1e-6
_CAPTIONS = {"backtest": "RMS errors", "checks": "Posterior predictive checks"}
_COLUMN_HEADINGS = {
    "std": "deviation",
    "std_error": "standard error",
    "rms": "RMS error",
    "rms_bp": "RMS error, bp",
    "rms_one_step": "RMS error one date ahead",
    "rms_last_quote": "that of the last quote",
    "baseline": "best simple rule",
    "baseline_rms": "its RMS error",
    "p_value": "p-value",
    "q05": "90% interval from",
    "q95": "to",
    "flat_curve_rms": "that of a flat curve",
    "prior_rule_rms": "that of the prior's rule",
    "replicated_q05": "5% of replicas",
    "replicated_q95": "95% of replicas",
}


class TextTable(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]


def html_of(result: Result, *, whole: bool = True) -> str:
    """Return the page. Unless `whole`, return only its answers and estimates, for a notebook."""
    parts = by_country(result)
    places = {}
    if MONITOR in result.tables:
        places = {country: n for n, country in enumerate(result.tables[MONITOR]["country"])}
    elif result._kind == "Posterior":
        places = {risk.country: n for n, risk in enumerate(ranked_risks(parts))}
    parts.sort(key=lambda part: places.get(part.country, len(places)))
    options = result._options
    most_bytes = max(_CHART_BYTES / len(parts), _LEAST_CHART_BYTES)
    countries = [_country(part, options, whole, most_bytes) for part in parts]
    comparison = comparison_charts(result, parts) if whole and len(parts) > 1 else {}
    overlay = comparison.pop(OVERLAY, None)
    headings = {heading for country in countries for heading in country["headline"]}
    names = {part.country for part in parts}
    settings = {"model": result.model, **result.settings}
    return rendered(
        "result.html",
        whole=whole,
        title=f"{result._kind} of {result.model}",
        kind=result._kind,
        approximate=result._kind == "Posterior" and settings["method"] != "nuts",
        horizon=result._spec.presentation.horizon,
        countries=countries,
        headings=[heading for heading in HEADINGS if heading in headings],
        outcome=outcome_sentence(result.tables["backtest"]) if result._kind == "Backtest" else "",
        comparison=list(comparison.values()),
        comparison_data=packed(list(comparison.values()), _COMPARISON_BYTES),
        overlay=_overlay(overlay) if overlay else None,
        reasons=shared_reasons({part.country: verdicts_of(part) for part in parts}),
        pooled=summary.pooled_sections(result),
        notices=grouped(result, [x for x in result.notices if x.country not in names]),
        priors=describe_priors(result),
        marked=_is_marked(result.tables),
        settings={
            name: json.dumps(value, ensure_ascii=False)
            for name, value in settings.items()
            if value not in (None, {})
        },
        versions=result.versions,
    )


def _is_marked(tables: Tables) -> bool:
    if "bands" in tables:
        return bool((tables["bands"]["quantity"] == MARKED).any())
    return "extrapolated_before" in tables.get("default_probabilities", ())


def _overlay(chart: Chart) -> dict[str, Any]:
    """Return the chart, its countries by name, and the riskiest, which it shows at first."""
    names = [line.label for line in chart.subplots[-1].marks if isinstance(line, Line)]
    return {
        "chart": chart,
        "data": packed([chart], _OVERLAY_BYTES),
        "names": sorted(names, key=str.casefold),
        "first": names[:_FIRST_OVERLAID],
    }


def _country(part: CountryResult, options: Any, whole: bool, most_bytes: float) -> dict[str, Any]:
    result = part.result
    charts = list(country_charts(part).values()) if whole else []
    # A backtest's other sections would repeat its table of details.
    is_backtest = whole and result._kind == "Backtest"
    sections = describe_var(part.tables) if is_backtest else summary.sections_of(part, options)
    return {
        "name": part.country,
        "headline": headline_of(part),
        "verdict": verdicts_of(part).leading,
        "verdicts": verdicts_of(part),
        "charts": charts,
        "data": packed(charts, most_bytes),
        "estimates": _pop_estimates(sections, result._spec),
        "sections": sections,
        "details": _details(part.tables, result._spec) if whole else [],
        "notices": grouped(result, part.notices),
    }


def _pop_estimates(sections: Sections, spec: ModelSpec) -> dict[str, list[tuple[str, str, str]]]:
    """Take the estimates out of the `sections`, as each parameter's label, name and value."""
    return {
        heading: [(spec.label(name), name, text) for name, text in sections.pop(heading).items()]
        for heading in (summary.ESTIMATES, posterior.ESTIMATES)
        if heading in sections
    }


def _details(tables: Tables, spec: ModelSpec) -> list[TextTable]:
    """Return a country's further tables as text, with their headings and names in words."""
    captions = {**_CAPTIONS, **spec.presentation.captions}
    tables = spec.presentation.printed(tables)
    if "count" in tables.get("errors", ()):
        errors = tables["errors"]
        # The statistics of an exact fit's errors are those of rounding.
        is_exact = errors.reindex(columns=["mean", "std"]).abs().max(axis="columns") < _ROUNDING
        tables = tables | {"errors": errors[(errors["count"] > 0) & ~is_exact]}
    return [
        _text_table(caption, tables[name], spec)
        for name, caption in captions.items()
        if len(tables.get(name, ()))
    ]


def _text_table(caption: str, table: pd.DataFrame, spec: ModelSpec) -> TextTable:
    if "test" in table:
        table = table.assign(series=list(map(tested_label, table["test"], table["series"])))
    if "date" in table and table["date"].nunique() == 1:
        caption += f" ({table['date'].iloc[0]:%Y-%m-%d})"
        table = table.drop(columns="date")
    table = table.dropna(axis="columns", how="all")
    names = [str(name) for name in table if name not in ("country", "kind")]
    columns = [map(_formatter(name, spec), table[name].tolist()) for name in names]
    header = [spec.presentation.column_headings.get(name) or _heading(name) for name in names]
    return TextTable(caption, header, [list(row) for row in zip(*columns, strict=True)])


def _formatter(column: str, spec: ModelSpec) -> Callable[[Any], str]:
    if column in ("shocks", "against") or column.endswith("_series"):
        return series_name
    if column.endswith("price"):  # whole points would hide the gap to the fair price
        return lambda price: "" if pd.isna(price) else f"{price:.2f}"
    return {"series": series_label, "quantity": spec.label}.get(column, _cell_text)


def _heading(column: str) -> str:
    words = _COLUMN_HEADINGS.get(column, column.replace("_bp", ", bp").replace("_pct", ", %"))
    return capitalised(words.replace("_", " "))


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        size = abs(cell)
        form = ",.0f" if size >= 100 else ".2f" if size >= 0.1 or size < 1e-9 else ".2g"
        return "" if pd.isna(cell) else f"{cell:z{form}}"
    return f"{cell:%Y-%m-%d}" if isinstance(cell, pd.Timestamp) else str(cell)
