"""From predictions to a row for each test and series, beside the rule that did best."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from sovjax.fitting.inference import long_run_covariance

# The first of two that tie is named.
RULES = (
    "last_quote",
    "last_gap",
    "flat_curve",
    "line",
    "regression",
    "past_mean",
    "no_hedge",
    "prior_rule",
    "nelson_siegel",
)
_OF_TENORS = ("flat_curve", "prior_rule")  # a hidden tenor is always shown beside both
COLUMNS = ["date", "test", "series", "origin", "market", "predicted", *RULES, "bond"]


def scores(predictions: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (test, series), group in predictions.groupby(["test", "series"]):
        guesses = group.filter(["predicted", *RULES])
        squared_errors = guesses.sub(group["market"], axis="index").dropna(axis="columns") ** 2
        best = str(squared_errors.drop(columns="predicted").mean().idxmin())
        rows.append(
            {
                "test": test,
                "series": series,
                "count": len(group),
                "rms": squared_errors["predicted"].mean() ** 0.5,
                "baseline": best.replace("_", " "),
                "baseline_rms": squared_errors[best].mean() ** 0.5,
                # Quotes of one date are not independent.
                "p_value": diebold_mariano(
                    (squared_errors["predicted"] - squared_errors[best])
                    .groupby(group["date"])
                    .sum()
                    .to_numpy()
                ),
                **{
                    f"{rule}_rms": squared_errors[rule].mean() ** 0.5
                    for rule in _OF_TENORS
                    if rule in squared_errors
                },
            }
        )
    return pd.DataFrame(rows)


def diebold_mariano(differences: np.ndarray) -> float:
    """Return the two-sided p-value of no mean difference in loss, with a Newey-West error."""
    count = len(differences)
    if count < 3 or not np.isfinite(differences).all():
        return np.nan
    centred = (differences - differences.mean())[:, None]
    if not centred.any():
        return float(not differences.any())
    variance = long_run_covariance(centred).item() / (count - 1)
    return float(2 * stdtr(count - 1, -abs(differences.mean()) / np.sqrt(variance / count)))
