"""What the summary and the report say of a hazard curve."""

from collections.abc import Mapping

import pandas as pd

from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import Chart
from sovjax.fitting.presentation import Presentation, Sections
from sovjax.recipes.hazard_curve import bond_charts

_PRINTED = {
    "rich_cheap": "Each bond against the curve of the others, on the last date",
    "basis": "CDS-bond basis, on the last date",
}


class HazardCurvePresentation(Presentation):
    labels: Mapping[str, str] = {
        "recovery": "Recovery, as a share of face value",
        "noise_bp": "Size of the bonds' pricing errors, bp",
    }
    captions: Mapping[str, str] = {**_PRINTED, **Presentation.captions}
    column_headings: Mapping[str, str] = {
        "cds_bp": "CDS curve, bp",
        "par_equivalent_bp": "Par-equivalent spread, bp",
    }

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
        """Return those of any bonds. The default curves already show the intensities."""
        return {
            "rich_and_cheap": bond_charts.rich_and_cheap_chart(tables),
            "basis": bond_charts.basis_chart(tables),
            "recovery": bond_charts.recovery_chart(tables),
        }

    def printed(self, tables: Tables) -> Tables:
        return tables | {name: bond_charts.on_last_date(tables, name) for name in _PRINTED}

    def describe_implied(self, tables: Tables) -> Sections:
        return (
            bond_charts.describe_recovery(tables)
            | bond_charts.describe_rich_and_cheap(tables)
            | bond_charts.describe_basis(tables)
        )

    def label(self, name: str) -> str:
        if not name.startswith("hazard_"):
            return super().label(name)
        return f"Annual default intensity from the previous tenor to {name.split('_')[1].upper()}"
