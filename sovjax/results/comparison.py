"""`sovjax.compare`: which of two fits of the same quotes is the likelier."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sovjax.errors import InputError
from sovjax.fitting.batch import Tables
from sovjax.fitting.inference import long_run_covariance
from sovjax.fitting.tables import of_country
from sovjax.notices import warn
from sovjax.results.fit import Fit


def compare(first: Fit, second: Fit) -> pd.DataFrame:
    """Return the gain in log likelihood from `first` to `second`, for each country of both.

    `z` is Vuong's statistic on the gain less BIC's penalty, with a Newey-West error. Above 2 it
    favours `second`, and below -2 `first`. A chi-squared test would not hold: the likelihood is a
    quasi-likelihood, and the smaller model may lie on the edge of the larger.
    """
    for fit in (first, second):
        if "log_likelihood" not in fit.states:
            raise InputError(f"{fit!r} has no likelihood by date. Compare two filtered fits.")
    shared = [c for c in first.diagnostics["country"] if c in set(second.diagnostics["country"])]
    if not shared:
        raise InputError("The two fits have no country in common. Fit both to the same panel.")
    # A fit that names no filter is from the release that had only one.
    if len({fit.diagnostics.iloc[0].get("filter", "unscented") for fit in (first, second)}) > 1:
        warn(
            "different_filters",
            "The two fits used different filters, whose log likelihoods can be tens apart on one "
            "model. Fit both again, alike.",
        )
    return pd.DataFrame(
        [_row(c, of_country(first.tables, c), of_country(second.tables, c)) for c in shared]
    )


def _row(country: str, *fits: Tables) -> dict[str, object]:
    quotes = [fit["fitted"][["date", "series", "market"]].to_numpy().tolist() for fit in fits]
    if quotes[0] != quotes[1] or len(fits[0]["states"]) != len(fits[1]["states"]):
        raise InputError(f"The two fits use different quotes for {country}. Fit both to the same.")
    by_date = np.array([fit["states"]["log_likelihood"] for fit in fits])
    extra = int(np.diff([(fit["parameters"]["status"] != "fixed").sum() for fit in fits]).item())
    gains = by_date[1] - by_date[0]
    centred = (gains - gains.mean())[:, None]
    net = gains.sum() - extra * np.log(len(gains)) / 2
    error = np.sqrt(long_run_covariance(centred).item())
    z = net / error if error > 0 else 0.0
    return {
        "country": country,
        "log_likelihood_first": by_date[0].sum(),
        "log_likelihood_second": by_date[1].sum(),
        "extra_parameters": extra,
        "aic_change": 2 * (extra - gains.sum()),
        "bic_change": -2 * net,
        "z": z,
        "p_value": 2 * ndtr(-abs(z)),
    }
