"""What the summary and the report say of an FX barrier fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sovjax.data.labels import series_name
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import MARKET, MODEL, THIRD, Bars, Chart, Line, Subplot, time_series
from sovjax.fitting.presentation import Comparison, Sections
from sovjax.recipes.barrier.charts import LABELS, BarrierPresentation
from sovjax.recipes.fx_barrier.scoring import BASELINES

_DURATIONS = {"under_3y_bp": "under 3Y", "3_to_5y_bp": "3Y to 5Y", "over_5y_bp": "over 5Y"}


class FXBarrierPresentation(BarrierPresentation):
    labels = LABELS | {
        "distance": "Log distance to the barrier, over the vol",
        "hazard_share": "Share of the spread from a sudden default",
        "index_basis": "The index's gap to the curve, in decimals",
    }
    captions: Mapping[str, str] = {
        **BarrierPresentation.captions,
        "deviations": "Market less model, by duration",
    }
    column_headings: Mapping[str, str] = {"share_within_50bp": "Share within 50 bp"}
    comparisons = (
        Comparison(
            "Spreads",
            "mean absolute error",
            "bp",
            {
                "the model": "mean_absolute_bp",
                "a flat curve": "flat_bp",
                "a line in log duration": "line_bp",
                "each quote's last gap": "last_gap_bp",
            },
        ),
        Comparison(
            "Spreads, with error correction",
            "mean absolute error",
            "bp",
            {"the model": "carried_bp", "each quote's last gap": "last_gap_bp"},
        ),
    )

    def describe(self, tables: Tables) -> Sections:
        row = tables["diagnostics"].iloc[0]
        today = tables["rich_cheap"]
        sections = {
            "": {
                "Dates": str(row["dates"]),
                "Quotes priced": f"{row['share_priced']:.1%} of {row['quotes']}",
                "Fitted to": row["fitted_to"],
                "Index": row["index"],
                "Real fx on the last date": f"{tables['states']['real_fx'].iloc[-1]:.4g}",
            }
        }
        if len(tables["errors"]) < 2:
            return sections | {"Error": {"the one spread": "matched by the drift"}}
        sample = "a week ahead, out of sample" if row["out_of_sample"] else "in sample"
        errors = {"the model": "mean_absolute"} | {words: name for name, words in BASELINES.items()}
        if not row["out_of_sample"]:
            del errors[BASELINES["last_gap"]]
        elif pd.notna(row.get("carried_bp")):
            errors["the model, with error correction"] = "carried"
        cheapest, richest = (
            f"{quote['series']} {quote['deviation_bp']:+.0f} bp"
            for quote in (today.iloc[0], today.iloc[-1])
        )
        return sections | {
            f"Mean absolute error, {sample}": {
                words: f"{row[f'{name}_bp']:.1f} bp" for words, name in errors.items()
            },
            "Market against model": {
                "within 50 bp": f"{row['share_within_50bp']:.0%}",
                "spread above the model's": f"{row['share_spread_overpriced']:.0%}",
                "cheapest on the last date": cheapest,
                "richest on the last date": richest,
            },
        }

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        of_quotes = {"rich_and_cheap": _rich_and_cheap(tables), "deviations": _deviations(tables)}
        return {**super().charts(tables), **of_quotes}


def _rich_and_cheap(tables: Tables) -> Chart | None:
    today = tables["rich_cheap"].dropna().sort_values("duration")
    if len(today) < 2:
        return None
    curve = [
        Line(today["duration"], today["market_bp"], "market", MARKET, "points"),
        Line(today["duration"], today["model_bp"], "model", MODEL),
    ]
    gaps = today["market_bp"] - today["model_bp"]
    names = [series_name(series)[:30] for series in today["series"]]
    bars = Bars(names, gaps, np.where(gaps > 0, MODEL, THIRD).tolist())
    subplots = (
        Subplot(
            f"Spreads on the last date, {today['date'].iloc[0]:%Y-%m-%d}",
            curve,
            "bp",
            "duration, years",
        ),
        Subplot("Rich (left) and cheap (right)", [bars], x_label="market less model, bp"),
    )
    return Chart(
        subplots, height=max(2.7, 0.17 * len(today)), note="As Rocha and Garcia's Figure 6."
    )


def _deviations(tables: Tables) -> Chart | None:
    weeks = tables.get("weekly_deviations", pd.DataFrame())
    if len(weeks) < 2 or len(tables["errors"]) < 2:
        return None
    dates = weeks["date"]
    sizes = [time_series(dates, weeks["mean_absolute_bp"], "all", MARKET)]
    sizes += [
        time_series(dates, weeks[x], words) for x, words in _DURATIONS.items() if weeks[x].count()
    ]
    share = time_series(dates, 100 * weeks["share_spread_overpriced"])
    subplots = [
        Subplot("Mean absolute deviation, by duration", sizes, "bp"),
        Subplot("Spreads above the model's", [share], "percent of the quotes"),
        Subplot("Their mean excess", [time_series(dates, weeks["mean_overpricing_bp"])], "bp"),
    ]
    return Chart(subplots, 3, note="Week by week, as Rocha and Garcia's Figures 7 and 8.")
