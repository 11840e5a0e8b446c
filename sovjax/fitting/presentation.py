"""What a model's summary and report say beyond what every model's do."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from sovjax.data.labels import capitalised
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import Chart, Subplot, time_series
from sovjax.fitting.uses import Use

Sections = dict[str, dict[str, str]]  # of a summary: its text by heading, and then by label


class Comparison(NamedTuple):
    """A model's error beside those of simple rules.

    Attributes:
        title: What is compared, such as "Out of sample".
        measure: The kind of error, such as "RMS error".
        unit: The unit of the errors, such as "bp".
        columns: The columns of `diagnostics`, by the words for each. The model's comes first.
        is_grave: Whether a fit that loses to a rule should not be relied on.
        use: The use whose verdict such a loss lowers.
    """

    title: str
    measure: str
    unit: str
    columns: Mapping[str, str]
    is_grave: bool = False
    use: Use = Use.FAIR


IN_SAMPLE = Comparison(
    "In sample", "RMS error", "bp", {"the model": "rms_bp", "the mean": "baseline_rms_bp"}, True
)


class Presentation:
    """A model's own part of its summary and report. Subclass it, and override what you need.

    The `tables` that a method takes are a fit's, by name, with the `panel` among them. They hold
    one country's rows, unless the method says otherwise.

    Attributes:
        caveat: A limit of the model, and what to do. It lowers every verdict.
        comparisons: The errors in `diagnostics` to judge and to chart.
        horizon: The words that relate a default probability to its number of years.
        labels: The words for states, derived quantities and parameters that have no `label`.
        captions: By name, the tables that the page prints, in the order shown.
        column_headings: The headings of those tables' columns, where a name will not do.
    """

    caveat = ""
    comparisons: Sequence[Comparison] = ()
    horizon = "within"
    labels: Mapping[str, str] = {}
    captions: Mapping[str, str] = {
        "derived": "Derived from the estimates",
        "errors": "Pricing errors",
        "statistics": "Statistics of the quotes",
        "correlations": "Correlations",
    }
    column_headings: Mapping[str, str] = {}

    def describe(self, tables: Tables) -> Sections:
        """Return the quality of a fit as text, by heading and label. The first heading is ""."""
        row = tables["diagnostics"].iloc[0]
        overview = {
            "Dates": str(row["dates"]),
            "Converged": yes_or_no(row["converged"]),
            "Log likelihood": f"{row['log_likelihood']:.1f}",
        }
        return {"": overview}

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        """Return the model's own charts by name. By default, they show each state that moves."""
        states = tables["states"].set_index("date").select_dtypes("number")
        subplots = [
            Subplot(self.label(str(name)), [time_series(path.index, path)], str(name))
            for name, path in states.items()
            if path.nunique() > 1
        ]
        return {"states": Chart(subplots)}

    def recalibrations(self, tables: Tables) -> Sequence[pd.Timestamp]:
        """Return the dates on which a new calibration takes over. The model's line breaks there."""
        return []

    def printed(self, tables: Tables) -> Tables:
        """Return any result's tables with only the rows and columns that the page should print."""
        return tables

    def describe_inputs(self, country: str, options: Any) -> Sections:
        """Say how the country's quotes were read, for any kind of result."""
        return {}

    def describe_implied(self, tables: Tables) -> Sections:
        """Describe what a fit implies beyond its default probabilities."""
        return {}

    def describe_pooled(self, tables: Tables) -> Sections:
        """Describe the tables that need every country. These `tables` have them all."""
        return {}

    def pooled_charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        """Return the charts of all countries together, by name. These `tables` have them all."""
        return {}

    def notes_on_priors(self, tables: Tables) -> list[str]:
        """Return sentences to follow the priors. These `tables` are any result's, in full."""
        return []

    def devaluation(self, tables: Tables) -> tuple[float, str] | None:
        """Return the share by which the currency would fall on default, and a note on its error."""
        return None

    def devaluation_interval(self, tables: Tables) -> tuple[float, float] | None:
        """Return the 90% interval of that share, which the currency's verdict judges."""
        return None

    def use_of(self, parameter: str) -> Use | None:
        """Return the use that suffers if the quotes do not pin down this parameter, if any does."""
        return Use.FAIR

    def label(self, name: str) -> str:
        """Return the words for a quantity."""
        return self.labels.get(name) or capitalised(name.replace("_", " "))

    def compared_errors(self, diagnostics: pd.Series) -> list[tuple[Comparison, dict[str, float]]]:
        """Return each comparison that this row can make, with its errors by the words for them."""
        compared = []
        for comparison in self.comparisons:
            errors = {
                words: diagnostics[column]
                for words, column in comparison.columns.items()
                if pd.notna(diagnostics.get(column))
            }
            if next(iter(comparison.columns)) in errors and len(errors) > 1:
                compared.append((comparison, errors))
        return compared


def yes_or_no(is_fine: Any) -> str:
    return "yes" if is_fine else "NO"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return a text table, with its first column to the left and the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def estimate_text(estimate: float, std_error: float, status: str) -> str:
    """Return an estimate with its standard error, or with the reason that it has none."""
    if status == "ok":
        return f"{_rounded(estimate, 4)} ({_rounded(std_error, 2)})"
    return f"{_rounded(estimate, 4 if status in ('fixed', 'exact', 'fitted') else 2)} {status}"


def _rounded(value: float, digits: int) -> str:
    """Round to significant digits, and write 520 rather than 5.2e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"
