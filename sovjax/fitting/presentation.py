"""What a model's summary and report say beyond what every model's do."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from sovjax.data.labels import capitalised
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import Chart

Sections = dict[str, dict[str, str]]  # of a summary: by heading, and then by label


class Comparison(NamedTuple):
    """A model's error beside those of simple rules."""

    title: str
    measure: str  # such as "RMS error"
    unit: str
    columns: Mapping[str, str]  # of `diagnostics`, by the words for each. The model's is first
    is_grave: bool = False  # whether a fit that loses to a rule should not be relied on


IN_SAMPLE = Comparison(
    "In sample", "RMS error", "bp", {"the model": "rms_bp", "the mean": "baseline_rms_bp"}, True
)


class Presentation:
    """The model's own part of a report. The `tables` are one country's, unless a method says not.

    Attributes:
        caveat: A sentence that every verdict of the model starts with.
        comparisons: The errors in `diagnostics` to judge and to chart.
        horizon: The words that relate a default probability to its number of years.
        labels: The words for quantities that are derived from the parameters.
    """

    caveat = ""
    comparisons: Sequence[Comparison] = ()
    horizon = "within"
    labels: Mapping[str, str] = {}

    def describe(self, tables: Tables) -> Sections:
        """Return the quality of a fit as text, by heading and label. The first heading is ""."""
        row = tables["diagnostics"].iloc[0]
        lines = {"Dates": str(row["dates"]), "Converged": yes_or_no(row["converged"])}
        return {"": lines | {"Log likelihood": f"{row['log_likelihood']:.1f}"}}

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        """Return the model's own charts of a fit, by name."""
        return {}

    def describe_inputs(self, country: str, options: Any) -> Sections:
        """Say how the country's quotes were read, for any kind of result."""
        return {}

    def describe_implied(self, tables: Tables) -> Sections:
        """Describe what a fit implies beyond its default probabilities."""
        return {}

    def describe_pooled(self, tables: Tables) -> Sections:
        """Describe the tables that need every country. These `tables` have them all."""
        return {}

    def notes_on_priors(self, tables: Tables) -> list[str]:
        """Return sentences to follow the list of priors. These `tables` have every country."""
        return []

    def devaluation(self, tables: Tables) -> tuple[float, str] | None:
        """Return the share by which the currency would fall on default, and a note on its error."""
        return None

    def label(self, name: str) -> str:
        return self.labels.get(name) or capitalised(name.replace("_", " "))

    def compared_errors(self, diagnostics: pd.Series) -> list[tuple[Comparison, dict[str, float]]]:
        """Return each comparison that this row has, with its errors by the words for them."""
        compared = []
        for comparison in self.comparisons:
            errors = {words: diagnostics.get(name) for words, name in comparison.columns.items()}
            known = {words: error for words, error in errors.items() if pd.notna(error)}
            if next(iter(errors)) in known and len(known) > 1:
                compared.append((comparison, known))
        return compared  # type: ignore[return-value]


def yes_or_no(is_fine: Any) -> str:
    return "yes" if is_fine else "NO"
