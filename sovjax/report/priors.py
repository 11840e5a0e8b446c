"""What a summary says of the priors."""

import numpy as np

from sovjax.fitting.result import Result
from sovjax.priors.cds_curve import PIVOT, CDSCurvePrior, log_errors, log_shape, steepness_given
from sovjax.priors.market import MarketPriors, falls_of
from sovjax.priors.sinh_normal import NINETY

PRIORS = "Priors, with their 90% ranges. A quote of the same thing outweighs each"
_ENDS = NINETY * np.array([-1, 1])
_TYPICAL_SPREAD = 0.02


def describe_priors(result: Result) -> list[str]:
    """Return a sentence for each prior that the result used, with its 90% range."""
    priors = result._options.priors_in_use
    if priors is None:
        return []
    sentences = [f"{name}: {text}." for name, text in _ranges(priors).items()]
    for name, given in result.settings.get("priors", {}).items():
        text = given if isinstance(given, str) else "{:g} to {:g}".format(*given)
        sentences.append(f"{name}: {text}, as given.")
    return sentences + result._spec.presentation.notes_on_priors(result.tables)


def _ranges(priors: MarketPriors) -> dict[str, str]:
    ranges = {}
    if priors.cds_curve:
        ranges["cds_curve"] = _range_of_cds_curve(priors.cds_curve)
    if priors.vol_curve:
        low, high = np.exp(priors.vol_curve.premium + priors.vol_curve.sd * _ENDS)
        ranges["vol_curve"] = (
            f"an unquoted one-year vol is {low:.2f} to {high:.2f} times the one-month vol, when "
            "that is at its mean"
        )
    if priors.devaluation:
        low, high = falls_of(priors.devaluation)
        ranges["devaluation"] = (
            f"the currency's expected fall on default is {low:.0%} to {high:.0%}"
        )
    for name in ("long_run_intensity", "long_run_variance"):
        if level := getattr(priors, name):
            low, high = np.exp(level.mean + level.sd * _ENDS)
            ranges[name] = (
                f"its real-world level is {low:.2f} to {high:.2f} times a long sample's mean"
            )
    return ranges


def _range_of_cds_curve(prior: CDSCurvePrior) -> str:
    quoted = np.array([PIVOT])
    spreads = np.array([_TYPICAL_SPREAD])
    unquoted = np.array([1.0, 10.0])
    steepness = steepness_given(prior, quoted, spreads)
    errors = log_errors(prior, steepness, quoted, spreads > 0, unquoted)
    short, long = np.exp(log_shape(prior, steepness, unquoted)[:, None] + errors[:, None] * _ENDS)
    return (
        f"at {1e4 * _TYPICAL_SPREAD:.0f} bp for five years, an unquoted one-year spread is "
        f"{short[0]:.2f} to {short[1]:.2f} times that, and a ten-year spread {long[0]:.2f} to "
        f"{long[1]:.2f} times"
    )
