"""A result as plain text."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from sovjax.data.labels import capitalised, series_name
from sovjax.fitting.batch import Tables
from sovjax.fitting.gaps import last_complete_row, longest_quote, shortest_quote
from sovjax.fitting.presentation import Presentation, Sections, aligned, estimate_text
from sovjax.fitting.result import CountryResult, Result, by_country
from sovjax.fitting.uses import Use
from sovjax.report import backtest, posterior
from sovjax.report.headline import interval_text
from sovjax.report.monitor import MONITOR, monitor_text
from sovjax.report.notices import grouped
from sovjax.report.priors import PRIORS, describe_priors
from sovjax.report.shared_reasons import shared_reasons
from sovjax.report.verdict import Verdicts, verdicts_of

ESTIMATES = "Estimate (std. error)"
_WIDTH = 100
_WIDEST_TABLE = 120
_COUNTRIES_PER_BLOCK = 4
_PERIOD = re.compile(r"\d{4}-\d\d-\d\d to ")
_SERIES = re.compile(r"\w+_(?:bp|pct)\b")


def summarise(result: Result) -> str:
    """Return the monitor, the verdicts, the countries' figures, the priors and the warnings."""
    parts = by_country(result)
    options = result._options
    title = f"{result._kind} of {result.model}"
    if result._kind == "Posterior":
        title += f", by {posterior.METHODS[result.settings['method']]}"
    paragraphs = [title]
    if MONITOR in result.tables and len(parts) > 1:
        paragraphs.append(monitor_text(result.tables[MONITOR]))
    paragraphs.append(_verdicts_text(result, parts))
    paragraphs += _in_blocks({part.country: sections_of(part, options) for part in parts})
    if pooled := pooled_sections(result):
        paragraphs.append(_side_by_side({"": pooled}).lstrip())
    if priors := describe_priors(result):
        paragraphs.append(_bulleted(PRIORS, priors))
    return "\n\n".join([*paragraphs, *warnings_text(result)])


def warnings_text(result: Result) -> list[str]:
    """Return a paragraph that lists the warnings, or none if there are none."""
    texts = [group.text for group in grouped(result, result.notices)]
    return [_bulleted("Warnings", texts)] if texts else []


def sections_of(part: CountryResult, options: Any) -> Sections:
    """Return what the summary says of one country. The `options` are the result's."""
    result = part.result
    tables = part.tables
    presentation = result._spec.presentation
    inputs = presentation.describe_inputs(part.country, options)
    if result._kind == "Posterior":
        return posterior.describe(tables) | inputs
    if result._kind == "Backtest":
        return backtest.describe(tables) | inputs
    sections = _with_series_in_words(presentation.describe(tables)) | inputs
    diagnostics = tables["diagnostics"].iloc[0]
    if "recovery_from" in diagnostics:
        overview = sections.setdefault("", {})
        overview["Recovery"] = f"{100 * diagnostics['recovery']:.4g}%"
        overview["Recovery from"] = diagnostics["recovery_from"]
    sections |= _describe_defaults(tables, presentation)
    sections |= presentation.describe_implied(tables)
    sections[ESTIMATES] = {
        row["parameter"]: estimate_text(row["estimate"], row["std_error"], row["status"])
        for row in tables["parameters"].to_dict("records")
    }
    return sections


def pooled_sections(result: Result) -> Sections:
    """Return what a fit or a backtest says of all its countries together."""
    if result._kind == "Backtest":
        return backtest.describe_whole_book(result.tables)
    return result._spec.presentation.describe_pooled(result.tables) if result._kind == "Fit" else {}


def _verdicts_text(result: Result, parts: Sequence[CountryResult]) -> str:
    """Return a table of the verdicts by use, and then each reason once."""
    judged = {part.country: verdicts_of(part) for part in parts}
    order = result.tables[MONITOR]["country"] if MONITOR in result.tables else ()
    verdicts = {name: judged[name] for name in [*order, *judged] if name in judged}
    lines = [_verdict_table(verdicts)]
    indented = textwrap.TextWrapper(_WIDTH, "    ", "      ", break_on_hyphens=False)
    advice = textwrap.TextWrapper(_WIDTH, "    ", "    ", break_on_hyphens=False)
    for shared in shared_reasons(verdicts):
        lines.append(_bulleted("", [f"{shared.title}. {shared.bearing}"]).lstrip())
        lines += map(indented.fill, shared.lines(len(verdicts)))
        lines.append(advice.fill(shared.advice))
    if count := len(grouped(result, result.notices)):
        lines.append(f"The summary ends with {count} {'warnings' if count > 1 else 'warning'}.")
    return "\n".join(lines)


