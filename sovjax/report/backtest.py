"""One country's backtest, as sections of a summary and as charts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.labels import BOND_SPREADS, LEFT_OUT_BOND, tested_label, tested_name
from sovjax.desk.var_record import FILTERED, FORECASTS, PLAIN, SCORES, WHOLE_BOOK
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import MARKET, MODEL, RULE, THIRD, Bars, Chart, Line, Subplot, time_series
from sovjax.fitting.presentation import Sections
from sovjax.fitting.tables import of_country

OUTCOMES = ("Clear wins", "Level or ahead, not clearly", "Behind, not clearly", "Clear losses")
_SIGNIFICANCE = 0.05


def describe(tables: Tables) -> Sections:
    """Return a section for each test, with each series' error beside the best simple rule's."""
    return {
        f"{str(test).capitalize()}: RMS error (the best simple rule's), and p-value": {
            tested_label(str(test), row["series"]): _score_text(row)
            for row in scores.to_dict("records")
        }
        for test, scores in tables["backtest"].groupby("test")
    } | describe_var(tables)


def describe_var(tables: Tables, book: str = "a five-year bond") -> Sections:
    """Return a section for each level of value at risk, beside plain historical simulation."""
    sections: Sections = {}
    for level, rows in tables[SCORES].groupby("level") if SCORES in tables else ():
        ours, plain = (rows[rows["method"] == method].iloc[0] for method in (FILTERED, PLAIN))
        heading = f"Value at risk of {book} at {level:.0%} (plain historical simulation's)"
        sections[heading] = {
            "forecasts": f"{ours['count']:,} over {ours['horizon']}",
            "exceptions expected": f"{ours['expected']:.1f}",
            "exceptions": f"{ours['exceptions']} ({plain['exceptions']})",
            "Kupiec's p-value": _p_values(ours["kupiec_p"], plain["kupiec_p"]),
            "Christoffersen's": _p_values(ours["christoffersen_p"], plain["christoffersen_p"]),
        }
    return sections


def describe_whole_book(tables: Tables) -> Sections:
    """Return the sections on the value at risk of all the countries together."""
    return describe_var(of_country(tables, WHOLE_BOOK), "every country's bond")


def whole_book_chart(tables: Tables) -> Chart:
    """Draw the losses and the value at risk of all the countries together."""
    return _var_chart(of_country(tables, WHOLE_BOOK), "each country")


def _var_chart(tables: Tables, held: str) -> Chart:
    subplots = []
    for level, rows in tables[FORECASTS].groupby("level") if FORECASTS in tables else ():
        beyond = rows[rows["loss"] > rows[FILTERED]]
        marks = [
            time_series(rows["date"], rows["loss"] / 1e3, "loss", RULE),
            time_series(rows["date"], rows[PLAIN] / 1e3, PLAIN, MARKET),
            time_series(rows["date"], rows[FILTERED] / 1e3, FILTERED, MODEL),
        ]
        if len(beyond):
            marks.append(Line(beyond["date"], beyond["loss"] / 1e3, "exception", THIRD, "points"))
        title = f"Value at risk over {rows['horizon'].iloc[0]} at {level:.0%}"
        subplots.append(Subplot(title, marks, "thousands of dollars"))
    note = (
        f"The book has $1 million in a five-year zero-coupon bond of {held}. An exception is a "
        "loss beyond the value at risk by filtered historical simulation, which sovjax var gives."
    )
    return Chart(subplots, note=note)


def is_significant(scores: pd.DataFrame) -> pd.Series:
    """Return, for each row, whether the model's error clearly differs from the rule's."""
    return scores["p_value"] < _SIGNIFICANCE


def count_outcomes(scores: pd.DataFrame) -> dict[str, int]:
    """Count the rows by each of the `OUTCOMES`. A tie with the rule is not a loss."""
    is_clear = is_significant(scores)
    is_behind = scores["rms"] > scores["baseline_rms"]
    rows = [
        is_clear & ~is_behind,
        ~is_clear & ~is_behind,
        ~is_clear & is_behind,
        is_clear & is_behind,
    ]
    return {outcome: int(chosen.sum()) for outcome, chosen in zip(OUTCOMES, rows, strict=True)}


def outcome_sentence(scores: pd.DataFrame) -> str:
    """Say how the model did against the simple rules, from the counts that the table shows."""
    wins, narrow_wins, narrow_losses, losses = count_outcomes(scores).values()
    unclear = narrow_wins + narrow_losses
    tests = "1 test" if len(scores) == 1 else f"{len(scores)} tests"
    return (
        f"In {tests} on quotes that it had not seen, the model clearly beat the best simple rule "
        f"in {wins or 'none'}, and clearly lost to it in {losses or 'none'}."
        + (f" In {unclear}, the difference is not clear." if unclear else "")
    )


def charts(tables: Tables) -> dict[str, Chart | None]:
    by_test = {str(test): scores for test, scores in tables["backtest"].groupby("test")}
    ratios = [_error_ratios(test, scores) for test, scores in by_test.items()]
    paths = [
        _cumulative_errors(test, scores, tables["predictions"]) for test, scores in by_test.items()
    ]
    if LEFT_OUT_BOND in by_test:
        has_history = tables["predictions"]["date"].nunique() > 1
        paths = [*(paths if has_history else []), _last_bond_errors(tables["predictions"])]
    most_bars = max(map(len, by_test.values()))
    return {
        "scores": Chart(
            ratios,
            height=max(1.7, 0.8 + 0.2 * most_bars),
            note="The model has the smaller error where the ratio is under 1.",
        ),
        "errors": Chart(
            paths, note="A line of squared errors that ends lower has predicted better."
        ),
        "value_at_risk": _var_chart(tables, "the country"),
    }


def _p_values(ours: float, plain: float) -> str:
    texts = ["n/a" if np.isnan(p_value) else f"{p_value:.2f}" for p_value in (ours, plain)]
    return "{} ({})".format(*texts) + (" rejected" if ours < _SIGNIFICANCE else "")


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


def _last_bond_errors(predictions: pd.DataFrame) -> Subplot:
    last = predictions["date"].max()
    rows = predictions[(predictions["date"] == last) & (predictions["series"] == BOND_SPREADS)]
    market = rows["market"]
    points = [
        Line(market, rows["nelson_siegel"] - market, "nelson siegel", MARKET, "points"),
        Line(market, rows["predicted"] - market, "model", MODEL, "points"),
    ]
    return Subplot(f"Each left-out bond, {last:%Y-%m-%d}", points, "error, bp", "z-spread, bp")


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
