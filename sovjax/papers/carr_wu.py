"""Carr & Wu's derived quantities, Figures 1 and 2, and mean quotes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.papers import carr_wu_tables
from sovjax.papers.differences import CARR_WU
from sovjax.papers.figures import SIGNS, Exhibit, Figure, Paper, Plot, claims, figures
from sovjax.papers.mean_quotes import RATE, RECOVERY, match_mean_quotes, published_estimates
from sovjax.recipes.cdfx.charts import CDFXPresentation
from sovjax.recipes.cdfx.variants import BASIC, CENTRAL_TENDENCY, Variant

_GAMMAS = ("gamma_v", "gamma_z", "gamma_m")
_MATURITIES = np.linspace(0, 10, 41)
_ROUNDING = 0.5e-4  # of each printed estimate
_VOL_POINTS = 0.6  # Table 3's largest mean error for Mexico's vols
_CDS_SHARE = 0.05  # our choice


def reproduce() -> Paper:
    quotes = []
    matches = match_mean_quotes()
    for country, match in matches.items():
        market = match.quotes["market"]
        tolerance = np.where(market.index.str.startswith("cds"), _CDS_SHARE * market, _VOL_POINTS)
        quotes += figures(f"{country} " + market.index, market, match.quotes["model"], 2, tolerance)
    errors = " and ".join(f"{match.option_rms:.2f}" for match in matches.values())
    return Paper(
        "Carr & Wu (2007): cdfx",
        CARR_WU,
        [
            Exhibit(
                "Table 4: prices of risk and long-run intensities",
                _derived_figures(BASIC, carr_wu_tables.DERIVED_NAMES, carr_wu_tables.DERIVED),
                "A match is within what rounding the estimates to four places can cause.",
            ),
            _t_statistics(),
            _spread_responses(
                "Figure 1: the spread's response to each factor",
                BASIC,
                "v's fades faster than z's",
                _difference_in_decay,
            ),
            _spread_responses(
                "Figure 2: the same with the central tendency",
                CENTRAL_TENDENCY,
                "m's is the largest beyond 3 years",
                _least_lead_of_m,
            ),
            Exhibit(
                "Table 7: prices of risk with the central tendency",
                _derived_figures(CENTRAL_TENDENCY, _GAMMAS, carr_wu_tables.CENTRAL_TENDENCY_GAMMAS),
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
        CDFXPresentation.labels,
    )


def _mean_cds(country: str, quotes: pd.DataFrame) -> Plot:
    cds = columns_of(quotes.index, "cds")
    curves = quotes.loc[[c.name for c in cds]].set_axis([c.tenor for c in cds])
    return Plot(f"{country}: mean CDS curve", "years", "bp", curves[["model"]], curves[["market"]])


def _t_statistics() -> Exhibit:
    rows = []
    for n, (country, values) in enumerate(published_estimates(BASIC).items()):
        gammas = _derived_at(BASIC, values)[:2]
        variances = np.zeros(2)
        for name, t_statistics in carr_wu_tables.T_STATISTICS.items():
            bumped = _derived_at(BASIC, values | {name: values[name] + _ROUNDING})[:2]
            variances += ((bumped - gammas) / _ROUNDING * values[name] / t_statistics[n]) ** 2
        printed = np.array(carr_wu_tables.GAMMA_T_STATISTICS[country])
        labels = [f"{country} {name}" for name in _GAMMAS[:2]]
        rows += figures(labels, printed, abs(gammas) / variances**0.5, 2, 0.15 * printed)
    return Exhibit(
        "Table 4: t-statistics of the prices of risk",
        rows,
        "By the delta method, from the estimates' own t-statistics. The paper prints no "
        "covariances, so they are taken as zero, and a match is within 15%. A fit's derived.csv "
        "uses them all.",
    )


def _spread_responses(
    title: str, variant: Variant, claim: str, evidence: Callable[[pd.DataFrame], float]
) -> Exhibit:
    """Redraw the loadings, of which `evidence` is positive if the paper's `claim` holds."""
    rows = []
    plots = []
    mean_curves = {}
    for country, values in published_estimates(variant).items():
        state = _mean_state(variant, values)
        exponent = variant.pricer(values, state, RECOVERY).spread_loadings(_MATURITIES)
        loadings = pd.DataFrame(
            np.column_stack(exponent.loadings), _MATURITIES, list(variant.factors)
        )
        mean_curves[country] = 1e4 * (np.asarray(exponent.constant) + loadings @ state)
        rows += figures([f"{country}: v's at once"], values["beta"], loadings["v"][0], 4, _ROUNDING)
        rows += claims({f"{country}: {claim}": 1}, [evidence(loadings)])
        plots.append(Plot(country, "years", "spread per unit of the factor", loadings))
    note = f"Equation 28's loadings, at the printed estimates. {SIGNS}"
    if variant == CENTRAL_TENDENCY:
        plots.append(
            Plot("Mean spread, with no recovery", "years", "bp", pd.DataFrame(mean_curves))
        )
        note += (
            " The mean curve is at the factors' real-world means, as the paper prints no states."
        )
    return Exhibit(title, rows, note, plots)


def _difference_in_decay(loadings: pd.DataFrame) -> float:
    return loadings["z"][10] / loadings["z"][0] - loadings["v"][10] / loadings["v"][0]


def _least_lead_of_m(loadings: pd.DataFrame) -> float:
    lead = loadings["m"] - loadings[["v", "z"]].max(axis=1)
    return lead[lead.index > 3].min()


def _mean_state(variant: Variant, values: Mapping[str, float]) -> np.ndarray:
    means: dict[str, float] = {}
    for factor in reversed(variant.factors):  # m's mean is z's theta
        theta = values[f"theta_{factor}"] if f"theta_{factor}" in values else means["m"]
        means[factor] = theta / values[f"kappa_{factor}_physical"]
    return np.array([means[factor] for factor in variant.factors])


def _derived_at(variant: Variant, values: Mapping[str, float]) -> np.ndarray:
    """Return the prices of risk, and then the physical and risk-neutral long-run intensities."""
    model = variant.pricer(values, [0.0] * len(variant.factors), RECOVERY)
    physical = [values[name] for name in variant.physical]
    intensities = model.long_run_intensity(*physical), model.long_run_intensity()
    return np.array([*model.market_prices_of_risk(*physical), *intensities])


def _derived_figures(
    variant: Variant, names: Sequence[str], published: Mapping[str, Sequence[float]]
) -> list[Figure]:
    def derived(values: dict[str, float]) -> np.ndarray:
        return _derived_at(variant, values)[: len(names)]

    rows = []
    for country, values in published_estimates(variant).items():
        ours = derived(values)
        rounding_error = sum(
            np.abs(derived(values | {name: value + _ROUNDING}) - ours)
            for name, value in values.items()
        )
        labels = [f"{country} {name}" for name in names]
        rows += figures(labels, published[country], ours, 4, rounding_error + _ROUNDING)
    return rows
