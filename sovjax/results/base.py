"""What users can do with a fit, a posterior or a backtest alike: read it, plot it and save it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any, ClassVar

import pandas as pd

from sovjax.fitting.result import Result
from sovjax.notices import Notice
from sovjax.recipes import spec_for
from sovjax.results import saved
from sovjax.screening.screen import LEFT_OUT, NOTHING_LEFT_OUT

_PATH_SETTINGS = ("source", "bonds", "start", "updates")
_JOINED = " + "  # between the files of one panel


class _NoticeTexts(tuple[str, ...]):
    """Warnings that were copied from a result's notices, and not given by the caller."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Presentable(Result):
    """A result with its summary, charts and files."""

    _format: ClassVar[saved.Format]

    def __post_init__(self) -> None:
        fields = _without_folders(self, _notices_of(self))
        fields["warnings"] = _NoticeTexts(notice.text for notice in fields["notices"])
        fields["_spec"] = self._spec or spec_for(self.model)
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @property
    def left_out(self) -> pd.DataFrame:
        """The quotes that were left out as mistyped or stale, each with its date and value."""
        return self.tables.get(LEFT_OUT, NOTHING_LEFT_OUT.copy())

    @property
    def verdicts(self) -> pd.DataFrame:
        """How far to trust each `country` for each `use`: its `verdict`, and the `reasons`."""
        from sovjax.report.verdict import VERDICTS, verdict_table

        return self.tables[VERDICTS] if VERDICTS in self.tables else verdict_table(self)

    def summary(self) -> str:
        """Return the result's quality, default probabilities, estimates and warnings as text."""
        from sovjax.report.summary import summarise

        return summarise(self)

    def plot(self, country: str | None = None) -> dict[str, Any]:
        """Return the report's charts, as matplotlib figures by name.

        With several countries and none named, it gives their comparison.
        """
        from sovjax.report.charts import charts_of
        from sovjax.report.figures import Figures, figure_of  # matplotlib is slow to load

        charts = charts_of(self, country)
        return Figures({name: figure_of(chart) for name, chart in charts.items()})

    def save(
        self, directory: str | os.PathLike[str], *, report: bool = True, excel: bool = False
    ) -> None:
        """Write the JSON file, a CSV file for each table, `report.html` and any workbook.

        It writes all or none. An earlier result of this kind is replaced, and its page and workbook
        are kept up to date even if they are not asked for. Other files are left alone: beside
        another kind's `report.html`, the page is `fit.html`, `posterior.html` or `backtest.html`.
        """
        page = saved.OptionalFile(report, self._page)
        workbook = saved.OptionalFile(excel, self._workbook)
        saved.write(Path(directory), self, self._format, page=page, workbook=workbook)

    def _page(self, whole: bool = True) -> str:
        from sovjax.report.page import html_of

        return html_of(self, whole=whole)

    def _workbook(self) -> bytes:
        from sovjax.report.workbook import workbook_of

        return workbook_of(self.tables)

    def _repr_html_(self) -> str:
        return self._page(whole=False)


def _notices_of(result: Result) -> Sequence[Notice]:
    """Return a notice for each warning, so that `dataclasses.replace` can change either field."""
    if isinstance(result.warnings, _NoticeTexts) and result.notices is not None:
        return result.notices
    by_text = {notice.text: notice for notice in result.notices or ()}

    def from_text(text: str) -> Notice:
        # Releases before 0.3 saved only the text, which begins with the country's name.
        named = (x for x in result.panel["country"].unique() if text.startswith((f"{x}:", f"{x},")))
        return Notice(max(named, key=len, default=""), "", text)

    return [by_text.get(text) or from_text(text) for text in result.warnings]


def _without_folders(result: Result, notices: Sequence[Notice]) -> dict[str, Any]:
    """Return the fields that name input files, with each path cut to its last part.

    People send results to others, who should not learn how the sender's folders are named.
    """
    inputs = {name: result.settings[name] for name in _PATH_SETTINGS if result.settings.get(name)}
    labels = [
        x for value in inputs.values() for x in (value if isinstance(value, list) else [value])
    ]
    paths = {path for label in labels for path in str(label).split(_JOINED)}

    def shortened(text: Any) -> Any:
        if isinstance(text, list):
            return list(map(shortened, text))
        for path in sorted(paths, key=len, reverse=True) if isinstance(text, str) else ():
            # A Windows path may have either kind of slash, so this reads every system's.
            text = text.replace(path, PureWindowsPath(path).name or path)
        return text

    return {
        "settings": {**result.settings, **{name: shortened(x) for name, x in inputs.items()}},
        "notices": tuple(notice._replace(text=shortened(notice.text)) for notice in notices),
        "failures": {country: shortened(reason) for country, reason in result.failures.items()},
    }
