"""Whether to trust a country's result for each use, and why. The rules hold for every model."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import pandas as pd

from sovjax.data.labels import series_kind
from sovjax.desk.spread_history import spread_history
from sovjax.fitting.gaps import gaps_of, last_complete_row
from sovjax.fitting.result import CountryResult, Result, by_country
from sovjax.fitting.uses import Use
from sovjax.report.reasons import curve, model, quotes, sampling, scores
from sovjax.report.reasons.reason import CURVE, EVERY_USE, Level, Reason, is_vol
from sovjax.report.staleness import age_of

VERDICTS = "verdicts"  # the name of the table
# By use: the title and the words for a verdict that nothing has lowered.
_WHY_GOOD = {
    Use.DEFAULT: (
        "The quotes pin down the five-year probability",
        "They are current, and near enough to that tenor. The figure takes the recovery as right.",
    ),
    Use.ENDS: (
        "Both ends of the curve are pinned down",
        "Each is quoted, or known to within a tenth of its spread or 10 bp.",
    ),
    Use.FAIR: (
        "The model follows the spreads",
        "Its estimation succeeded, and it is near the last quotes.",
    ),
    Use.CURRENCY: (
        "The quotes pin down the currency's part",
        "The model fits the options, and they determine how far the currency would fall.",
    ),
}
_UNMARKED = Reason(
    CURVE,
    Level.FINE,
    "Not marked to the quotes",
    "",
    "The probabilities are the model's own, so they share its faults.",
    is_note=True,
)
_FROM_SPREADS = Reason(
    (Use.CURRENCY,),
    Level.CARE,
    "No option prices the fall on default",
    "",
    "The currency's part is inferred from the spreads, and shares the faults of the fair value. "
    "Use it to explain a move, and not to price a local-currency CDS.",
)
_UNPRICED = Reason(EVERY_USE, Level.GRAVE, "No date is priced", "", "The warnings say what to add.")


class Verdict(NamedTuple):
    """The verdict on one use."""

    level: Level
    reasons: list[Reason]  # the gravest first
    is_stale: bool

    @property
    def text(self) -> str:
        return f"{self.level.text}: stale" if self.is_stale else self.level.text


class Verdicts(NamedTuple):
    """One country's verdicts."""

    by_use: dict[Use, Verdict]
    reasons: list[Reason]  # of them all, the gravest first

    @property
    def leading_use(self) -> Use:
        """The default probability or, if a backtest did not test that, the first that it did."""
        return next(iter(self.by_use))

    @property
    def leading(self) -> Verdict:
        return self.by_use[self.leading_use]


# The monitor, the table, the summary and the page all ask.
_JUDGED: WeakKeyDictionary[Result, dict[str, Verdicts]] = WeakKeyDictionary()


def verdicts_of(part: CountryResult) -> Verdicts:
    """Judge one country's part of a fit, a posterior or a backtest."""
    judged = _JUDGED.setdefault(part.result, {})
    if part.country not in judged:
        is_backtest = part.result._kind == "Backtest"
        judged[part.country] = _of_a_backtest(part) if is_backtest else _of_an_estimate(part)
    return judged[part.country]


def verdict_table(result: Result, countries: Iterable[str] | None = None) -> pd.DataFrame:
    """Return a row for each country and use, with its verdict and its reasons."""
    rows = [
        (part.country, use.value, verdict.text, " ".join(x.text for x in verdict.reasons))
        for part in by_country(result, countries)
        for use, verdict in verdicts_of(part).by_use.items()
    ]
    return pd.DataFrame(rows, columns=["country", "use", "verdict", "reasons"])


def _of_a_backtest(part: CountryResult) -> Verdicts:
    reasons = list(scores.of_a_backtest(part))
    uses = [use for reason in reasons for use in reason.uses]
    return _verdicts(uses, [*reasons, *_caveat(part)], is_stale=False)


def _of_an_estimate(part: CountryResult) -> Verdicts:
    tables = part.tables
    spec = part.result._spec
    history = spread_history(tables)
    age = age_of(part, history)
    last = curve.last_curve(part)
    date = last.date if last else age.date
    reasons = [*quotes.staleness(age), *_caveat(part), *quotes.warnings_about(part, date)]
    reasons += curve.of_the_curve(part, last, history) if last else [_UNPRICED]
    reasons += quotes.quotes_left_out(tables, date)
    if part.result._kind == "Fit":
        gaps = gaps_of(tables)
        series = list(gaps)
        reasons += model.of_a_fit(part, gaps, history, date)
        has_spreads = not all(map(is_vol, series))
        has_state = last_complete_row(tables["states"])
        fall = spec.presentation.devaluation(tables) if has_state else None
        has_currency = fall is not None
        if fall and (ends := spec.presentation.devaluation_interval(tables)):
            reasons += model.uncertain_devaluation(fall[0], *ends)
    else:
        series = list(tables["checks"]["shocks"].unique())
        reasons += sampling.of_a_posterior(tables)
        quantities = set(tables["bands"]["quantity"].unique())
        has_spreads = "model_bp" in quantities
        has_currency = "devaluation_on_default" in quantities
    # A bootstrap has no view of its own, and its misses are those of the default curve itself.
    is_bootstrap = spec.reprices_quotes and "bond" not in map(series_kind, series)
    is_marked = last is not None and last.is_marked
    if last and (history is None or curve.is_unbounded(last)):
        reasons.append(quotes.no_spread(is_marked=is_marked))
    elif last and not is_marked:
        reasons.append(_UNMARKED)
    heirs: list[Use] = []  # the uses that rest on the fair model
    if is_bootstrap or not is_marked:
        heirs += CURVE
    if has_currency and not any(map(is_vol, series)):
        heirs.append(Use.CURRENCY)
        reasons.append(_FROM_SPREADS)
    reasons = [x._replace(uses=(*x.uses, *heirs)) if Use.FAIR in x.uses else x for x in reasons]
    has_use = {Use.FAIR: has_spreads and not is_bootstrap, Use.CURRENCY: has_currency}
    return _verdicts([x for x in Use if has_use.get(x, True)], reasons, is_stale=bool(age.reason))


def _caveat(part: CountryResult) -> Iterator[Reason]:
    if caveat := part.result._spec.presentation.caveat:
        yield Reason(EVERY_USE, Level.CARE, "A limit of the model", "", caveat)


def _verdicts(uses: list[Use], found: list[Reason], *, is_stale: bool) -> Verdicts:
    """Keep the reasons that touch these `uses`, and say why any that they spare is good."""
    touching = (x._replace(uses=tuple(use for use in uses if use in x.uses)) for x in found)
    reasons = [reason for reason in dict.fromkeys(touching) if reason.uses]
    for use in uses:
        if all(reason.is_note for reason in reasons if use in reason.uses):
            title, words = _WHY_GOOD[use]
            reasons.append(Reason((use,), Level.FINE, title, "", words))
    reasons.sort(key=gravest_first)
    by_use = {use: [x for x in reasons if use in x.uses] for use in uses}
    verdicts = {use: Verdict(x[0].level, x, is_stale) for use, x in by_use.items()}
    return Verdicts(verdicts, reasons)


def gravest_first(reason: Reason) -> tuple[int, bool, int]:
    """Return the key that sorts reasons by their level, and then by their first use."""
    return -reason.level, reason.is_note, EVERY_USE.index(reason.uses[0])
