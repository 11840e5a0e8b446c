"""What the summary and the report say of a two-factor fit."""

from collections.abc import Mapping, Sequence

import pandas as pd

from sovjax.data.labels import series_name
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import MARKET, MODEL, THIRD, Chart, Subplot, broken_at, time_series
from sovjax.fitting.presentation import IN_SAMPLE, Comparison, Sections, yes_or_no
from sovjax.recipes.barrier.charts import LABELS, BarrierPresentation

_MOST_TENORS = 4
_OFF_THE_SCALE = 4  # times the market's widest spread
_RULES = {
    "the earlier mean": "out_of_sample_baseline_rms_bp",
    "the last quote": "out_of_sample_last_quote_rms_bp",
}


class TwoFactorPresentation(BarrierPresentation):
    labels = LABELS | {
        "kappa": "Mean reversion of the dollar short rate",
        "variance": "Variance of the dollar short rate",
        "risk_price": "Market price of rate risk",
    }
    captions: Mapping[str, str] = {
        "errors": "Pricing errors",
        "aggregate_errors": "Pricing errors of all tenors together",
        "statistics": "Statistics of the quotes",
        "correlations": "Correlations",
        "regressions": (
            "Changes in the spread, on those in the exchange rate and the Treasury yield"
        ),
    }
    column_headings: Mapping[str, str] = {
        "fx": "Exchange rate",
        "adjusted_r2": "Adjusted R²",
        **dict.fromkeys(("std_error_pct", "std_absolute_error_pct"), "Its deviation"),
        **dict.fromkeys(("constant_t", "fx_t", "treasury_t"), "t"),
    }
    comparisons = (
        IN_SAMPLE,
        Comparison(
            "Out of sample", "RMS error", "bp", {"the model": "out_of_sample_rms_bp"} | _RULES
        ),
        Comparison(
            "Out of sample, with error correction",
            "RMS error",
            "bp",
            {"the model": "out_of_sample_carried_rms_bp"} | _RULES,
        ),
    )

    def describe(self, tables: Tables) -> Sections:
        row = tables["diagnostics"].iloc[0]
        periods = tables["periods"]
        others = periods["tenor"].nunique() - 1
        periods = periods[periods["tenor"] == row["tenor"]]
        spans = zip(periods["start"], periods["end"], strict=True)
        periods = periods.set_axis([f"{start:%Y-%m-%d} to {end:%Y-%m-%d}" for start, end in spans])
        return {
            "": {
                "Dates": str(row["dates"]),
                "Spread": f"{row['tenor']}, and {others} more" if others else row["tenor"],
                "Converged": yes_or_no(row["converged"]),
                "Images formula from exact": f"up to {row['images_gap_bp']:.1f} bp",
            },
            "RMS error in bp, in sample (and that of the period's mean spread)": _beside(
                periods, "rms_bp", "baseline_rms_bp"
            ),
            "Out of sample: each period's second half, from its first": _beside(
                periods, "out_of_sample_rms_bp", _RULES["the earlier mean"]
            ),
            "The same, with error correction (and that of the first half's last quote)": _beside(
                periods, "out_of_sample_carried_rms_bp", _RULES["the last quote"]
            ),
            "Vol": dict(periods["vol_source"]),
            "Short-rate model, RMS error in sample": {
                series: f"{error:.0f} bp"
                for series, error in tables["yield_errors"][["series", "rms_bp"]].to_numpy()
            },
        }

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        return {**super().charts(tables), "barriers": _barriers(tables)}

    def recalibrations(self, tables: Tables) -> Sequence[pd.Timestamp]:
        return _later_starts(tables, tables["diagnostics"]["tenor"].iloc[0])


def _later_starts(tables: Tables, tenor: str) -> list[pd.Timestamp]:
    periods = tables["periods"]
    return list(periods["start"][periods["tenor"] == tenor])[1:]


def _beside(periods: pd.DataFrame, model: str, rule: str) -> dict[str, str]:
    """Return each period's error in the column `model`, and then that in the column `rule`."""
    if model not in periods:
        return {}
    return {str(span): f"{row[model]:.0f} ({row[rule]:.0f})" for span, row in periods.iterrows()}


def _barriers(tables: Tables) -> Chart | None:
    if "reference" not in (fitted := tables["fitted"]):
        return None
    sides = {
        "market": ("market", MARKET),
        "model": ("calibrated", MODEL),
        "reference": ("reference", THIRD),
    }
    subplots = []
    for tenor in tables["periods"]["tenor"].unique()[:_MOST_TENORS]:
        spreads = fitted[fitted["tenor"] == tenor].groupby("date")[list(sides)].mean()
        spreads = spreads.where(spreads <= _OFF_THE_SCALE * spreads["market"].max())
        lines = [time_series(spreads.index, spreads[side], *style) for side, style in sides.items()]
        lines[1:] = [broken_at(line, _later_starts(tables, tenor)) for line in lines[1:]]
        subplots.append(Subplot(f"{series_name(tenor)}, at each barrier", lines, "bp"))
    note = (
        "As Hui, Lo and Chau's Figure 3. The reference barrier is the highest exchange rate up to "
        "each period's end. Each spread has its own calibration here. A line breaks between "
        "periods, and where it leaves the scale."
    )
    return Chart(subplots, note=note)
