"""A fit or a posterior as one HTML page that needs no other file, and as charts."""

import json
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from sovjax.errors import InputError
from sovjax.estimation.procedure import Tables, of_country
from sovjax.estimation.registry import procedure_for
from sovjax.report.canvas import Charts, as_svg, labelled, panels, styled
from sovjax.report.contents import Contents
from sovjax.report.fit_charts import fit_charts
from sovjax.report.posterior_charts import posterior_charts
from sovjax.report.summary import sections_of
from sovjax.report.verdict import LEVELS, fit_answer, posterior_answer

_MOST_CHARTED = 12  # countries. The rest have their tables
_MOST_LINES = 7


def charts_of(result: Contents, country: str | None) -> Charts:
    countries = result.countries
    if country is None and len(countries) > 1:
        return Charts({"comparison": figure} if (figure := _comparison(result.tables)) else {})
    if country not in (None, *countries):
        raise InputError(f"country is {country!r}. Choose from: {', '.join(countries)}.")
    draw = posterior_charts if result.sampled else fit_charts
    return draw(of_country(result.tables, country or countries[0]))


def _comparison(tables: Tables) -> Figure | None:
    if "bands" in tables:
        bands = tables["bands"]
        table = bands[(bands["quantity"] == "default_probability") & (bands["years"] == 5)]
        table = table.rename(columns={"q50": "default_5y"})
    else:
        table = tables["default_probabilities"].dropna()
    if table.empty:
        return None
    latest = table.groupby("country").tail(1).sort_values("default_5y").tail(40)
    with styled():
        count = 1 + (len(table) > table["country"].nunique())
        figure, (bars, *history) = panels(count, height=max(2.7, 0.2 * len(latest)))
        bars.barh(range(len(latest)), 100 * latest["default_5y"])
        if "q05" in latest:
            bars.hlines(range(len(latest)), 100 * latest["q05"], 100 * latest["q95"], "black")
        bars.set_yticks(range(len(latest)), latest["country"].str[:30])
        labelled(bars, "Five-year default probability, latest", "", "percent, risk-neutral")
        for axes in history:
            names = list(latest["country"])[::-1][:_MOST_LINES]
            for own in (table[table["country"] == name] for name in names):
                axes.plot(own["date"], 100 * own["default_5y"])
            axes.legend(axes.lines, [f" {name[:30]}" for name in names])
            labelled(axes, "Over time", "percent, risk-neutral")
    return figure


def html_of(result: Contents, *, whole: bool = True) -> str:
    """Unless `whole`, only its answers and estimates, for a notebook."""
    names, sampled = result.countries, result.sampled
    about = {
        name: [w for w in result.warnings if w.startswith((f"{name}:", f"{name},"))]
        for name in names
    }
    countries: list[dict[str, Any]] = []
    for n, name in enumerate(names):
        own = of_country(result.tables, name)
        charts = charts_of(result, name) if whole and n < _MOST_CHARTED else Charts()
        countries.append(
            {
                "name": name,
                "answer": (posterior_answer if sampled else fit_answer)(own, about[name]),
                "charts": [as_svg(figure) for figure in charts.values()],
                "sections": sections_of(result, name),
                "errors": _rows(own["checks" if sampled else "errors"]),
                "warnings": about[name],
            }
        )
    claimed = {warning for each in about.values() for warning in each}
    comparison = charts_of(result, None) if whole and len(names) > 1 else Charts()
    settings = {"model": result.model, **result.settings}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string((files("sovjax.report") / "page.html").read_text("utf-8"))
    return template.render(
        whole=whole,
        title=f"{'Posterior' if sampled else 'Fit'} of {result.model}",
        sampled=sampled,
        approximate=settings.get("method", "nuts") != "nuts",
        horizon=procedure_for(result.model).horizon,
        countries=countries,
        headings=list(dict.fromkeys(h for each in countries for h in each["answer"].figures)),
        levels=LEVELS,
        comparison=[as_svg(figure) for figure in comparison.values()],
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
