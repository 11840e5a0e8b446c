"""Rocha & Garcia's default probabilities."""

import numpy as np
from scipy.optimize import least_squares

from sovjax.estimation.tables import YEARS
from sovjax.models.fx_barrier import FXBarrier
from sovjax.papers.figures import Exhibit, Paper, figures
from sovjax.papers.printed.rocha_garcia import DEFAULT_PCT


def reproduce() -> Paper:
    rows, shapes = [], []
    for country, printed in DEFAULT_PCT.items():
        shape = least_squares(lambda x, y=printed: _percent(x) - y, [3.0, 0.1]).x
        rows += figures((f"{country} {t:g}y" for t in YEARS), printed, _percent(shape), 3, 0.01)
        shapes.append(f"{country} {shape[0]:.3f} and {shape[1]:.3f}")
    note = (
        "The paper prints neither barrier nor drift, so two numbers are fitted to each country's "
        f"ten: the log distance and the log drift, over the vol ({'; '.join(shapes)}). A match "
        "is within the last printed digit."
    )
    return Paper(
        "Rocha & Garcia (2004): fx-barrier",
        [Exhibit("Default probabilities on 15 July 2004, %", rows, note)],
        "The spread curves and their errors need J.P. Morgan's bond quotes.",
    )


def _percent(shape: np.ndarray) -> np.ndarray:
    model = FXBarrier(1.0, np.exp(shape[0]), shape[1] + 0.5, 1.0)
    return 100 * np.asarray(model.default_probability(YEARS))
