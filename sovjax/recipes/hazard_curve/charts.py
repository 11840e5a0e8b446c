"""What the summary and the report say of a bootstrapped hazard curve."""

from collections.abc import Mapping

import pandas as pd

from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import Chart
from sovjax.fitting.presentation import Presentation, Sections


class HazardCurvePresentation(Presentation):
    def describe(self, tables: Tables) -> Sections:
        row = tables["diagnostics"].iloc[0]
        if isinstance(source := row.get("rests_on"), str):
            lines = {"Dates": f"{row['dates']:.0f}", "Rests on": source}
            if pd.notna(row.get("rms_bp")):
                lines["RMS error of the bonds' spreads"] = f"{row['rms_bp']:.1f} bp"
            return {"": lines}
        repriced = row["quotes"] - row["quotes_missed"]
        return {
            "": {
                "Dates": f"{row['dates']:.0f}",
                "Quotes repriced": f"{repriced:.0f} of {row['quotes']:.0f}",
                "Largest miss": f"{row['largest_miss_bp']:.2f} bp",
            }
        }

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        """Return none, since the default curves already show the intensities."""
        return {}

    def label(self, name: str) -> str:
        return f"Default intensity up to {name.removeprefix('hazard_').upper()}, a year"
