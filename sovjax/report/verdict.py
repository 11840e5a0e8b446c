"""A country's answer in brief, and whether to trust it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of, nearest
from sovjax.estimation.procedure import Tables

LEVELS = ("No problem found", "Use with care", "Do not rely on it")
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
    ("Spreads", "mean absolute error, bp"): {
        "the model": "mean_absolute_bp",
        "a flat curve": "flat_bp",
        "a line in log duration": "line_bp",
        "each one's last gap": "last_gap_bp",
    },
}


class Answer(NamedTuple):
    figures: dict[str, str]
    level: int  # in `LEVELS`
    reasons: list[str]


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


def fit_answer(tables: Tables, warnings: Sequence[str]) -> Answer:
    row, figures = tables["diagnostics"].iloc[0], {}
    for _, last in tables["default_probabilities"].dropna().tail(1).iterrows():
        figures["As of"] = f"{last['date']:%Y-%m-%d}"
        figures |= {f"Default, {t}": f"{last[f'default_{t}']:.1%}" for t in ("1y", "5y", "10y")}
    figures |= _last_spread(tables["fitted"].dropna(), figures.get("As of"))
    reasons = []
    for title, _, errors in baselines(row):
        if (best := min(errors, key=errors.__getitem__)) != "the model":
            sizes = f"{errors[best]:.3g} against {errors['the model']:.3g}"
            reasons.append(f"{title}: {best} has the smaller error, {sizes}.")
    if vague := list(tables["parameters"].query("status == 'not identified'")["parameter"]):
        reasons.append(f"The quotes do not pin down {', '.join(vague)}.")
    converged = row.get("converged", row.get("share_converged", 1) > 0.9)
    explained = [row[name] for name in ("explained_options", "explained_cds") if name in row]
    faults = {
        "The search did not converge.": not converged,
        "The model explains under half of the quotes' variation.": any(x < 0.5 for x in explained),
        "The model misses the spreads by more than their mean does.": (
            row.get("rms_bp", np.nan) > row.get("baseline_rms_bp", np.nan)
        ),
    }
    return _answer(set(tables["parameters"]["parameter"]), figures, faults, reasons, warnings)


def _last_spread(fitted: pd.DataFrame, as_of: str | None) -> dict[str, str]:
    """The CDS nearest five years, or else the mean of the last date's spreads."""
    cds = columns_of(fitted["series"].unique(), "cds")
    own = fitted[~fitted["series"].astype(str).str.endswith("_pct")]
    own = own[own["series"] == nearest(cds, 5.0).name] if cds else own
    if own.empty:
        return {}
    own, date = own[own["date"] == own["date"].max()], f"{own['date'].max():%Y-%m-%d}"
    name = own["series"].iloc[0] if len(own) == 1 else f"mean of {len(own)}"
    means = {f"{side.capitalize()}, bp": f"{own[side].mean():.0f}" for side in ("market", "model")}
    return {"Spread": name + f", {date}" * (date != as_of), **means}


def posterior_answer(tables: Tables, warnings: Sequence[str]) -> Answer:
    run, bands, figures = tables["sampler"].iloc[0], tables["bands"], {}
    latest = bands[
        (bands["date"] == bands["date"].max()) & (bands["quantity"] == "default_probability")
    ]
    for _, row in latest[latest["years"].isin([1, 5, 10])].iterrows():
        figures["As of"] = f"{row['date']:%Y-%m-%d}"
        figures[f"Default, {row['years']:g}y"] = "{:.1%} ({:.1%} to {:.1%})".format(
            *row[["q50", "q05", "q95"]]
        )
    spreads = bands.set_index("quantity")[["q50", "q05", "q95"]]
    if "model_bp" in spreads.index:
        figures["Market, bp"] = f"{spreads['q50']['market_bp']:.0f}"
        figures["Model, bp"] = "{:.0f} ({:.0f} to {:.0f})".format(*spreads.loc["model_bp"])
    reasons = []
    if failed := int((~tables["checks"]["p_value"].between(0.01, 0.99)).sum()):
        reasons.append(f"{failed} of {len(tables['checks'])} predictive checks fail.")
    faults = {
        "The chains disagree.": run["worst_r_hat"] > 1.05,
        "Too few draws are effective.": run["least_ess"] < 30,
    }
    return _answer(set(tables["posterior"]["parameter"]), figures, faults, reasons, warnings)


def _answer(
    parameters: set[str],
    figures: dict[str, str],
    faults: dict[str, bool],
    reasons: list[str],
    warnings: Sequence[str],
) -> Answer:
    if "reserves_drift" in parameters:
        reasons.insert(0, "All debt falls due at once in this model, which only ranks strategies.")
    grave = [fault for fault, applies in faults.items() if applies]
    count = f"{len(warnings)} warning{'s' * (len(warnings) > 1)} below."
    reasons = grave + reasons + [count] * bool(warnings)
    return Answer(figures, 2 if grave else int(bool(reasons)), reasons)
