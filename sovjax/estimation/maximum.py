"""The best of several climbs up a likelihood."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sovjax.calibration.parameters import Space
from sovjax.errors import FitError
from sovjax.jobs import stop_if_abandoned
from sovjax.numerics.search import Peak, maximise

# From parameter values to each date's log likelihood, and the gradient of their sum.
Likelihood = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_SAME_PEAK = 0.5  # in log likelihood: what moving one parameter by its standard error costs


class Maximum(NamedTuple):
    peak: Peak  # in the coordinates of the `Space`
    starts: int
    agreed: int


def in_coordinates(likelihood: Likelihood, space: Space) -> Likelihood:
    """`likelihood` as a function of the space's coordinates."""

    def transformed(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stop_if_abandoned()
        by_date, gradient = likelihood(space.values(point))
        return by_date, gradient * space.stretch(point)

    return transformed


def climb(likelihood: Likelihood, space: Space, start: np.ndarray) -> Peak:
    """The peak that is reached from the parameter values `start`."""
    transformed = in_coordinates(likelihood, space)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        by_date, gradient = transformed(point)
        return float(by_date.sum()), gradient

    # Overflow is expected at wild trial points, and the search backs away from them.
    with np.errstate(invalid="ignore", over="ignore"):
        return maximise(objective, space.coordinates(start), *space.box)


def best_of(peaks: Sequence[Peak]) -> Maximum:
    """The highest peak. Among those that tie with it, one whose search converged."""
    highest = max(peak.value for peak in peaks)
    if not np.isfinite(highest):
        raise FitError(
            "the likelihood is not finite at any start. Check the quotes' units, and any fixed "
            "values and bounds."
        )
    tied = [peak for peak in peaks if peak.value > highest - _SAME_PEAK]
    return Maximum(max(tied, key=lambda peak: (peak.converged, peak.value)), len(peaks), len(tied))
