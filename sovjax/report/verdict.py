"""Whether to trust a country's result, and why not. One set of rules holds for every model."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.labels import series_kind, tested_name, worded
from sovjax.desk.spread_history import OUT_OF_DATE, spread_history
from sovjax.fitting.batch import Tables
from sovjax.fitting.gaps import Gap, gaps_of, last_complete_row
from sovjax.fitting.presentation import Presentation
from sovjax.fitting.result import CountryResult
from sovjax.fitting.spec import ModelSpec
from sovjax.report.backtest import is_significant
from sovjax.report.notices import grouped
from sovjax.report.posterior import failed_checks
from sovjax.report.staleness import age_of
from sovjax.screening.screen import LEFT_OUT, OUTLIER, listed_outliers

LEVELS = ("No problem found", "Use with care", "Do not rely on it")
# Each kind of quote in words, and whether a model that cannot explain it is of no use.
_KINDS = {
    "cds": ("CDS", True),
    "spread_bp": ("index's spread", True),
    "spread": ("bond spreads", True),
    "bond": ("bonds' spreads", True),
    "atm": ("at-the-money vols", True),
    "rr": ("risk reversals", False),
    "bf": ("butterflies", False),
}
_VOLS = ("atm", "rr", "bf")
_LARGE_MISS = 3.0  # times the usual miss
_LEAST_MISS = {"bp": 5.0, "vol points": 0.5}
_FAR_OFF = 2.0  # the ratio of the market's spread to the model's, or the reverse
_LEAST_EXPLAINED = 0.5  # of a series' variance
_FEWEST_QUOTES = 12  # from which that share is measured
_LEAST_OF_A_SPREAD = 0.25  # that five years' defaults should account for, even with no recovery
_MOST_EXPLAINED_NAMES = 3  # of parameters in one sentence


class Verdict(NamedTuple):
    level: int  # an index into `LEVELS`
    reasons: list[str]  # the gravest first
    is_stale: bool = False

    @property
    def text(self) -> str:
        return f"{LEVELS[self.level]}: stale" if self.is_stale else LEVELS[self.level]


class Weakness(NamedTuple):
    text: str
    is_grave: bool = False


def verdict_of(part: CountryResult) -> Verdict:
    """Judge one country's part of a fit, a posterior or a backtest."""
    result = part.result
    tables = part.tables
    caveat = result._spec.presentation.caveat
    stale = [] if result._kind == "Backtest" else list(_stale(part))
    weaknesses = [*stale, Weakness(caveat)] if caveat else [*stale]
    weaknesses += _quotes_left_out(tables)
    if result._kind == "Fit":
        weaknesses += _of_a_fit(tables, result._spec)
    elif result._kind == "Posterior":
        weaknesses += _of_a_posterior(tables)
    else:
        weaknesses += _of_a_backtest(tables["backtest"])
    if count := len(grouped(result, part.notices)):
        weaknesses.append(Weakness(f"{count} {'warnings' if count > 1 else 'warning'} below."))
    weaknesses.sort(key=lambda weakness: not weakness.is_grave)
    level = max((2 if weakness.is_grave else 1 for weakness in weaknesses), default=0)
    return Verdict(level, [weakness.text for weakness in weaknesses], bool(stale))


def is_far_off(market_bp: float, model_bp: float) -> bool:
    """Return whether the model's spread is too far from the market's to be of use."""
    wider = max(market_bp, model_bp)
    tighter = min(market_bp, model_bp)
    return wider > _FAR_OFF * tighter and wider - tighter > 4 * _LEAST_MISS["bp"]


def _stale(part: CountryResult) -> Iterator[Weakness]:
    age = age_of(part, spread_history(part.tables))
    if age.reason:
        yield Weakness(age.reason, age.behind > OUT_OF_DATE)


def _quotes_left_out(tables: Tables) -> Iterator[Weakness]:
    """Name each mistyped quote, and each series that has stopped moving."""
    panel = tables["panel"]
    for series, quotes in tables[LEFT_OUT].groupby("series") if LEFT_OUT in tables else ():
        if len(outliers := quotes[quotes["reason"] == OUTLIER]):
            text = f"Left out {series} as mistyped: {listed_outliers(outliers)}."
            yield Weakness(worded(text, panel.columns))
        stale = quotes["date"][quotes["reason"] != OUTLIER]
        if series not in panel or stale.empty:
            continue
        live = panel["date"][panel[series].notna()]
        if live.empty or live.max() > stale.max():
            continue
        text = (
            f"The {series} last moved on {live.max():%Y-%m-%d}, and is repeated until "
            f"{stale.max():%Y-%m-%d}. The repeats count as missing."
        )
        yield Weakness(worded(text, panel.columns))


def _of_a_posterior(tables: Tables) -> Iterator[Weakness]:
    sampler = tables["sampler"].iloc[0]
    if sampler["worst_r_hat"] > 1.05:
        yield Weakness("The chains disagree.", is_grave=True)
    if sampler["least_ess"] < 30:
        yield Weakness("Too few draws are effective.", is_grave=True)
    if failed := len(failed_checks(tables)):
        yield Weakness(f"{failed} of {len(tables['checks'])} predictive checks fail.")


def _of_a_backtest(scores: pd.DataFrame) -> Iterator[Weakness]:
    for test, losses in scores[scores["rms"] > scores["baseline_rms"]].groupby("test"):
        names = ", ".join(
            tested_name(str(test), series) + (" (clearly)" if is_clear else "")
            for series, is_clear in zip(losses["series"], is_significant(losses), strict=True)
        )
        yield Weakness(f"{str(test).capitalize()}: a simple rule does better on: {names}.")


