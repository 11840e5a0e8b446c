"""What the summary and the report say of a bootstrapped hazard curve."""

from collections.abc import Mapping

from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import Chart
from sovjax.fitting.presentation import Presentation, Sections


class HazardCurvePresentation(Presentation):
    def describe(self, tables: Tables) -> Sections:
        row = tables["diagnostics"].iloc[0]
        return {
            "": {
                "Dates": str(row["dates"]),
                "Quotes repriced": f"{row['quotes'] - row['quotes_missed']} of {row['quotes']}",
                "Largest miss": f"{row['largest_miss_bp']:.2f} bp",
            }
        }

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        """Return none, since the default curves already show the intensities."""
        return {}

    def label(self, name: str) -> str:
        return f"Default intensity up to {name.removeprefix('hazard_').upper()}, a year"
