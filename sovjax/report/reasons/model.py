"""How well a fit's own model explains the quotes, which matters to its fair value and currency."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sovjax.data.labels import series_kind, worded
from sovjax.desk.spread_history import OUT_OF_DATE, STALE_AGE, SpreadHistory
from sovjax.fitting.batch import Tables
from sovjax.fitting.gaps import Gap, priced_by_the_pricer
from sovjax.fitting.presentation import Presentation
from sovjax.fitting.result import CountryResult
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.uses import Use
from sovjax.report.reasons.quotes import is_recent
from sovjax.report.reasons.reason import (
    MODEL,
    VOLS,
    Level,
    Reason,
    is_vol,
    level_of_error,
    level_of_ratio,
    listed,
)

_FAIR = (Use.FAIR,)
_CURRENCY = (Use.CURRENCY,)
_FAR_OFF = 2.0  # the ratio of the market's spread to the model's, or the reverse
_LEAST_FAR_OFF_BP = 20.0
_LARGE_MISS = 3.0  # times the usual miss
_LEAST_MISS = {"bp": 5.0, "vol points": 0.5}
_LEAST_EXPLAINED = 0.5  # of a series' variance
_FEWEST_QUOTES = 12  # from which that share is measured
_FEWEST_BONDS = 5
_YEAR = pd.Timedelta(days=365)
_NO_SIGNAL = "Do not trade on rich or cheap. Try a shorter sample (--from), or another model."
# By kind of quote: its words, and the uses, level and advice if the model cannot explain it.
_KINDS = {
    "cds": ("CDS", _FAIR, Level.GRAVE, _NO_SIGNAL),
    "spread_bp": ("index's spread", _FAIR, Level.GRAVE, _NO_SIGNAL),
    "spread": ("bond spreads", _FAIR, Level.GRAVE, _NO_SIGNAL),
    "bond": ("bonds' spreads", _FAIR, Level.GRAVE, _NO_SIGNAL),
    "atm": (
        "at-the-money vols",
        _CURRENCY,
        Level.GRAVE,
        "Its view of the currency is not the market's. Check the vols, and any values you fixed.",
    ),
    "rr": (
        "risk reversals",
        _CURRENCY,
        Level.CARE,
        "The skew is what shows the fall on default, so check local-currency CDS with a dealer.",
    ),
    "bf": (
        "butterflies",
        _CURRENCY,
        Level.FINE,
        "This affects only the fair value of options far from the money. Use their marked values.",
    ),
}
# By use: what to say of a value that the quotes leave open.
_IF_OPEN = {
    Use.FAIR: (
        "The fair spread rests on a guess",
        "This affects tenors that have no quote, and the response to a shock. Keep to the quoted "
        "tenors, or add more of them.",
    ),
    Use.CURRENCY: (
        "The currency's part rests on a guess",
        "This affects local-currency CDS and the currency's share of the risk. Add more quotes, "
        "or hold the value at your own view (--fix).",
    ),
}


def is_far_off(market_bp: float, model_bp: float) -> bool:
    """Return whether the model's spread is too far from the market's to be of use."""
    wider = max(market_bp, model_bp)
    tighter = min(market_bp, model_bp)
    return wider > _FAR_OFF * tighter and wider - tighter > _LEAST_FAR_OFF_BP


def far_off(evidence: str) -> Reason:
    advice = "A gap of that size is the model's failure, and not a trade. Ignore rich or cheap."
    return Reason(_FAIR, Level.GRAVE, "The fair spread is far from the market's", evidence, advice)


def of_a_fit(
    part: CountryResult, gaps: Mapping[str, Gap], history: SpreadHistory | None, date: pd.Timestamp
) -> Iterator[Reason]:
    """Yield the reasons against a fit whose last priced date is `date`."""
    tables = part.tables
    spec = part.result._spec
    diagnostics = tables["diagnostics"].iloc[0]
    benchmarks = history.series if history else []
    current = {
        series: gap
        for series, gap in gaps.items()
        if date - gap.date < STALE_AGE or series in benchmarks
    }
    if _has_failed(part, diagnostics, date):
        advice = (
            "Whatever comes from the model may be wrong. Try more starts (--starts), or hold a "
            "value that the quotes say little about (--fix)."
        )
        yield Reason(MODEL, Level.GRAVE, "The search did not converge", "", advice)
    yield from _last_misses(current, benchmarks)
    yield from _far_from_the_nowcast(diagnostics)
    yield from _usual_miss(tables, benchmarks)
    yield from _few_bonds(current, spec)
    yield from _stale_options(gaps, date)
    yield from _badly_explained(tables["fitted"])
    yield from _beaten_by_a_rule(diagnostics, spec.presentation)
    yield from _weak_estimates(tables["parameters"], spec)


def uncertain_devaluation(fall: float, low: float, high: float) -> Iterator[Reason]:
    """A local-currency CDS spread is roughly the dollar one times what the currency keeps."""
    kept = np.maximum(1 - np.array([low, fall, high]), 1e-9)
    if level := level_of_ratio(max(kept[0] / kept[1], kept[1] / kept[2])):
        yield Reason(
            _CURRENCY,
            level,
            "The quotes leave open how far the currency would fall on default",
            f"It may fall by anything from {low:.0%} to {high:.0%}.",
            "This affects local-currency CDS, but not the marked default probability. Price them "
            "at both ends of that range, or add longer options.",
        )


def _has_failed(part: CountryResult, diagnostics: pd.Series, date: pd.Timestamp) -> bool:
    """Where each date or week has its own search, only the last one counts."""
    dated = [x.dates for x in part.notices if x.code.endswith("not_converged") and x.dates]
    if dated:
        return any(is_recent(dates, date) for dates in dated)
    return not diagnostics.get("converged", True) or diagnostics.get("share_converged", 1) <= 0.9


def _last_misses(gaps: Mapping[str, Gap], benchmarks: list[str]) -> Iterator[Reason]:
    """Name the worst miss of each kind of quote."""
    by_kind: dict[str, list[tuple[bool, float, str]]] = {}
    for series, (_, market, model, usual, _) in gaps.items():
        kind = series_kind(series)
        unit, digits = ("vol points", 2) if is_vol(series) else ("bp", 0)
        miss = abs(market - model)
        is_far = unit == "bp" and is_far_off(market, model)
        is_large = miss > _LEAST_MISS[unit] and miss > _LARGE_MISS * usual
        if is_far or is_large:
            is_bond = kind == "bond"
            text = f"The last spread of {series}" if is_bond else worded(f"The last {series}")
            text += f" is {market:.{digits}f} {unit}, and the model's is {model:.{digits}f}"
            text += f", where it usually misses by {usual:.{digits}f}." if usual >= 0 else "."
            by_kind.setdefault(kind, []).append((is_far and series in benchmarks, miss, text))
    for kind, misses in by_kind.items():
        is_grave, _, evidence = max(misses)
        if is_grave:
            yield far_off(evidence)
        else:
            yield Reason(
                _CURRENCY if kind in VOLS else _FAIR,
                Level.CARE,
                "The model misses a last quote badly",
                evidence,
                "The quote may be wrong, or the model may not suit it. Check both before you trade "
                "on that gap.",
            )


def _far_from_the_nowcast(diagnostics: pd.Series) -> Iterator[Reason]:
    nowcast = diagnostics.get("unquoted_cds_nowcast_bp", np.nan)
    model = diagnostics.get("unquoted_cds_model_bp", np.nan)
    if not np.isnan(nowcast + model) and (level := level_of_error(nowcast, model)):
        yield Reason(
            _FAIR,
            level,
            "The model has drifted from the likely spread",
            f"The last date has no CDS. Its nowcast is {nowcast:.0f} bp, the model's {model:.0f}.",
            "Take the nowcast for today's spread, and not the fair one, or end on a quote (--to).",
        )


def _usual_miss(tables: Tables, benchmarks: list[str]) -> Iterator[Reason]:
    """Judge the gaps of the benchmark spread over its last year."""
    for table in (priced_by_the_pricer(tables), tables.get("implied_cds")):
        if table is None:
            continue
        dates, market, model = (table[name].to_numpy() for name in ("date", "market", "model"))
        rows = table["series"].isin(benchmarks).to_numpy() & ~np.isnan(market - model)
        if not rows.any():
            continue
        rows &= dates > dates[rows].max() - _YEAR.to_timedelta64()
        spread = market[rows].mean()
        miss = np.sqrt(np.mean((market - model)[rows] ** 2))
        if level := level_of_error(spread, spread + miss):
            yield Reason(
                _FAIR,
                level,
                "The fair spread is rough",
                f"Over the last year it has missed by {miss:,.0f} bp, on a spread of "
                f"{spread:,.0f}.",
                "A gap of that size may be the model's error. Take rich or cheap as a hint only.",
            )
        return


def _few_bonds(gaps: Mapping[str, Gap], spec: ModelSpec) -> Iterator[Reason]:
    count = sum(series_kind(series) == "bond" for series in gaps)
    if spec.reprices_quotes and 0 < count < _FEWEST_BONDS:
        advice = "The curve bends to each bond, so a mispriced one looks fair. Add more bonds."
        yield Reason(_FAIR, Level.CARE, "Few bonds", f"The curve rests on only {count}.", advice)


def _stale_options(gaps: Mapping[str, Gap], date: pd.Timestamp) -> Iterator[Reason]:
    last = max((gap.date for series, gap in gaps.items() if is_vol(series)), default=date)
    if date - last >= STALE_AGE:
        yield Reason(
            _CURRENCY,
            Level.GRAVE if date - last > OUT_OF_DATE else Level.CARE,
            "The options are stale",
            f"The last is of {last:%Y-%m-%d}.",
            "The currency's share of the risk may have moved since. Get fresh vols.",
        )


def _badly_explained(fitted: pd.DataFrame) -> Iterator[Reason]:
    """Judge each kind of quote by its series' mean share of variance that the model explains."""
    market = fitted["market"].to_numpy(float)
    errors = market - fitted["model"].to_numpy(float)
    codes, names = fitted["series"].factorize()
    shares: dict[str, list[float]] = {}
    for code, series in enumerate(names):
        rows = (codes == code) & np.isfinite(errors)
        if rows.sum() >= _FEWEST_QUOTES and np.ptp(market[rows]):
            explained = 1 - errors[rows].var() / market[rows].var()
            shares.setdefault(series_kind(series), []).append(explained)
    for kind, (words, uses, level, advice) in _KINDS.items():
        if (share := np.mean(shares.get(kind, 1))) < _LEAST_EXPLAINED:
            amount = f"only {share:.0%}" if share > 0 else "none"
            evidence = f"It explains {amount} of the variation in the {words}."
            title = f"The model does not follow the {words}"
            yield Reason(uses, level, title, evidence, advice, is_note=not level)


