"""`sovjax.compare`: which of two fits of the same quotes is the likelier."""

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.stats.sandwich_covariance import S_hac_simple

from sovjax.errors import DataWarning, InputError, warn
from sovjax.estimation.cdfx.history import filter_named
from sovjax.estimation.inference import newey_west_lags
from sovjax.estimation.procedure import Tables, of_country
from sovjax.results.fit import Fit


def compare(first: Fit, second: Fit) -> pd.DataFrame:
    """For each country that both have: the gain in log likelihood from `first` to `second`.

    `z` is Vuong's statistic on the gain less BIC's penalty, with a Newey-West error. Above 2 it
    favours `second`, and below -2 `first`. A chi-squared test would not hold: the likelihood is a
    quasi-likelihood, and CDFX lies on the edge of the larger model.
    """
    for fit in (first, second):
        if "log_likelihood" not in fit.states:
            raise InputError(f"{fit!r} has no likelihood by date. Compare two filtered CDFX fits.")
    shared = [c for c in first.diagnostics["country"] if c in set(second.diagnostics["country"])]
    if not shared:
        raise InputError("The two fits have no country in common. Fit both to the same panel.")
    if filter_named(first.diagnostics.iloc[0]) != filter_named(second.diagnostics.iloc[0]):
        warn(
            "The two fits used different filters, whose log likelihoods can be tens apart on one "
            "model. Fit both again, alike.",
            DataWarning,
        )
    return pd.DataFrame(
        [_row(c, of_country(first.tables, c), of_country(second.tables, c)) for c in shared]
    )


def _row(country: str, *both: Tables) -> dict[str, object]:
    quotes = [each["fitted"][["date", "series", "market"]].to_numpy().tolist() for each in both]
    if quotes[0] != quotes[1] or len(both[0]["states"]) != len(both[1]["states"]):
        raise InputError(f"The two fits use different quotes for {country}. Fit both to the same.")
    by_date = np.array([each["states"]["log_likelihood"] for each in both])
    extra = int(np.diff([(each["parameters"]["status"] != "fixed").sum() for each in both]).item())
    gains = by_date[1] - by_date[0]
    centred, net = (gains - gains.mean())[:, None], gains.sum() - extra * np.log(len(gains)) / 2
    error = np.sqrt(
        S_hac_simple(centred, nlags=newey_west_lags(centred) if centred.any() else 0).item()
    )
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
