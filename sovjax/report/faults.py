"""What can be wrong with a fit. One set of rules holds for every model."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.estimation.gaps import Gap
from sovjax.estimation.procedure import Tables
from sovjax.report.labels import quantity_meaning, series_kind, worded

# By title and unit: the columns of `diagnostics`, the model's first.
_COMPARISONS = {
    ("Options, one step ahead", "RMS error, vol points"): {
        "the model": "one_step_options",
        "the last quote": "last_quote_options",
    },
    ("CDS, one step ahead", "RMS error, bp"): {
        "the model": "one_step_cds",
        "the last quote": "last_quote_cds",
    },
    ("In sample", "RMS error, bp"): {"the model": "rms_bp", "the mean": "baseline_rms_bp"},
    ("Out of sample", "RMS error, bp"): {
        "the model": "out_of_sample_rms_bp",
        "the earlier mean": "out_of_sample_baseline_rms_bp",
        "the past mean": "out_of_sample_past_mean_rms_bp",
        "the last quote": "out_of_sample_last_quote_rms_bp",
    },
    ("Out of sample, with errors carried", "RMS error, bp"): {
        "the model": "out_of_sample_carried_rms_bp",
        "the earlier mean": "out_of_sample_baseline_rms_bp",
        "the last quote": "out_of_sample_last_quote_rms_bp",
    },
    ("Spreads", "mean absolute error, bp"): {
        "the model": "mean_absolute_bp",
        "a flat curve": "flat_bp",
        "a line in log duration": "line_bp",
        "each one's last gap": "last_gap_bp",
    },
    ("Spreads, with errors carried", "mean absolute error, bp"): {
        "the model": "carried_bp",
        "each one's last gap": "last_gap_bp",
    },
}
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
_FAR = 3.0  # times the usual miss
_LEAST_MISS = {"bp": 5.0, "vol points": 0.5}
_WAY_OFF = 2.0  # the ratio of the market's spread to the model's, or the reverse
_LEAST_EXPLAINED, _FEWEST_QUOTES = 0.5, 12
_LEAST_OF_A_SPREAD = 0.25  # that five years' defaults should account for, even with no recovery
_MOST_WORDED = 3  # parameters


class Fault(NamedTuple):
    text: str
    grave: bool = False


def baselines(diagnostics: pd.Series) -> list[tuple[str, str, dict[str, float]]]:
    """Each comparison that this fit has: its title, its unit, and the errors, the model's first."""
    found = [
        (
            title,
            unit,
            {k: diagnostics[c] for k, c in columns.items() if pd.notna(diagnostics.get(c))},
        )
        for (title, unit), columns in _COMPARISONS.items()
    ]
    return [each for each in found if "the model" in each[2] and len(each[2]) > 1]


def faults_of(tables: Tables, gaps: Mapping[str, Gap]) -> Iterator[Fault]:
    row = tables["diagnostics"].iloc[0]
    if not row.get("converged", row.get("share_converged", 1) > 0.9):
        yield Fault("The search did not converge.", True)
    yield from _last_misses(gaps)
    likely, model = (row.get(f"unquoted_cds_{x}_bp", np.nan) for x in ("nowcast", "model"))
    if (ratio := np.maximum(likely, model) / max(np.minimum(likely, model), 1)) > _WAY_OFF**0.5:
        text = f"The last date has no CDS. Its nowcast is {likely:.0f} bp, the model's {model:.0f}."
        quoted = [gap.date for name, gap in gaps.items() if series_kind(name) == "cds"]
        text += f" To end on a quote, use --to {max(quoted):%Y-%m-%d}." if quoted else ""
        yield Fault(text, ratio > _WAY_OFF)
    yield from _too_safe(tables["default_probabilities"], gaps)
    yield from _badly_explained(tables["fitted"])
    for title, measure, errors in baselines(row):
        best = min(errors, key=errors.__getitem__)
        # An exact fit ties with a rule that is exact too.
        if errors["the model"] > errors[best] + 1e-6:
            sizes = f"{errors[best]:.3g} against {errors['the model']:.3g} {measure.split(', ')[1]}"
            yield Fault(f"{title}: {best} has the smaller error, {sizes}.", title == "In sample")
    statuses = {"at bound": "On a bound: {}.", "not identified": "The likelihood is flat in {}."}
    for status, text in statuses.items():
        if names := list(
            tables["parameters"]["parameter"][tables["parameters"]["status"] == status]
        ):
            if len(names) <= _MOST_WORDED:
                names = [f"{name} ({quantity_meaning(name)})" for name in names]
            yield Fault(text.format(", ".join(names)))


