"""What the summary and the report say of a strategic-default fit."""

from collections.abc import Mapping

import pandas as pd

from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import MARKET, MODEL, Chart, Subplot, levels_subplot, time_series
from sovjax.fitting.presentation import IN_SAMPLE, Comparison, Presentation, Sections, yes_or_no
from sovjax.recipes.strategic_default.tables import BASELINES


class StrategicDefaultPresentation(Presentation):
    labels: Mapping[str, str] = {
        "debt_service": "Debt service, in index points",
        "debt_growth": "Growth of the debt service, a year",
        "growth": "Growth of revenue, risk-neutral",
        "vol": "Vol, a year",
        "rate": "Riskless rate",
        "sanction": "Growth that a default costs",
        "debt_benefit": "Benefit of a dollar borrowed",
        "bargaining_power": "The sovereign's bargaining power",
    }
    comparisons = (
        IN_SAMPLE,
        Comparison(
            "Out of sample",
            "RMS error",
            "bp",
            {
                "the model": "out_of_sample_rms_bp",
                "the past mean": "out_of_sample_past_mean_rms_bp",
                "the last quote": "out_of_sample_last_quote_rms_bp",
            },
        ),
    )

    def describe(self, tables: Tables) -> Sections:
        row = tables["diagnostics"].iloc[0]
        scenarios = tables["scenarios"]
        spreads = scenarios["spread_bp"].to_numpy()
        figures = {
            "In sample": {
                "R^2 of log levels": (row["r2_log_levels"], "{:.3f}"),
                "RMS error": (row["rms_bp"], "{:.0f} bp"),
                "that of the mean spread": (row["baseline_rms_bp"], "{:.0f} bp"),
            },
            "RMS error out of sample: each year, from a fit to the years before": {
                "the model": (row["out_of_sample_rms_bp"], "{:.0f} bp"),
                **{
                    words: (row[f"out_of_sample_{name}_rms_bp"], "{:.0f} bp")
                    for name, words in BASELINES.items()
                },
            },
            "On the last date": {
                "spread": (spreads[0], "{:.0f} bp"),
                "without renegotiation": (spreads[2], "{:.0f} bp"),
                "at the optimal debt": (spreads[1], "{:.0f} bp"),
                "haircut": (scenarios["haircut"].iloc[0], "{:.1%}"),
                "distance to default": (tables["states"]["distance_to_default"].iloc[-1], "{:.2f}"),
            },
        }
        top = {"Dates": str(row["dates"]), "Set from": row["set_from"]}
        return {"": top | {"Converged": yes_or_no(row["converged"])}} | {
            heading: {label: form.format(x) for label, (x, form) in lines.items() if pd.notna(x)}
            for heading, lines in figures.items()
        }

    def describe_pooled(self, tables: Tables) -> Sections:
        fits = tables["regressions"][tables["regressions"]["effects"] == "fixed"]
        lines = {
            f"{str(measure).replace('_', ' ')}, {form}": "  ".join(
                f"{r2:.3f}" for r2 in rows["r2_within"]
            )
            for (measure, form), rows in fits.groupby(["measure", "form"], sort=False)
        }
        heading = (
            "All countries, R^2 within: alone, with the Treasury rate and stock vol, and with VIX"
        )
        return {heading: lines} if lines else {}

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        states = tables["states"].set_index("date")
        if len(states) < 2:
            return {}
        paths = {"stock index": states["revenue"], "threshold": states["boundary"]}
        levels = levels_subplot(
            "Stock index and default threshold", "index points, in dollars", paths
        )
        return {"states": Chart([levels]), "stocks_and_debt": _stocks_and_debt(tables, states)}


def _stocks_and_debt(tables: Tables, states: pd.DataFrame) -> Chart | None:
    if "debt_to_value" not in states:
        return None
    spread = tables["fitted"].set_index("date")["market"]
    paths = [(states["revenue"], "stock index", MODEL), (spread, "market spread", MARKET)]
    lines = [
        time_series(path.index, (path - path.mean()) / path.std(), words, colour)
        for path, words, colour in paths
        if path.std() > 0
    ]
    debt = time_series(states.index, 100 * states["debt_to_value"])
    subplots = (
        [Subplot("Stock index and spread", lines, "deviations from the mean")] if lines else []
    )
    subplots.append(Subplot("Debt over the economy's value", [debt], "percent"))
    return Chart(subplots, note="As Jeanneret's Figures 3 and 4.")
