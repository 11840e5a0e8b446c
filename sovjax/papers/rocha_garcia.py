"""Rocha & Garcia (2004): their default probabilities, and the shapes of their spread curves."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from sovjax.fitting.likelihood import YEARS
from sovjax.models.fx_barrier import FXBarrier
from sovjax.papers.differences import ROCHA_GARCIA
from sovjax.papers.figures import SIGNS, Exhibit, Paper, Plot, claims, figures

# Default within 1 to 10 years on 15 July 2004, in percent.
DEFAULT_PCT = {
    "Mexico": (0.03, 1.26, 4.74, 9.43, 14.43, 19.32, 23.93, 28.19, 32.10, 35.68),
    "Russia": (0.66, 5.58, 11.98, 17.96, 23.16, 27.64, 31.51, 34.88, 37.84, 40.46),
    "Turkey": (0.75, 6.68, 14.57, 21.99, 28.45, 34.01, 38.80, 42.96, 46.60, 49.81),
    "Brazil": (1.88, 12.55, 24.58, 34.93, 43.43, 50.40, 56.18, 61.01, 65.10, 68.59),
}
# What the text says of Figure 6.
HUMPED = {"Mexico": -1, "Russia": -1, "Turkey": 1, "Brazil": 1}

_MATURITIES = np.linspace(0.25, 10, 40)


def reproduce() -> Paper:
    rows = []
    estimates = {}
    for country, printed in DEFAULT_PCT.items():
        estimate = least_squares(_residuals, [3.0, 0.1], args=(printed,)).x
        labels = (f"{country} {t:g}y" for t in YEARS)
        rows += figures(labels, printed, _default_pct(estimate, YEARS), 3, 0.01)
        estimates[country] = estimate
    fitted = "; ".join(f"{country} {x[0]:.3f} and {x[1]:.3f}" for country, x in estimates.items())
    note = (
        "The paper prints neither barrier nor drift, so two numbers are fitted to each country's "
        f"ten: the log distance and the log drift, over the vol ({fitted}). A match is within the "
        "last printed digit."
    )
    curves = pd.DataFrame(
        {c: _default_pct(x, _MATURITIES) for c, x in estimates.items()}, _MATURITIES
    )
    plot = Plot("Default probability", "years", "percent", curves, pd.DataFrame(DEFAULT_PCT, YEARS))
    return Paper(
        "Rocha & Garcia (2004): fx-barrier",
        ROCHA_GARCIA,
        [
            Exhibit("Default probabilities on 15 July 2004, %", rows, note, [plot]),
            _humps(estimates),
        ],
        "Figures 2 and 4 to 9 need J.P. Morgan's bond quotes; give such quotes to sovjax fit "
        "fx-barrier --bonds --as-published. Figures 1 and 3 describe the index, and no model.",
    )


def _humps(estimates: dict[str, np.ndarray]) -> Exhibit:
    spreads = {c: 1e4 * np.asarray(_model(x).spread(_MATURITIES)) for c, x in estimates.items()}
    curves = pd.DataFrame(spreads, _MATURITIES)
    peaks = curves.idxmax()
    where = ", ".join(f"{country} {t:g}" for country, t in peaks.items())
    return Exhibit(
        "Figure 6: is the spread curve humped within ten years",
        claims(HUMPED, (_MATURITIES[-1] - 0.01 - peaks[country] for country in HUMPED)),
        f"{SIGNS} These are the curves that the table above implies. Up to ten years, they are "
        f"highest at these: {where}. The text calls Russia's and Mexico's upward sloping, which "
        "they are up to there; it may mean only the durations of their bonds.",
        [Plot("Spread on 15 July 2004", "years", "bp", curves)],
    )


def _model(estimate: np.ndarray) -> FXBarrier:
    """Return the model at a vol of 1, from the log distance and the log drift over the vol."""
    log_distance, log_drift = estimate
    return FXBarrier(1.0, np.exp(log_distance), log_drift + 0.5, 1.0)


def _default_pct(estimate: np.ndarray, years: np.ndarray) -> np.ndarray:
    return 100 * np.asarray(_model(estimate).default_probability(years))


def _residuals(estimate: np.ndarray, printed: tuple[float, ...]) -> np.ndarray:
    return _default_pct(estimate, YEARS) - printed