def is_way_off(market: float, model: float) -> bool:
    """Of two spreads in bp, whether the model's is of no use."""
    wider, tighter = max(market, model), min(market, model)
    return wider > _WAY_OFF * tighter and wider - tighter > 4 * _LEAST_MISS["bp"]


def _last_misses(gaps: Mapping[str, Gap]) -> Iterator[Fault]:
    """The worst of each kind, among its latest quotes."""
    by_kind: dict[str, dict[str, Gap]] = {}
    for name, gap in gaps.items():
        by_kind.setdefault(series_kind(name), {})[name] = gap
    for kind, own in by_kind.items():
        unit, digits = ("vol points", 2) if kind in _VOLS else ("bp", 0)
        last, found = max(gap.date for gap in own.values()), []
        for name, (date, market, model, usual, _) in own.items():
            miss = abs(market - model)
            way_off = unit == "bp" and max(market, model) > _WAY_OFF * min(market, model)
            if date == last and miss > _LEAST_MISS[unit] and (way_off or miss > _FAR * usual):
                text = (
                    f"The last spread of {name}" if kind == "bond" else worded(f"The last {name}")
                )
                text += f" is {market:.{digits}f} {unit}, "
                text += f"and the model's is {model:.{digits}f}"
                text += f", where it usually misses by {usual:.{digits}f}." if usual >= 0 else "."
                found.append((unit == "bp" and is_way_off(market, model), miss, text))
        yield from (Fault(text, grave) for grave, _, text in sorted(found)[-1:])


def _too_safe(defaults: pd.DataFrame, gaps: Mapping[str, Gap]) -> Iterator[Fault]:
    """A diffusion can match a long spread with defaults that all lie decades ahead."""
    for date, chance in defaults[["date", "default_5y"]].dropna().tail(1).to_numpy():
        spreads = [
            gap.market
            for name, gap in gaps.items()
            if gap.date == date and series_kind(name) not in _VOLS
        ]
        spread = min(spreads, default=0)
        if chance < -np.expm1(-5 * _LEAST_OF_A_SPREAD * spread / 1e4):
            yield Fault(
                f"Its five-year default probability, {chance:.2%}, is far too low for the "
                f"market's spread of {spread:.0f} bp."
            )


def _badly_explained(fitted: pd.DataFrame) -> Iterator[Fault]:
    """By the mean over a kind's series of the share of their variance that is explained."""
    market, (codes, names) = fitted["market"].to_numpy(float), fitted["series"].factorize()
    errors, shares = market - fitted["model"].to_numpy(float), {}  # type: ignore[var-annotated]
    for n, name in enumerate(names):
        own = (codes == n) & np.isfinite(errors)
        if own.sum() >= _FEWEST_QUOTES and np.ptp(market[own]):
            shares.setdefault(series_kind(name), []).append(
                1 - errors[own].var() / market[own].var()
            )
    for kind, (words, grave) in _KINDS.items():
        if (share := np.mean(shares.get(kind, 1))) < _LEAST_EXPLAINED:
            amount = f"only {share:.0%}" if share > 0 else "none"
            yield Fault(f"The model explains {amount} of the variation in the {words}.", grave)