def _of_a_fit(tables: Tables, spec: ModelSpec) -> Iterator[Weakness]:
    diagnostics = tables["diagnostics"].iloc[0]
    gaps = gaps_of(tables)
    if not diagnostics.get("converged", True) or diagnostics.get("share_converged", 1) <= 0.9:
        yield Weakness("The search did not converge.", is_grave=True)
    yield from _last_misses(gaps)
    yield from _far_from_the_nowcast(diagnostics, gaps)
    yield from _too_safe(tables["default_probabilities"], gaps)
    yield from _badly_explained(tables["fitted"])
    yield from _beaten_by_a_rule(diagnostics, spec.presentation)
    yield from _weak_estimates(tables["parameters"], spec)


def _last_misses(gaps: Mapping[str, Gap]) -> Iterator[Weakness]:
    """Name the worst miss of each kind of quote, among its latest quotes."""
    by_kind: dict[str, dict[str, Gap]] = {}
    for series, gap in gaps.items():
        by_kind.setdefault(series_kind(series), {})[series] = gap
    for kind, by_series in by_kind.items():
        unit, digits = ("vol points", 2) if kind in _VOLS else ("bp", 0)
        last_date = max(gap.date for gap in by_series.values())
        misses = []
        for series, (date, market, model, usual, _) in by_series.items():
            miss = abs(market - model)
            is_a_multiple = unit == "bp" and max(market, model) > _FAR_OFF * min(market, model)
            is_large = miss > _LEAST_MISS[unit] and (is_a_multiple or miss > _LARGE_MISS * usual)
            if date != last_date or not is_large:
                continue
            text = (
                f"The last spread of {series}" if kind == "bond" else worded(f"The last {series}")
            )
            text += f" is {market:.{digits}f} {unit}, and the model's is {model:.{digits}f}"
            text += f", where it usually misses by {usual:.{digits}f}." if usual >= 0 else "."
            misses.append((unit == "bp" and is_far_off(market, model), miss, text))
        if misses:
            is_grave, _, text = max(misses)
            yield Weakness(text, is_grave)


def _far_from_the_nowcast(diagnostics: pd.Series, gaps: Mapping[str, Gap]) -> Iterator[Weakness]:
    nowcast = diagnostics.get("unquoted_cds_nowcast_bp", np.nan)
    model = diagnostics.get("unquoted_cds_model_bp", np.nan)
    ratio = np.maximum(nowcast, model) / max(np.minimum(nowcast, model), 1)
    if ratio > _FAR_OFF**0.5:
        text = (
            f"The last date has no CDS. Its nowcast is {nowcast:.0f} bp, the model's {model:.0f}."
        )
        if quoted := [gap.date for series, gap in gaps.items() if series_kind(series) == "cds"]:
            text += f" To end on a quote, use --to {max(quoted):%Y-%m-%d}."
        yield Weakness(text, ratio > _FAR_OFF)


def _too_safe(defaults: pd.DataFrame, gaps: Mapping[str, Gap]) -> Iterator[Weakness]:
    """A diffusion can match a long spread with defaults that all lie decades ahead."""
    if last := last_complete_row(defaults[["date", "default_5y"]]):
        date, probability = last.values()
        spreads = [
            gap.market
            for series, gap in gaps.items()
            if gap.date == date and series_kind(series) not in _VOLS
        ]
        spread = min(spreads, default=0)
        if probability < -np.expm1(-5 * _LEAST_OF_A_SPREAD * spread / 1e4):
            yield Weakness(
                f"Its five-year default probability, {probability:.2%}, is far too low for the "
                f"market's spread of {spread:.0f} bp."
            )


def _badly_explained(fitted: pd.DataFrame) -> Iterator[Weakness]:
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
    for kind, (words, is_grave) in _KINDS.items():
        if (share := np.mean(shares.get(kind, 1))) < _LEAST_EXPLAINED:
            amount = f"only {share:.0%}" if share > 0 else "none"
            text = f"The model explains {amount} of the variation in the {words}."
            yield Weakness(text, is_grave)


def _beaten_by_a_rule(diagnostics: pd.Series, presentation: Presentation) -> Iterator[Weakness]:
    for comparison, errors in presentation.compared_errors(diagnostics):
        model = next(iter(errors.values()))
        best = min(errors, key=errors.__getitem__)
        if model > errors[best] + 1e-6:  # an exact fit ties with a rule that is exact too
            sizes = f"{errors[best]:.3g} against {model:.3g} {comparison.unit}"
            text = f"{comparison.title}: {best} has the smaller error, {sizes}."
            yield Weakness(text, comparison.is_grave)


def _weak_estimates(parameters: pd.DataFrame, spec: ModelSpec) -> Iterator[Weakness]:
    sentences = {"at bound": "On a bound: {}.", "not identified": "The likelihood is flat in {}."}
    statuses = list(zip(parameters["parameter"], parameters["status"], strict=True))
    for status, sentence in sentences.items():
        names = [name for name, found in statuses if found == status]
        if len(names) <= _MOST_EXPLAINED_NAMES:
            names = [_with_meaning(name, spec) for name in names]
        if names:
            yield Weakness(sentence.format(", ".join(names)))


def _with_meaning(name: str, spec: ModelSpec) -> str:
    """Follow a parameter's name with its label, less any unit, unless that only repeats it."""
    label = spec.label(name).partition(",")[0]
    meaning = label[:1].lower() + label[1:]
    return name if meaning == name.replace("_", " ") else f"{name} ({meaning})"
