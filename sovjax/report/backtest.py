"""One country's backtest, as sections of a summary and as charts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.labels import tested_label, tested_name
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import MARKET, MODEL, THIRD, Bars, Chart, Subplot, time_series
from sovjax.fitting.presentation import Sections

_SIGNIFICANCE = 0.05


def describe(tables: Tables) -> Sections:
    """Return a section for each test, with each series' error beside the best simple rule's."""
    return {
        f"{str(test).capitalize()}: RMS error (the best simple rule's), and p-value": {
            tested_label(str(test), row["series"]): _score_text(row)
            for row in scores.to_dict("records")
        }
        for test, scores in tables["backtest"].groupby("test")
    }


def is_significant(scores: pd.DataFrame) -> pd.Series:
    """Return, for each row, whether the model's error clearly differs from the rule's."""
    return scores["p_value"] < _SIGNIFICANCE


def charts(tables: Tables) -> dict[str, Chart | None]:
    by_test = {str(test): scores for test, scores in tables["backtest"].groupby("test")}
    ratios = [_error_ratios(test, scores) for test, scores in by_test.items()]
    paths = [
        _cumulative_errors(test, scores, tables["predictions"]) for test, scores in by_test.items()
    ]
    most_bars = max(map(len, by_test.values()))
    return {"scores": Chart(ratios, height=max(1.7, 0.8 + 0.2 * most_bars)), "errors": Chart(paths)}


def _score_text(row: Mapping[Any, Any]) -> str:
    p_value = "n/a" if np.isnan(row["p_value"]) else f"{row['p_value']:.2f}"
    text = f"{row['rms']:.3g} ({row['baseline']} {row['baseline_rms']:.3g}) {p_value}"
    # A hidden tenor has two rules, and the one that did worse is shown too.
    if row.get("prior_rule_rms", np.nan) >= 0:
        other = "prior rule" if row["baseline"] == "flat curve" else "flat curve"
        text += f"; {other} {row[other.replace(' ', '_') + '_rms']:.3g}"
    return text


def _error_ratios(test: str, scores: pd.DataFrame) -> Subplot:
    ratios = (scores["rms"] / scores["baseline_rms"]).to_numpy()
    bars = Bars(
        labels=[tested_name(test, series) for series in scores["series"]],
        values=ratios,
        colours=np.where(ratios <= 1, MODEL, THIRD).tolist(),
        texts=[f"{ratio:.2f}" for ratio in ratios],
    )
    return Subplot(test.capitalize(), [bars], x_label="RMS error over the best simple rule's")


def _cumulative_errors(test: str, scores: pd.DataFrame, predictions: pd.DataFrame) -> Subplot:
    """Draw the errors of the series that was predicted most often, and a spread for preference."""
    spreads = scores[~scores["series"].str.endswith("_pct")]
    score = (spreads if len(spreads) else scores).sort_values("count", kind="stable").iloc[-1]
    rows = predictions[(predictions["test"] == test) & (predictions["series"] == score["series"])]
    rule = score["baseline"]
    lines = []
    for column, label, colour in [
        (rule.replace(" ", "_"), rule, MARKET),
        ("predicted", "model", MODEL),
    ]:
        total = ((rows[column] - rows["market"]) ** 2).groupby(rows["date"]).sum().cumsum()
        lines.append(time_series(total.index, total, label, colour))
    title = f"{test.capitalize()}: {tested_name(test, score['series'])}"
    return Subplot(title, lines, "squared errors so far")
