"""How far the last date's quotes pin down the default probabilities that are reported."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX
from sovjax.data.labels import series_kind
from sovjax.data.market_defaults import standard_recovery
from sovjax.desk.spread_history import SpreadHistory
from sovjax.fitting.batch import Tables
from sovjax.fitting.contracts import recovery_of
from sovjax.fitting.gaps import last_complete_row, longest_quote
from sovjax.fitting.options import RecoveryOptions
from sovjax.fitting.result import CountryResult
from sovjax.fitting.tables import MARKED
from sovjax.fitting.uses import Use
from sovjax.report.reasons.reason import CURVE, Level, Reason, level_of_error
from sovjax.report.recovery import last_recovery

_STANDARD_RECOVERIES = (0.25, 0.4)
_USUAL_RATE = 0.04  # which stands in for a missing dollar rate, to size its effect
_LEAST_RATE_EFFECT = 0.005  # on the five-year probability
_NEAR = 0.3  # years, as a standard contract runs up to a quarter more or less than its tenor
_LEAST_OF_A_SPREAD = 0.25  # that five years' defaults should account for, even with no recovery
_WORDS = {1: "one-year", 5: "five-year", 10: "ten-year"}
# By years: the title if no quote reaches that far, and the advice.
_UNQUOTED = {
    1: (
        "No quote is as short as a year",
        "The one-year probability comes from the usual shape of a curve, and this one may be "
        "steeper or inverted. Add a one-year CDS before you price short debt.",
    ),
    5: (
        "No quote is near five years",
        "The five-year probability comes from other tenors and the usual shape of a curve. Add a "
        "five-year CDS.",
    ),
    10: (
        "No quote is as long as ten years",
        "The ten-year probability comes from the usual shape of a curve. Add a ten-year CDS or a "
        "long bond before you price long debt.",
    ),
}


class Horizon(NamedTuple):
    """A default probability, with its 90% interval. That is NaN if it has none."""

    probability: float
    low: float
    high: float
    is_extrapolated: bool


class LastCurve(NamedTuple):
    date: pd.Timestamp
    horizons: dict[int, Horizon]  # by years
    is_marked: bool


def last_curve(part: CountryResult) -> LastCurve | None:
    """Return the last default curve of a fit or a posterior, if it has one."""
    if part.result._kind == "Posterior":
        return _of_bands(part.tables["bands"])
    if not (last := last_complete_row(part.tables["default_probabilities"])):
        return None
    shortest = last.get("extrapolated_before", 0)
    longest = longest_quote(part.tables)
    horizons = {
        years: Horizon(
            last[name],
            last.get(f"{name}_q05", np.nan),
            last.get(f"{name}_q95", np.nan),
            not shortest - _NEAR <= years <= longest + _NEAR,
        )
        for years in range(1, 11)
        if (name := f"default_{years}y") in last
    }
    is_marked = "extrapolated_before" in last or part.result._spec.reprices_quotes
    return LastCurve(last["date"], horizons, is_marked)


def is_unbounded(curve: LastCurve) -> bool:
    """Return whether the curve was to be marked, but had nothing to be marked to."""
    five = curve.horizons.get(5)
    return five is not None and five.high - five.low > 0.999


def of_the_curve(
    part: CountryResult, curve: LastCurve, history: SpreadHistory | None
) -> Iterator[Reason]:
    if 5 not in curve.horizons:
        return
    recovery, source = _recovery(part)
    loss = 1 - (_STANDARD_RECOVERIES[1] if np.isnan(recovery) else recovery)
    is_nowcast = curve.is_marked and history is not None and _is_nowcast(part, curve, history)
    if not is_unbounded(curve):
        for years in _WORDS.keys() & curve.horizons.keys():
            yield from _of_a_horizon(years, curve, loss, is_nowcast=is_nowcast)
    if curve.is_marked and history is not None:
        yield from _of_the_recovery(part, curve.horizons[5].probability, recovery, source)
    if any(notice.code == "no_dollar_rate" for notice in part.notices):
        yield _no_dollar_rate(curve.horizons)
    if history is not None and history.spreads.index[-1] == curve.date:
        yield from _too_safe(curve.horizons[5].probability, history.spreads.iloc[-1])


def _of_bands(bands: pd.DataFrame) -> LastCurve | None:
    last = bands[bands["date"] == bands["date"].max()]
    is_marked = bool((last["quantity"] == MARKED).any())
    rows = last[last["quantity"] == (MARKED if is_marked else "default_probability")]
    horizons = {
        int(row["years"]): Horizon(
            row["q50"], row["q05"], row["q95"], bool(row.get("extrapolated"))
        )
        for row in rows.to_dict("records")
    }
    return LastCurve(rows["date"].iloc[0], horizons, is_marked) if horizons else None


def _is_nowcast(part: CountryResult, curve: LastCurve, history: SpreadHistory) -> bool:
    if "nowcast" not in part.tables:
        return False
    table = part.tables["nowcast"]
    filled = set(table["series"][table["date"] == curve.date])
    if history.spreads.index[-1] < curve.date:
        return not filled.isdisjoint(history.series)
    # An index with no duration cannot be marked to, and a nowcast of the CDS stands in for it.
    has_cds = "cds" in map(series_kind, filled)
    return history.series == [INDEX] and has_cds and not curve.horizons[5].is_extrapolated


def _spread_bp(probability: float, years: float, loss: float) -> float:
    """Return the spread of a flat curve with this default probability."""
    return -1e4 * loss * np.log1p(-min(probability, 1 - 1e-12)) / years


def _of_a_horizon(
    years: int, curve: LastCurve, loss: float, *, is_nowcast: bool
) -> Iterator[Reason]:
    probability, low, high, is_extrapolated = curve.horizons[years]
    uses: tuple[Use, ...] = (Use.DEFAULT if years == 5 else Use.ENDS,)
    if high > low:
        level = level_of_error(*(_spread_bp(x, years, loss) for x in (probability, high)))
        form = ".2%" if low < 0.005 else ".1%"
        evidence = f"The {_WORDS[years]} probability may be from {low:{form}} to {high:{form}}."
    else:  # without the priors nothing measures the error
        level = Level.CARE if is_extrapolated else Level.FINE
        evidence = ""
    if is_nowcast and years == 5:
        uses = CURVE
        title = "The last date has no quote to mark to"
        advice = (
            "The curve is marked to a nowcast from other markets. Get a quote, or end on the last "
            "one (--to)."
        )
    elif is_extrapolated:
        title, advice = _UNQUOTED[years]
    elif is_nowcast:
        return
    else:
        title = "The quotes leave the probability open"
        advice = "Use its interval, and not the one figure. A quote at that tenor would narrow it."
    if level or (is_nowcast and years == 5):
        yield Reason(uses, level, title, evidence, advice, is_note=not level)


def _recovery(part: CountryResult) -> tuple[float, str]:
    """Return the last recovery, and where it is from as `recovery_from` has it."""
    if part.result._kind == "Posterior":
        if not isinstance(options := part.result._options, RecoveryOptions):
            return np.nan, ""
        by_row, source = recovery_of(part.country, part.tables["panel"], options)
        return by_row[-1], source
    diagnostics = part.tables["diagnostics"]
    if "recovery_from" in diagnostics:
        return diagnostics["recovery"].iloc[0], diagnostics["recovery_from"].iloc[0]
    if "extrapolated_before" in part.tables["default_probabilities"]:
        return last_recovery(part), "model"
    return np.nan, ""


def _of_the_recovery(
    part: CountryResult, probability: float, recovery: float, source: str
) -> Iterator[Reason]:
    """At a given spread, the hazard rate is in inverse proportion to the loss on default."""
    if interval := _recovery_interval(part.tables):
        others = interval
        title = "The recovery is estimated"
        finding = "It may be from {:.0%} to {:.0%}".format(*interval)
    elif source == "region unknown":
        others = _STANDARD_RECOVERIES
        title = "The recovery is a guess"
        finding = f"The country's name is not known, so {recovery:.0%} is taken"
    elif source == "model" and not np.isnan(recovery):
        region = standard_recovery(part.country)
        others = (region[1], region[1]) if region else _STANDARD_RECOVERIES
        title = "The recovery is the model's own"
        finding = f"It is {recovery:.0%}"
    else:
        return
    spread = _spread_bp(probability, 5, 1 - recovery)
    other = max(others, key=lambda x: abs(np.log((1 - recovery) / (1 - x))))
    ratio = (1 - recovery) / (1 - other)
    if level := level_of_error(spread, spread * ratio):
        evidence = (
            f"{finding}. At {other:.0%}, the five-year probability would be about "
            f"{1 - (1 - probability) ** ratio:.1%}, and not {probability:.1%}."
        )
        advice = "Every probability depends on it. " + (
            "For the market's convention, fit hazard-curve."
            if source == "model"
            else "Give the one that your desk uses (--recovery)."
        )
        yield Reason(CURVE, level, title, evidence, advice)


def _recovery_interval(tables: Tables) -> tuple[float, float] | None:
    if "recovery_estimated" not in tables.get("states", ()):
        return None
    last = last_complete_row(tables["states"].filter(regex="^date$|^recovery"))
    return (last["recovery_q05"], last["recovery_q95"]) if last.get("recovery_estimated") else None


def _no_dollar_rate(horizons: Mapping[int, Horizon]) -> Reason:
    """Discounting weighs the early years, so a sloping curve needs other hazards for its spread."""
    years = np.arange(1, 6)
    known = sorted(horizons)
    survival = 1 - np.interp([0, *years], [0, *known], [0, *(horizons[x][0] for x in known)])
    undiscounted, discounted = (
        (-np.diff(survival) @ discounts) / ((survival[1:] + survival[:-1]) @ discounts)
        for discounts in (np.ones(5), np.exp(-_USUAL_RATE * years))
    )
    discounted *= np.exp(_USUAL_RATE / 8)  # premiums are paid half a quarter in arrears
    ratio = undiscounted / discounted if discounted > 0 else 1
    effect = abs(survival[-1] - survival[-1] ** ratio)
    if effect < _LEAST_RATE_EFFECT:
        advice = (
            "A rate of 4% would move the five-year probability by under half a point. Add one, "
            "such as usd_5y_pct, before you price positions."
        )
        return Reason(CURVE, Level.FINE, "No dollar rate", "", advice, is_note=True)
    evidence = f"A rate of 4% would move the five-year probability by {100 * effect:.1f} points."
    advice = "Nothing is discounted, which biases a sloping curve. Add a column such as usd_5y_pct."
    return Reason(CURVE, Level.CARE, "No dollar rate", evidence, advice)


def _too_safe(probability: float, spread_bp: float) -> Iterator[Reason]:
    """A diffusion can match a long spread with defaults that all lie decades ahead."""
    if probability < -np.expm1(-5 * _LEAST_OF_A_SPREAD * spread_bp / 1e4):
        yield Reason(
            CURVE,
            Level.GRAVE,
            "Too safe for its spread",
            f"Its five-year default probability, {probability:.2%}, is far too low for the "
            f"market's spread of {spread_bp:.0f} bp.",
            "The model puts the defaults decades ahead. For the market's view, fit hazard-curve.",
        )