def _beaten_by_a_rule(diagnostics: pd.Series, presentation: Presentation) -> Iterator[Reason]:
    for comparison, errors in presentation.compared_errors(diagnostics):
        model = next(iter(errors.values()))
        best = min(errors, key=errors.__getitem__)
        # An exact fit ties with a rule that is exact too.
        if not level_of_ratio(model / (errors[best] + 1e-6)):
            continue
        sizes = f"{errors[best]:.3g} against {model:.3g} {comparison.unit}"
        yield Reason(
            (comparison.use,),
            Level.GRAVE if comparison.is_grave else Level.CARE,
            "A simple rule does better",
            f"{comparison.title}: {best} has the smaller error, {sizes}.",
            "Do not count on the market to move towards the model's value.",
        )


def _weak_estimates(parameters: pd.DataFrame, spec: ModelSpec) -> Iterator[Reason]:
    weak = parameters["parameter"][parameters["status"].isin(["at bound", "not identified"])]
    for use, (title, advice) in _IF_OPEN.items():
        names = [name for name in weak if spec.presentation.use_of(name) == use]
        if names:
            meanings = dict.fromkeys(_meaning(spec.label(name)) for name in names)
            evidence = f"The quotes do not pin down {listed(meanings, 'or')}."
            yield Reason((use,), Level.CARE, title, evidence, advice)


def _meaning(label: str) -> str:
    """Return a parameter's label as part of a sentence, without any unit."""
    words = label.partition(",")[0].removeprefix("The ")
    return f"the {words[:1].lower()}{words[1:]}"
