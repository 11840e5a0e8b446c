"""What a fit and a posterior can both do: draw, display and save themselves.

These methods alone reach up to `report`, and only when they are called.
"""

import os
from pathlib import Path
from typing import Any, ClassVar

from sovjax.estimation import saved


class Presentable:
    _format: ClassVar[saved.Format]

    def plot(self, country: str | None = None) -> dict[str, Any]:
        """The report's charts, as matplotlib figures by name.

        With several countries and none named, it gives their comparison.
        """
        from sovjax.report.page import charts_of

        return charts_of(self, country)

    def save(
        self, directory: str | os.PathLike[str], *, report: bool = True, excel: bool = False
    ) -> None:
        """Write the JSON file, a CSV file for each table, `report.html` and any workbook.

        It writes all or none. An earlier result there is replaced, and other files are left alone.
        """
        from sovjax.report.page import html_of
        from sovjax.report.workbook import workbook_of

        extras: dict[str, str | bytes] = {saved.REPORT: html_of(self)} if report else {}
        if excel:
            extras[self._format.workbook] = workbook_of(vars(self)["tables"])
        saved.write(Path(directory), vars(self), self._format, extras)

    def _repr_html_(self) -> str:
        from sovjax.report.page import html_of

        return html_of(self, whole=False)
