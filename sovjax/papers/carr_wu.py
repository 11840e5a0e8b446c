"""Carr & Wu's derived quantities and mean quotes."""

from collections.abc import Mapping, Sequence

import numpy as np

from sovjax.calibration.cdfx.variants import BASIC, CENTRAL_TENDENCY, Variant
from sovjax.papers.figures import Exhibit, Figure, Paper, figures
from sovjax.papers.mean_quotes import RATE, estimates, match_mean_quotes
from sovjax.papers.printed import carr_wu

_GAMMAS = ("gamma_v", "gamma_z", "gamma_m")
_ROUNDING = 0.5e-4  # of each printed estimate
_VOL_POINTS, _CDS_SHARE = 0.6, 0.05  # Table 3's largest mean error for Mexico's vols; our choice


def reproduce() -> Paper:
    quotes = []
    matches = match_mean_quotes()
    for country, match in matches.items():
        market, model = match.quotes["market"], match.quotes["model"]
        tolerance = np.where(market.index.str.startswith("cds"), _CDS_SHARE * market, _VOL_POINTS)
        quotes += figures(f"{country} " + market.index, market, model, 2, tolerance)
    errors = " and ".join(f"{match.option_rms:.2f}" for match in matches.values())
    return Paper(
        "Carr & Wu (2007): cdfx",
        [
            Exhibit(
                "Table 4: prices of risk and long-run intensities",
                _derived(BASIC, carr_wu.DERIVED_NAMES, carr_wu.DERIVED),
                "A match is within what rounding the estimates to four places can cause.",
            ),
            Exhibit(
                "Table 7: prices of risk with the central tendency",
                _derived(CENTRAL_TENDENCY, _GAMMAS, carr_wu.CENTRAL_TENDENCY_GAMMAS),
                "A match is within rounding, as above.",
            ),
            Exhibit(
                "Table 1: mean quotes, priced at Table 4's estimates",
                quotes,
                f"Only v and z are fitted, to the vols, which are then {errors} points off RMS. "
                f"The dollar rate is taken as {RATE:.0%}. A match is within {_VOL_POINTS} vol "
                f"points or {_CDS_SHARE:.0%} of a spread. The model's CDS curve is too flat, as "
                "the paper's Table 3 also finds.",
            ),
        ],
        "The estimates and their errors need the authors' weekly quotes.",
    )


def _derived(
    variant: Variant, names: Sequence[str], published: Mapping[str, Sequence[float]]
) -> list[Figure]:
    def at(values: dict[str, float]) -> np.ndarray:
        model = variant.pricer(values, [0.0] * len(variant.factors), 0.4)
        physical = [values[name] for name in variant.physical]
        intensities = model.long_run_intensity(*physical), model.long_run_intensity()
        return np.array([*model.market_prices_of_risk(*physical), *intensities][: len(names)])

    found = []
    for country, values in estimates(variant).items():
        ours = at(values)
        slack = sum(np.abs(at(values | {n: x + _ROUNDING}) - ours) for n, x in values.items())
        labels = (f"{country} {name}" for name in names)
        found += figures(labels, published[country], ours, 4, slack + _ROUNDING)
    return found
