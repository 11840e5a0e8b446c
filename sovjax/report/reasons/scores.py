"""What a backtest's scores say of each use."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from sovjax.data.columns import CREDIT_KINDS
from sovjax.data.labels import BOND_PRICES, series_kind, tested_name
from sovjax.fitting.result import CountryResult
from sovjax.fitting.uses import Use
from sovjax.report.backtest import is_significant
from sovjax.report.reasons.reason import Level, Reason, is_vol, level_of_ratio

# The tests of the marked curve. The others are of the model's own spreads.
_USES = {"hidden quotes": Use.DEFAULT, "hidden short tenor": Use.ENDS}
_BEYOND_CHANCE = 3.0  # times the rule's error, which is grave whatever the p-value
_ADVICE = {
    Use.DEFAULT: "This affects dates that have no spread. Get a quote, or use the rule there.",
    Use.ENDS: "This affects tenors that have no quote. Get one, or use the rule there.",
    Use.FAIR: "Do not count on the market to move towards the model's value.",
    Use.CURRENCY: "This affects unquoted options and currency hedges. Check them with a dealer.",
}


def of_a_backtest(part: CountryResult) -> Iterator[Reason]:
    """Yield at least one reason for each use that was tested."""
    scores = part.tables["backtest"]
    scores = scores[scores["series"] != BOND_PRICES]  # they repeat the bonds' spreads
    scores = scores.assign(
        use=list(map(partial(_use_of, part), scores["test"], scores["series"])),
        ratio=scores["rms"] / (scores["baseline_rms"] + 1e-9),
        is_clear=is_significant(scores) | (scores["rms"] > _BEYOND_CHANCE * scores["baseline_rms"]),
    )
    for use in Use:
        if len(rows := scores[scores["use"] == use]):
            yield _of_a_use(use, rows)


def _use_of(part: CountryResult, test: str, series: str) -> Use:
    if test == "hedge" or is_vol(series):
        return Use.CURRENCY
    if series not in part.tables["panel"]:  # a bond
        return Use.FAIR
    if series_kind(series) not in CREDIT_KINDS:  # such as the reserves, which drive the probability
        return Use.DEFAULT
    if part.result._spec.reprices_quotes:  # its own curve is the marked one
        return Use.ENDS if "tenor" in test else Use.DEFAULT
    return _USES.get(test, Use.FAIR)


def _of_a_use(use: Use, scores: pd.DataFrame) -> Reason:
    """A loss that chance could explain is never grave."""
    levels = [
        min(level_of_ratio(ratio), Level.GRAVE if is_clear else Level.CARE)
        for ratio, is_clear in zip(scores["ratio"], scores["is_clear"], strict=True)
    ]
    if level := max(levels):
        losses = scores[[x == level for x in levels]].sort_values("ratio", ascending=False)
        worst = losses.iloc[0]
        evidence = (
            f"{worst['test'].capitalize()}, {tested_name(worst['test'], worst['series'])}: the "
            f"error is {worst['rms']:.3g}, and that of the rule ({worst['baseline']}) is "
            f"{worst['baseline_rms']:.3g}."
        )
        return Reason(
            (use,), level, f"A simple rule does better for the {use}", evidence, _ADVICE[use]
        )
    evidence = f"The tests were: {'; '.join(scores['test'].unique())}."
    advice = "Out of sample, its errors are within a tenth of the best rule's, or smaller."
    return Reason((use,), Level.FINE, f"No simple rule does better for the {use}", evidence, advice)
