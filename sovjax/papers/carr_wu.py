"""Carr & Wu's derived quantities, Figures 1 and 2, and mean quotes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from sovjax.calibration.cdfx.variants import BASIC, CENTRAL_TENDENCY, Variant
from sovjax.data.columns import columns_of
from sovjax.papers.figures import SIGNS, Exhibit, Figure, Paper, Plot, claims, figures
from sovjax.papers.mean_quotes import RATE, estimates, match_mean_quotes
from sovjax.papers.printed import carr_wu

_GAMMAS = ("gamma_v", "gamma_z", "gamma_m")
_MATURITIES = np.linspace(0, 10, 41)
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
            _t_statistics(),
            _responses(
                "Figure 1: the spread's response to each factor",
                BASIC,
                {
                    "v's fades faster than z's": lambda own: (
                        own["z"][10] / own["z"][0] - own["v"][10] / own["v"][0]
                    )
                },
            ),
            _responses(
                "Figure 2: the same with the central tendency",
                CENTRAL_TENDENCY,
                {
                    "m's is the largest beyond 3 years": lambda own: (
                        own["m"] - own[["v", "z"]].max(axis=1)
                    )[3.01:].min()
                },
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
                [_mean_cds(country, match.quotes) for country, match in matches.items()],
            ),
        ],
        "Tables 1 to 3, 5 and 6, and the estimates, need the authors' weekly quotes; give such "
        "quotes to sovjax fit cdfx --as-published --every wednesday.",
    )


def _mean_cds(country: str, quotes: pd.DataFrame) -> Plot:
    cds = columns_of(quotes.index, "cds")
    own = quotes.loc[[c.name for c in cds]].set_axis([c.tenor for c in cds])
    return Plot(f"{country}: mean CDS curve", "years", "bp", own[["model"]], own[["market"]])


def _t_statistics() -> Exhibit:
    found = []
    for n, (country, values) in enumerate(estimates(BASIC).items()):
        gammas, variances = _derived_at(BASIC, values)[:2], np.zeros(2)
        for name, t in carr_wu.T_STATISTICS.items():
            moved = _derived_at(BASIC, values | {name: values[name] + _ROUNDING})[:2]
            variances += ((moved - gammas) / _ROUNDING * values[name] / t[n]) ** 2
        printed, labels = (
            carr_wu.GAMMA_T_STATISTICS[country],
            (f"{country} {x}" for x in _GAMMAS[:2]),
        )
        found += figures(labels, printed, abs(gammas) / variances**0.5, 2, 0.15 * np.array(printed))
    return Exhibit(
        "Table 4: t-statistics of the prices of risk",
        found,
        "By the delta method, from the estimates' own t-statistics. The paper prints no "
        "covariances, so they are taken as zero, and a match is within 15%. A fit's derived.csv "
        "uses them all.",
    )


def _responses(
    title: str, variant: Variant, statements: Mapping[str, Callable[[pd.DataFrame], float]]
) -> Exhibit:
    found, plots, means = [], [], {}
    for country, values in estimates(variant).items():
        state = _mean_state(variant, values)
        exponent = variant.pricer(values, state, 0.4).spread_loadings(_MATURITIES)
        own = pd.DataFrame(np.column_stack(exponent.loadings), _MATURITIES, list(variant.factors))
        means[country] = 1e4 * (np.asarray(exponent.constant) + own @ state)
        found += figures([f"{country}: v's at once"], values["beta"], [own["v"][0]], 4, _ROUNDING)
        found += claims(
            {f"{country}: {x}": 1 for x in statements}, [f(own) for f in statements.values()]
        )
        plots.append(Plot(country, "years", "spread per unit of the factor", own))
    note = f"Equation 28's loadings, at the printed estimates. {SIGNS}"
    if variant == CENTRAL_TENDENCY:
        plots.append(Plot("Mean spread, with no recovery", "years", "bp", pd.DataFrame(means)))
        note += (
            " The mean curve is at the factors' real-world means, as the paper prints no states."
        )
    return Exhibit(title, found, note, plots)


def _mean_state(variant: Variant, values: Mapping[str, float]) -> np.ndarray:
    means: dict[str, float] = {}
    for x in reversed(variant.factors):  # m's mean is z's theta
        theta = values[f"theta_{x}"] if f"theta_{x}" in values else means["m"]
        means[x] = theta / values[f"kappa_{x}_physical"]
    return np.array([means[x] for x in variant.factors])


def _derived_at(variant: Variant, values: Mapping[str, float]) -> np.ndarray:
    model = variant.pricer(values, [0.0] * len(variant.factors), 0.4)
    physical = [values[name] for name in variant.physical]
    intensities = model.long_run_intensity(*physical), model.long_run_intensity()
    return np.array([*model.market_prices_of_risk(*physical), *intensities])


def _derived(
    variant: Variant, names: Sequence[str], published: Mapping[str, Sequence[float]]
) -> list[Figure]:
    def at(values: dict[str, float]) -> np.ndarray:
        return _derived_at(variant, values)[: len(names)]

    found = []
    for country, values in estimates(variant).items():
        ours = at(values)
        slack = sum(np.abs(at(values | {n: x + _ROUNDING}) - ours) for n, x in values.items())
        labels = (f"{country} {name}" for name in names)
        found += figures(labels, published[country], ours, 4, slack + _ROUNDING)
    return found