def _verdict_table(verdicts: Mapping[str, Verdicts]) -> str:
    uses = [use for use in Use if any(use in judged.by_use for judged in verdicts.values())]
    rows = [["Verdicts", *map(capitalised, uses)]]
    for country, judged in verdicts.items():
        levels = (judged.by_use[use].level.text if use in judged.by_use else "" for use in uses)
        rows.append([country, *levels])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _bulleted(heading: str, sentences: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, "- ", "  ", break_on_hyphens=False)
    return "\n".join([heading, *map(wrapper.fill, sentences)])


def _describe_defaults(tables: Tables, presentation: Presentation) -> Sections:
    """Describe the default probabilities of the last date that has any."""
    if not (last := last_complete_row(tables["default_probabilities"])):
        return {}
    shortest = shortest_quote(tables)
    longest = longest_quote(tables)
    lines = {"as of": f"{last['date']:%Y-%m-%d}"}
    for years in (1, 5, 10):
        column = f"default_{years}y"
        note = "" if shortest <= years <= longest else " extrapolated"
        lines[f"{presentation.horizon} {years}y"] = f"{last[column]:.2%}{note}"
        if interval := interval_text(last, column):
            lines[f"  90% interval, {years}y"] = interval
    if "fair_5y" in last:
        lines["fair model, 5y"] = f"{last['fair_5y']:.2%}"
    marked = ", marked to the quotes" if "extrapolated_before" in last else ""
    return {f"Default, risk-neutral{marked}": lines}


def _with_series_in_words(sections: Sections) -> Sections:
    """Reword each label that is a series' name, and each value that begins with one."""

    def reworded(text: str) -> str:
        series = _SERIES.match(text)
        return series_name(series[0]) + text[series.end() :] if series else text

    return {
        heading: {series_name(label): reworded(text) for label, text in lines.items()}
        for heading, lines in sections.items()
    }


def _in_blocks(columns: Mapping[str, Sections]) -> list[str]:
    """Return tables of the countries side by side, with as many in each as fit its width."""
    items = list(columns.items())
    for size in range(_COUNTRIES_PER_BLOCK, 0, -1):
        blocks = [_side_by_side(dict(items[n : n + size])) for n in range(0, len(items), size)]
        if all(len(line) <= _WIDEST_TABLE for block in blocks for line in block.splitlines()):
            break
    return blocks


def _side_by_side(columns: Mapping[str, Sections]) -> str:
    rows = [["", *columns]]
    heading_of_row = {}
    headings = [name for sections in columns.values() for name, lines in sections.items() if lines]
    for heading in dict.fromkeys(headings):
        parts = [sections.get(heading, {}) for sections in columns.values()]
        heading_of_row[len(rows)] = heading
        labels = _merged_labels(parts)
        if all(map(_PERIOD.match, labels)):  # the countries' periods may differ
            labels.sort()
        indent = "  " if heading else ""
        rows += [[indent + label, *(part.get(label, "") for part in parts)] for label in labels]
    # Headings go in afterwards, so that a long one does not widen the table.
    lines = aligned(rows).splitlines()
    return "\n".join(
        f"\n{heading_of_row[n]}\n{line}" if heading_of_row.get(n) else line
        for n, line in enumerate(lines)
    )


def _merged_labels(parts: Sequence[Mapping[str, str]]) -> list[str]:
    """Return all their labels. One that only some have stays after the label that it follows."""
    labels: list[str] = []
    for part in parts:
        place = len(labels) if labels and not set(labels) & set(part) else 0
        for label in part:
            if label not in labels:
                labels.insert(place, label)
            place = labels.index(label) + 1
    return labels
