"""A result as one HTML page that needs no other file."""

import json
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from sovjax.estimation.registry import procedure_for
from sovjax.report.charts import charts_of
from sovjax.report.contents import Contents
from sovjax.report.embedding import as_data, scripts
from sovjax.report.summary import sections_of
from sovjax.report.verdict import LEVELS, answer_of

_MOST_CHARTED = 12  # countries. The rest have their tables
# Each kind's table of details, and its caption.
_DETAILS = {
    "Fit": ("errors", "Pricing errors, in each series' units"),
    "Posterior": ("checks", "Posterior predictive checks"),
    "Backtest": ("backtest", "RMS errors, in each series' units; a hedge's in bp of notional"),
}


def html_of(result: Contents, *, whole: bool = True) -> str:
    """Unless `whole`, only its answers and estimates, for a notebook."""
    names, sampled = result.countries, result.kind == "Posterior"
    about, (table, caption) = (
        {name: result.warnings_about(name) for name in names},
        _DETAILS[result.kind],
    )
    countries: list[dict[str, Any]] = []
    for n, name in enumerate(names):
        own = result.of_country(name)
        charts = charts_of(result, name) if whole and n < _MOST_CHARTED else {}
        countries.append(
            {
                "name": name,
                "answer": answer_of(result, name),
                "charts": list(map(as_data, charts.values())),
                "sections": {}
                if whole and result.kind == "Backtest"
                else sections_of(result, name),
                "errors": _rows(own[table]),
                "warnings": about[name],
            }
        )
    claimed = {warning for each in about.values() for warning in each}
    comparison = charts_of(result, None) if whole and len(names) > 1 else {}
    settings = {"model": result.model, **result.settings}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": ",:", "allow_nan": False}
    template = environment.from_string((files("sovjax.report") / "page.html").read_text("utf-8"))
    return template.render(
        whole=whole,
        title=f"{result.kind} of {result.model}",
        kind=result.kind,
        caption=caption,
        sampled=sampled,
        approximate=settings.get("method", "nuts") != "nuts",
        horizon=procedure_for(result.model).horizon,
        countries=countries,
        headings=list(dict.fromkeys(h for each in countries for h in each["answer"].figures)),
        levels=LEVELS,
        comparison=list(map(as_data, comparison.values())),
        scripts=scripts() if whole else {},
        warnings=[warning for warning in result.warnings if warning not in claimed],
        settings={
            k: json.dumps(v, ensure_ascii=False) for k, v in settings.items() if v not in (None, {})
        },
        versions=result.versions,
        most_charted=_MOST_CHARTED,
    )


def _rows(table: pd.DataFrame) -> list[list[str]]:
    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return "" if pd.isna(cell) else f"{cell:z,.{0 if abs(cell) >= 100 else 2}f}"
        return f"{cell:%Y-%m-%d}" if isinstance(cell, pd.Timestamp) else str(cell)

    table = table.drop(columns="country")
    header = [str(name).replace("_", " ") for name in table]
    return (
        [header, *([*map(text, row)] for row in table.itertuples(index=False))]
        if len(table)
        else []
    )
