"""What is wrong with the latest quotes, for a fit or a posterior. Old faults do not count."""

from collections.abc import Iterator

import pandas as pd

from sovjax.data.columns import CREDIT_KINDS
from sovjax.data.labels import capitalised, series_kind, worded
from sovjax.desk.spread_history import OUT_OF_DATE, STALE_AGE
from sovjax.fitting.batch import Tables
from sovjax.fitting.result import CountryResult
from sovjax.fitting.uses import Use
from sovjax.report.reasons.reason import (
    CREDIT,
    CURVE,
    EVERY_USE,
    MODEL,
    Level,
    Reason,
    is_vol,
)
from sovjax.report.staleness import Age
from sovjax.screening.screen import LEFT_OUT, OUTLIER, listed_outliers

_SEE = "The warning says more."
# The warnings whose harm no table shows: their codes, and then the uses, level, title and advice.
_WARNINGS = {
    ("very_wide_spreads", "tiny_spreads"): (
        CREDIT,
        Level.CARE,
        "The spreads may be in the wrong unit",
        "Every probability scales with them. Check that they are in basis points.",
    ),
    ("reserves_and_debt_apart", "floating_share_in_decimals"): (
        EVERY_USE,
        Level.GRAVE,
        "The debt may be in the wrong unit",
        f"Every figure depends on it, so check the debt's columns. {_SEE}",
    ),
    ("inverted_quotes", "rescaled_quotes", "repeated_quotes"): (
        EVERY_USE,
        Level.CARE,
        "A series has just jumped or stopped",
        f"The last date's figures may rest on a bad quote, so check it. {_SEE}",
    ),
    ("quote_too_wide_to_mark", "too_wide", "spread_too_wide"): (
        CREDIT,
        Level.GRAVE,
        "The spread is wider than certain default would give",
        "No curve reprices it. Check the quote, or give a lower recovery (--recovery).",
    ),
    ("no_cds",): (
        EVERY_USE,
        Level.GRAVE,
        "No CDS is quoted",
        "Any jump in the currency then counts as a default. Add CDS quotes.",
    ),
    ("curve_not_converged",): (
        CREDIT,
        Level.GRAVE,
        "No curve was found for the last prices",
        "Every figure of that date is affected. Check the bonds' prices and terms.",
    ),
    ("bond_off_the_curve",): (
        (Use.FAIR,),
        Level.CARE,
        "A bond is far from the curve of the others",
        "The curve all but ignores it. Check its price and terms before you call it rich or cheap.",
    ),
    ("impossible_default_curve",): (
        (Use.FAIR,),
        Level.GRAVE,
        "The model's own default curve is impossible",
        "No price from it can be right. Keep the model's default intensity above zero.",
    ),
    ("past_barrier", "past_boundary"): (
        MODEL,
        Level.GRAVE,
        "The model takes the country to be in default",
        "Its fair spread then means nothing. Use the marked probabilities, or another model.",
    ),
    ("starts_disagree",): (
        MODEL,
        Level.CARE,
        "A better fit may exist",
        "It would move the fair spread and the currency's part. Try more starts (--starts).",
    ),
    ("coarse_quadrature", "unadjusted_deltas", "tiny_vols", "vols_missed"): (
        (Use.CURRENCY,),
        Level.CARE,
        "The options may be mispriced",
        f"This affects local-currency CDS. Check the vols and their convention. {_SEE}",
    ),
    ("approximate_posterior", "few_effective_draws", "divergences", "unpriced_draws"): (
        MODEL,
        Level.CARE,
        "The intervals are rough",
        f"The model's own intervals may be too narrow. Sample again before you quote them. {_SEE}",
    ),
}
_BY_CODE = {
    code: Reason(uses, level, title, "", advice)
    for codes, (uses, level, title, advice) in _WARNINGS.items()
    for code in codes
}


def staleness(age: Age) -> Iterator[Reason]:
    if age.reason and age.behind > OUT_OF_DATE:
        advice = "After 90 days, no figure tells you about today. Get a fresh quote."
        yield Reason(EVERY_USE, Level.GRAVE, "Long out of date", age.reason, advice)
    elif age.reason:
        advice = "The market may have moved since, and every figure with it. Get a fresh quote."
        yield Reason(EVERY_USE, Level.CARE, "Stale", age.reason, advice)


def warnings_about(part: CountryResult, date: pd.Timestamp) -> Iterator[Reason]:
    """Yield the reasons from the warnings that concern every date, or the week up to `date`."""
    for notice in part.notices:
        reason = _BY_CODE.get(notice.code)
        if reason is None or not is_recent(notice.dates, date):
            continue
        if notice.series and reason.uses == EVERY_USE:
            reason = reason._replace(uses=_uses_of(notice.series))
        yield reason


def is_recent(dates: tuple[str, ...], date: pd.Timestamp) -> bool:
    """Return whether a warning's dates reach the week up to `date`. No dates mean all."""
    return not dates or date - pd.Timestamp(max(dates)) < STALE_AGE


def quotes_left_out(tables: Tables, date: pd.Timestamp) -> Iterator[Reason]:
    """Name each mistyped quote, and each series that has lately stopped moving."""
    panel = tables["panel"]
    for name, quotes in tables[LEFT_OUT].groupby("series") if LEFT_OUT in tables else ():
        series = str(name)
        uses = _uses_of(series) if series in panel else (Use.FAIR,)
        live = panel["date"][panel[series].notna()].max() if series in panel else pd.NaT
        if len(outliers := quotes[quotes["reason"] == OUTLIER]):
            evidence = worded(f"Left out {series}: {listed_outliers(outliers)}.", panel.columns)
            latest = outliers["date"].max()
            if latest >= date and not live > latest:
                advice = "If the move is real, the figures miss it. Correct it, or use --keep."
                yield Reason(uses, Level.CARE, "The last quote looks mistyped", evidence, advice)
            else:
                advice = "It does not touch the last date. Correct it at the source."
                title = "An earlier quote looks mistyped"
                yield Reason(uses, Level.FINE, title, evidence, advice, is_note=True)
        repeated = quotes["date"][quotes["reason"] != OUTLIER].max()
        if pd.notna(repeated) and repeated >= live and repeated >= date:
            evidence = f"The {series} last moved on {live:%Y-%m-%d}."
            evidence = capitalised(worded(evidence, panel.columns))
            advice = "Its repeats count as missing, and the verdicts allow for that."
            yield Reason(uses, Level.FINE, "A series is frozen", evidence, advice, is_note=True)


def no_spread(*, is_marked: bool) -> Reason:
    return Reason(
        CURVE,
        Level.GRAVE if is_marked else Level.CARE,
        "No spread is quoted",
        "",
        "The probabilities are the model's own, and may be far from the market's. Add a CDS "
        "spread, or an index's spread with its duration.",
    )


def _uses_of(series: str) -> tuple[Use, ...]:
    if series_kind(series) in CREDIT_KINDS:
        return CREDIT
    return (Use.CURRENCY,) if is_vol(series) else MODEL
